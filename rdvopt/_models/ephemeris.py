"""Where the Sun, the Moon and the planets are, from ERFA's series or from a SPICE kernel."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import erfa.ufunc as erfa
import numpy as np

from rdvopt._arrays import Array
from rdvopt._epochs import J2000, Epoch
from rdvopt._errors import InputError
from rdvopt._models.series import Series
from rdvopt._models.spice import kernel_states
from rdvopt._native.integrator import Signals
from rdvopt._units import au, day, year

_PLANETS = ("mercury", "venus", "barycentre", "mars", "jupiter", "saturn", "uranus", "neptune")
_PIECE, _DEGREE = 2 * day, 9  # which fits the Moon to a millimetre


def heliocentric(name: str, seconds: Array) -> Array:
    """In J2000 equatorial axes, at seconds of TT since J2000."""
    days = seconds / day
    if name == "sun":
        return np.zeros((*days.shape, 3))
    if name in _PLANETS:
        return erfa.plan94(J2000, days, _PLANETS.index(name) + 1)[0]["p"] * au
    if name not in ("earth", "moon"):
        raise InputError(f"there is no ephemeris for {name!r}, so the Sun and the Moon cannot be placed about it.")
    return erfa.epv00(J2000, days)[0]["p"] * au + (erfa.moon98(J2000, days)["p"] * au if name == "moon" else 0)


class Sky(NamedTuple):
    """Some bodies' positions about another, at seconds from an epoch."""

    names: tuple[str, ...]
    centre: str
    zero: Epoch
    axes: tuple[float, ...]
    """Three rows in EME2000."""
    kernel: Path | None

    def positions(self, times: Array) -> Array:
        seconds, turn = self.zero.seconds + times, np.reshape(self.axes, (3, 3)).T
        if self.kernel:
            places = [kernel_states(self.kernel, name, self.centre, seconds)[..., :3] for name in self.names]
        else:
            places = [heliocentric(name, seconds) - heliocentric(self.centre, seconds) for name in self.names]
        return np.concatenate([each @ turn for each in places], axis=-1)


def tabulated(sky: Sky, first: float, last: float) -> Signals:
    _require_in_range(sky, first, last)
    start = math.floor(first / _PIECE) * _PIECE
    nodes = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
    pieces = np.arange(max(math.ceil((last - start) / _PIECE), 1))[:, np.newaxis]
    return Signals(
        start, _PIECE, np.linalg.inv(np.vander(nodes)) @ sky.positions(start + _PIECE * (pieces + (nodes + 1) / 2))
    )


@functools.lru_cache(maxsize=16)
def as_series(sky: Sky, first: float, last: float) -> Series:
    """The same positions, for a time that is a symbol."""
    _require_in_range(sky, first, last)
    return Series.of(sky.positions, first, last, f"The {sky.names[-1]}")


def _require_in_range(sky: Sky, *times: float) -> None:
    zero = sky.zero
    for time in () if sky.kernel else times:
        if abs(zero.seconds + time) > 100 * year:
            raise InputError(f"{zero + time} is outside the range of the ephemeris, which is the years 1900 to 2100.")
