"""SPICE's ephemeris kernels (SPK), through spiceypy."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rdvopt._epochs import Epoch
from rdvopt._files.ephemeris import Sample, coverage, moving_objects
from rdvopt._files.source import Request, Source
from rdvopt._models.provenance import UnreadColumn
from rdvopt._models.spice import code_of, loaded, terrestrial
from rdvopt._units import km

_MARKS = (b"DAF/SPK", b"NAIF/DAF")
_SUN = 10


def recognises(path: Path) -> bool:
    """By its first bytes, since a kernel may be far larger than any file that is read whole."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(8).startswith(_MARKS)
    return False


def read_kernel(path: Path, request: Request) -> Source:
    """A row for each object but the centre. That is the body, or else what the kernel's first object moves about."""
    with loaded(path) as spice:
        codes = [int(code) for code in spice.spkobj(str(path))]
        if request.body:
            centre = code_of(spice, request.body.name, codes)
        else:
            first = spice.wnfetd(spice.spkcov(str(path), codes[0]), 0)[0]
            centre = spice.spkuds(spice.spksfs(codes[0], first, 41)[1])[1] or _SUN
        centre_name = request.body.name if request.body else spice.bodc2s(centre)
        # A planet is on top of its own barycentre, or nearly.
        others = [code for code in codes if code != centre and 100 * code + 99 != centre]
        names = [spice.bodc2s(code) for code in others]
    objects = {
        name: functools.partial(_Object, path, code, centre, centre_name)
        for name, code in zip(names, others, strict=True)
    }
    planets = {name.lower().removesuffix(" barycenter"): name for name in names}
    aliases = {planet: name for planet, name in planets.items() if planet.upper() not in (*names, "EARTH")}
    return moving_objects("SPICE kernel", objects, request)._replace(numbers=list(map(str, others)), aliases=aliases)


@dataclass
class _Object:
    path: Path
    code: int
    centre_code: int
    centre: str | None
    frame: str | None = "J2000"
    columns: tuple[tuple[str, str], ...] = ()
    unread: tuple[UnreadColumn, ...] = ()
    notes: Sequence[str] = ()

    def at(self, epoch: Epoch | None, mu: float) -> Sample:
        with loaded(self.path) as spice:
            window = spice.spkcov(str(self.path), self.code)
            limits = [spice.wnfetd(window, index) for index in range(spice.wncard(window))]
            spans = [(terrestrial(first), terrestrial(last)) for first, last in limits]
            wanted = spans[0][0] if epoch is None else epoch.seconds
            nearest = int(np.argmin([max(first - wanted, wanted - last, 0) for first, last in spans]))
            seconds = float(np.clip(wanted, *spans[nearest]))
            barycentric = np.clip(2 * seconds - terrestrial(seconds), *limits[nearest])
            state, _ = spice.spkgeo(self.code, float(barycentric), "J2000", self.centre_code)
        return Sample(np.array(state) * km, seconds, "" if seconds == wanted else coverage(spans, wanted))
