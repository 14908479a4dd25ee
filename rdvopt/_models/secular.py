"""The steady drift that a body's oblateness gives to mean elements."""

from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements
from rdvopt._models.kepler import coast
from rdvopt._models.local_frames import rtn_axes


class Rates(NamedTuple):
    """In radians a second."""

    raan: Any
    argument_of_periapsis: Any
    mean_anomaly: Any


def secular_rates(elements: Elements, body: Body) -> Rates:
    """The rates of the node, the argument of periapsis and the mean anomaly, in rad/s, to first order in J2.

    Venigalla & Scheeres (2020), Eqs 29 to 31, with their signs and a radius mended.

    Args:
        elements: Mean elements.
        body: With its J2.
    """
    flattening = body.j2 * (body.radius / elements.semilatus_rectum) ** 2
    roundness = np.sqrt(1 - elements.eccentricity**2)
    return rates_from(elements.mean_motion(body.mu), flattening, roundness, np.cos(elements.inclination))


def rates_from(mean_motion: Any, flattening: Any, roundness: Any, cosine: Any) -> Rates:
    """From J2 (R / p)^2, sqrt(1 - e^2) and the cosine of the inclination, as numbers or symbols."""
    k, tilt = 1.5 * mean_motion * flattening, 1 - cosine**2
    return Rates(-k * cosine, k * (2 - 2.5 * tilt), mean_motion + k * roundness * (1 - 1.5 * tilt))


def drift(position: Array, velocity: Array, duration: Any, body: Body, is_hastened: bool = True) -> tuple[Array, Array]:
    """States that stand for mean elements, after a time: along the ellipse, then turned in and with its plane.

    Unless it `is_hastened` by J2, the mean anomaly moves as it would with none.
    """
    elements = Elements.from_state(position, velocity, body.mu)
    rates, normal = secular_rates(elements, body), rtn_axes(position, velocity)[..., 2, :]
    haste = rates.mean_anomaly / elements.mean_motion(body.mu) if is_hastened else 1
    state = np.array(coast(position, velocity, duration * haste, body.mu))
    state = _turned(state, normal, duration * rates.argument_of_periapsis)
    state = _turned(state, np.array([0.0, 0.0, 1.0]), duration * rates.raan)
    return state[0], state[1]


def _turned(vectors: Array, axis: Array, angle: Any) -> Array:
    cosine, sine = np.cos(angle)[..., np.newaxis], np.sin(angle)[..., np.newaxis]
    along = axis * np.vecdot(axis, vectors)[..., np.newaxis]
    return along + (vectors - along) * cosine + np.cross(axis, vectors) * sine
