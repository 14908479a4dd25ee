"""From the inertial axes of files to those of problems: the J2000 ecliptic about the Sun, else its equator."""

import erfa.ufunc as erfa
import numpy as np

from rdvopt._arrays import Array
from rdvopt._epochs import J2000
from rdvopt._errors import InputError
from rdvopt._units import day, deg

_TO_ECLIPTIC = erfa.rx(84381.448 / 3600 * deg, np.eye(3))
# These differ by 0.02 arcseconds, which is under a metre in low orbit.
_EQUATORIAL = ("EME2000", "J2000", "ICRF", "GCRF", "EQUATORIAL")
_ECLIPTIC = ("ECLIPJ2000", "J2000_ECLIPTIC", "ECLIPTIC")
_OF_DATE = ("MOD", "TOD", "TEME")


def axes_about(centre: str) -> str:
    return "ECLIPJ2000" if centre == "sun" else "EME2000"


def rotation(frame: str, centre: str, seconds: Array | float = 0.0) -> Array:
    """From a frame to the axes of problems about a body. A frame of date needs seconds of TT since J2000."""
    frame, days = frame.strip().upper(), np.divide(seconds, day)
    if frame in _OF_DATE:
        if np.isnan(days).any():
            raise InputError(f"the frame {frame} turns with time, so the orbits need epochs that are dates.")
        there = erfa.pmat76(J2000, days) if frame == "MOD" else erfa.pnm80(J2000, days)
        there = erfa.rz(erfa.eqeq94(J2000, days), there) if frame == "TEME" else there
    elif frame in _EQUATORIAL + _ECLIPTIC:
        there = _TO_ECLIPTIC if frame in _ECLIPTIC else np.eye(3)
    else:
        known = ", ".join((*_EQUATORIAL[:4], _ECLIPTIC[0], *_OF_DATE))
        raise InputError(f"the frame {frame} cannot be converted. Export the states in an inertial one: {known}.")
    return (_TO_ECLIPTIC if centre == "sun" else np.eye(3)) @ there.swapaxes(-1, -2)


def in_axes(vectors: Array, axes: Array) -> Array:
    """Vectors or states, of any shape, along three rows of axes."""
    return (vectors.reshape(-1, 3) @ axes.T).reshape(vectors.shape)


def turned_by(turns: Array, states: Array) -> Array:
    """Rows of states, by one rotation or by one each."""
    return (states.reshape(-1, 2, 3) @ turns.swapaxes(-1, -2)).reshape(-1, 6)
