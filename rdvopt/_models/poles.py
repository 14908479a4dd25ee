"""The bodies' equators, from the IAU's rotational elements (Archinal et al. 2011), to about 0.01 degrees."""

import erfa.ufunc as erfa
import numpy as np

from rdvopt._arrays import Array
from rdvopt._units import day, deg, year

# The right ascension of the north pole and its rate, then the declination and its rate: degrees and centuries.
_POLES = {
    "mercury": (281.0097, -0.0328, 61.4143, -0.0049),
    "venus": (272.76, 0.0, 67.16, 0.0),
    "moon": (269.9949, 0.0031, 66.5392, 0.0130),
    "mars": (317.68143, -0.1061, 52.88650, -0.0609),
    "jupiter": (268.056595, -0.006499, 64.495303, 0.002413),
    "saturn": (40.589, -0.036, 83.537, -0.004),
    "uranus": (257.311, 0.0, -15.175, 0.0),
    "neptune": (299.36, 0.0, 43.46, 0.0),
}
# An angle and its rate in degrees a day; what its sine adds to the first, and its cosine to the second.
_WOBBLES = {
    "moon": (
        (125.045, -0.0529921, -3.8787, 1.5419),
        (250.089, -0.1059842, -0.1204, 0.0239),
        (260.008, 13.0120009, 0.0700, -0.0278),
        (176.625, 13.3407154, -0.0172, 0.0068),
    ),
    "neptune": ((357.85, 52.316 / 36525, 0.70, -0.51),),
}


def equator_of(body: str, seconds: float) -> Array | None:
    """Three rows in EME2000, at seconds since J2000: toward the equator's ascending node, on from it, and the pole."""
    if body not in _POLES:
        return None
    ascension, declination = np.reshape(_POLES[body], (2, 2)) @ [1, seconds / (100 * year)]
    for angle, rate, by_sine, by_cosine in _WOBBLES.get(body, ()):
        phase = (angle + rate * seconds / day) * deg
        ascension += by_sine * np.sin(phase)
        declination += by_cosine * np.cos(phase)
    return erfa.rx((90 - declination) * deg, erfa.rz((90 + ascension) * deg, np.eye(3)))
