"""Access to SPICE's ephemeris kernels, through spiceypy."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import numpy as np

from rdvopt._arrays import Array
from rdvopt._epochs import J2000, seconds_since_j2000
from rdvopt._errors import InputError
from rdvopt._units import day, km

_EARTH_AND_MOON = 3
_pool = threading.Lock()  # SPICE has one set of loaded kernels for the whole process


def kernel_states(path: Path, name: str, centre: str, seconds: Array) -> Array:
    """Rows of position and velocity in EME2000, at seconds of TT since J2000. `earth-moon` is their barycentre."""
    try:
        with loaded(path) as spice:
            codes = [int(code) for code in spice.spkobj(str(path))]
            code = _EARTH_AND_MOON if name == "earth-moon" else code_of(spice, name, codes)
            origin = code_of(spice, centre, codes)
            rows = [spice.spkgeo(code, 2 * each - terrestrial(each), "J2000", origin)[0] for each in seconds.flat]
    except InputError as error:
        raise InputError(f"kernel: {path}: {error}") from None
    return np.reshape(rows, (*seconds.shape, 6)) * km


def terrestrial(barycentric: float) -> float:
    """From seconds of TDB since J2000 to those of TT."""
    days, rest = divmod(barycentric, day)
    return round(seconds_since_j2000(J2000 + days, rest / day, "TDB"), 6)


def code_of(spice: ModuleType, name: str, codes: list[int]) -> int:
    """A planet's barycentre stands in for it where the kernel has only that."""
    code: int = spice.bods2c(name)
    barycentre = code // 100 if code % 100 == 99 else None
    return barycentre if barycentre in codes and barycentre != _EARTH_AND_MOON and code not in codes else code


@contextlib.contextmanager
def loaded(path: Path) -> Iterator[ModuleType]:
    """Kernels that the user has loaded stay, and may supply the rest of the way to the centre."""
    try:
        import spiceypy
    except ImportError:
        raise InputError('it is a SPICE kernel, which needs the extra: pip install "rdvopt[spice]".') from None
    with _pool:
        try:
            spiceypy.furnsh(str(path))
            try:
                yield spiceypy
            finally:
                spiceypy.unload(str(path))
        except spiceypy.SpiceyError as error:
            raise InputError(f"SPICE says: {' '.join(str(error.long or error.short or error).split())}") from None
