"""Where the Sun, the Moon and the Earth are, from ERFA's series."""

import functools
import math

import erfa.ufunc as erfa
import numpy as np

from rdvopt._arrays import Array
from rdvopt._epochs import J2000, Epoch
from rdvopt._errors import InputError
from rdvopt._models.frames import rotation
from rdvopt._models.series import Series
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


def tabulated(names: tuple[str, ...], centre: str, zero: Epoch, first: float, last: float) -> Signals:
    """The positions of some bodies about another and in its axes, over a span of seconds from an epoch."""
    _require_in_range(zero, first, last)
    start = math.floor(first / _PIECE) * _PIECE
    nodes = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
    seconds = (
        zero.seconds
        + start
        + _PIECE * (np.arange(max(math.ceil((last - start) / _PIECE), 1))[:, np.newaxis] + (nodes + 1) / 2)
    )
    return Signals(start, _PIECE, np.linalg.inv(np.vander(nodes)) @ _positions(names, centre, seconds))


@functools.lru_cache(maxsize=16)
def as_series(names: tuple[str, ...], centre: str, zero: Epoch, first: float, last: float) -> Series:
    """The same positions, for a time that is a symbol."""
    _require_in_range(zero, first, last)
    return Series.of(lambda times: _positions(names, centre, zero.seconds + times), first, last, f"The {names[-1]}")


def _positions(names: tuple[str, ...], centre: str, seconds: Array) -> Array:
    origin, turn = heliocentric(centre, seconds), rotation("EME2000", centre).T
    return np.concatenate([(heliocentric(name, seconds) - origin) @ turn for name in names], axis=-1)


def _require_in_range(zero: Epoch, *times: float) -> None:
    for time in times:
        if abs(zero.seconds + time) > 100 * year:
            raise InputError(f"{zero + time} is outside the range of the ephemeris, which is the years 1900 to 2100.")
