"""Classical orbital elements, to and from states."""

from typing import Any, NamedTuple, Self

import casadi
import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import positive, refuse, vectors
from rdvopt._arrays import Array
from rdvopt._models.kepler import coast
from rdvopt._native.kernel import kernel
from rdvopt._native.symbols import dense, has_symbols, is_symbolic

_ROUNDING = 1e-14  # below this an orbit has no node, or no periapsis


class Elements(NamedTuple):
    """The elements of any conic, in SI and radians. Each is a number, an array of cases or a CasADi symbol.

    An equatorial orbit has its node on the x axis, and a circular one its periapsis at the node.

    Attributes:
        periapsis_radius: In metres.
        eccentricity: From 0 up.
        inclination: To the plane of the x and y axes.
        raan: The right ascension of the ascending node.
        argument_of_periapsis: From that node.
        true_anomaly: From the periapsis.
    """

    periapsis_radius: Any
    eccentricity: Any = 0.0
    inclination: Any = 0.0
    raan: Any = 0.0
    argument_of_periapsis: Any = 0.0
    true_anomaly: Any = 0.0

    @property
    def semimajor_axis(self) -> Any:
        """Negative for a hyperbola, and infinite for a parabola."""
        if is_symbolic(self.periapsis_radius, self.eccentricity):
            return self.periapsis_radius / (1 - self.eccentricity)
        with np.errstate(divide="ignore"):
            return np.divide(self.periapsis_radius, 1 - self.eccentricity)

    @property
    def apoapsis_radius(self) -> Any:
        """Infinite for an open orbit."""
        if is_symbolic(self.periapsis_radius, self.eccentricity):
            return casadi.if_else(self.eccentricity < 1, self.semimajor_axis * (1 + self.eccentricity), np.inf)
        return np.where(self.eccentricity < 1, self.semimajor_axis * (1 + self.eccentricity), np.inf)[()]

    @property
    def semilatus_rectum(self) -> Any:
        """In metres."""
        return self.periapsis_radius * (1 + self.eccentricity)

    def mean_motion(self, mu: Any) -> Any:
        """In rad/s, about a body of this `mu` in m^3/s^2."""
        mu = mu if is_symbolic(mu) else positive("mu", mu)
        size = casadi.fabs(self.semimajor_axis) if is_symbolic(*self[:2]) else np.abs(self.semimajor_axis)
        return (mu / size**3) ** 0.5

    def state(self, mu: ArrayLike) -> tuple[Array, Array]:
        """Position and velocity about a body of this `mu`, in SI, with the vectors along the last axis."""
        return _state(*self, mu)

    @classmethod
    def from_state(cls, position: ArrayLike, velocity: ArrayLike, mu: ArrayLike) -> Self:
        """From an inertial `position` and `velocity`, about a body of this `mu`, all in SI.

        It takes symbols too. The angles are then from -pi to pi, and have no derivative where they are undefined.
        """
        if has_symbols(position, velocity, mu):
            return cls(*_elements_of(*map(dense, (position, velocity, mu))))
        r, v, mu = vectors("position", position, nonzero=True), vectors("velocity", velocity), positive("mu", mu)
        momentum = np.cross(r, v)
        h, radius = np.linalg.norm(momentum, axis=-1), np.linalg.norm(r, axis=-1)
        refuse(h == 0, "velocity is zero or along the position, so the orbit has no plane")
        sideways = np.hypot(momentum[..., 0], momentum[..., 1])
        node = np.where(sideways > _ROUNDING * h, np.arctan2(momentum[..., 0], -momentum[..., 1]), 0)
        ascending = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=-1)
        latitude = np.arctan2(np.vecdot(r, np.cross(momentum, ascending)) / h, np.vecdot(r, ascending))
        p = h**2 / mu
        e_cosine, e_sine = p / radius - 1, np.vecdot(r, v) * h / (mu * radius)
        e = np.hypot(e_cosine, e_sine)
        anomaly = np.where(e > _ROUNDING, np.arctan2(e_sine, e_cosine), latitude)
        tilt = np.arctan2(sideways, momentum[..., 2])
        return cls(p / (1 + e), e, tilt, *(np.mod(angle, 2 * np.pi) for angle in (node, latitude - anomaly, anomaly)))


@kernel
def _state(periapsis: Any, e: Any, inclination: Any, node: Any, argument: Any, anomaly: Any, mu: Any) -> Any:
    ascending = casadi.vertcat(casadi.cos(node), casadi.sin(node), 0)
    highest = casadi.vertcat(
        *(casadi.cos(inclination) * each for each in (-ascending[1], ascending[0])), casadi.sin(inclination)
    )
    cosine, sine = casadi.cos(argument + anomaly), casadi.sin(argument + anomaly)
    radial, along = cosine * ascending + sine * highest, cosine * highest - sine * ascending
    semilatus, closeness = periapsis * (1 + e), 1 + e * casadi.cos(anomaly)
    velocity = casadi.sqrt(mu / semilatus) * (e * casadi.sin(anomaly) * radial + closeness * along)
    return radial * semilatus / closeness, velocity


def _elements_of(r: Any, v: Any, mu: Any) -> tuple[Any, ...]:
    momentum = casadi.cross(r, v)
    h, radius, node = casadi.norm_2(momentum), casadi.norm_2(r), casadi.atan2(momentum[0], -momentum[1])
    e_cosine, e_sine = h**2 / mu / radius - 1, casadi.dot(r, v) * h / (mu * radius)
    e, anomaly = casadi.sqrt(e_cosine**2 + e_sine**2), casadi.atan2(e_sine, e_cosine)
    argument = casadi.atan2(r[2] * h, r[1] * momentum[0] - r[0] * momentum[1]) - anomaly
    tilt = casadi.atan2(casadi.norm_2(momentum[:2]), momentum[2])
    return h**2 / mu / (1 + e), e, tilt, node, casadi.atan2(casadi.sin(argument), casadi.cos(argument)), anomaly


def true_anomaly(mean_anomaly: Any, eccentricity: Any) -> Any:
    """For an ellipse or a hyperbola."""
    return true_anomaly_after(mean_anomaly, np.abs(1 - eccentricity), eccentricity, 1.0)


def true_anomaly_after(time: Any, periapsis_radius: Any, eccentricity: Any, mu: float) -> Any:
    """At a time since periapsis, on any conic."""
    position, _ = coast(*Elements(periapsis_radius, eccentricity).state(mu), time, mu)
    if is_symbolic(position):
        return casadi.atan2(position[1], position[0])
    return np.arctan2(position[..., 1], position[..., 0])[()]


def wrapped(angle: Any) -> Any:
    """To within half a turn of zero."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
