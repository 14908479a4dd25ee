"""Linear motion relative to a circular or elliptic orbit, in radial, along-track and normal axes.

A free motion is a combination of six solutions (Yamanaka & Ankersen, 2002), whose weights are its *constants*, in
m/s. Thrust changes only those. The independent variable is the reference's eccentric *anomaly*, counted on without
wrapping: everything is closed-form in it, and equal steps of it suit any eccentricity.
"""

import functools
import math
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import scalars
from rdvopt._arrays import Array, Expression
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.elements import true_anomaly
from rdvopt._models.orbits import Orbit, closed_and_clear
from rdvopt._native.kernel import kernel
from rdvopt._native.symbols import dense, is_symbolic


def _solutions(anomaly: Expression, elapsed: Expression, e: Expression) -> Expression:
    """Their positions, for a = n = 1: two that circle, an offset along the track, a drift, and two out of plane."""
    eta, radius = casadi.sqrt(1 - e**2), 1 - e * casadi.cos(anomaly)
    cosine, sine, reach = (casadi.cos(anomaly) - e) / radius, eta * casadi.sin(anomaly) / radius, radius / eta**2
    return casadi.blockcat(
        [
            [cosine, sine, 0, radius - 1.5 * elapsed * e * sine / eta, 0, 0],
            [-(1 + reach) * sine, (1 + reach) * cosine, reach, -1.5 * elapsed * eta / radius, 0, 0],
            [0, 0, 0, 0, reach * cosine, reach * sine],
        ]
    )


@functools.cache
def _matrices() -> casadi.Function:
    """From the anomaly, e and the mean anomaly at time 0: the states of the solutions, and the inverse of that.

    The motion is Hamiltonian, so the inverse is the transpose but for a constant matrix.
    """
    anomaly, e, first = (casadi.SX.sym(name) for name in ("anomaly", "e", "first"))
    radius = 1 - e * casadi.cos(anomaly)
    positions = _solutions(anomaly, anomaly - e * casadi.sin(anomaly) - first, e)
    velocities = casadi.reshape(casadi.jacobian(positions, anomaly), 3, 6) / radius
    spin = casadi.skew(casadi.vertcat(0, 0, casadi.sqrt(1 - e**2) / radius**2))
    momenta = velocities + spin @ positions
    brackets = casadi.substitute(
        positions.T @ momenta - momenta.T @ positions, casadi.vertcat(anomaly, first), casadi.DM.zeros(2)
    )
    inverse = casadi.SX(6, 6)
    for rows, columns in (([0, 3], [1, 2]), ([4], [5])):  # at periapsis, no other brackets are non-zero
        inverse[columns, rows] = casadi.inv_minor(brackets[rows, columns])
        inverse[rows, columns] = -inverse[columns, rows].T
    undone = inverse @ casadi.horzcat(positions.T @ spin - momenta.T, positions.T)
    return casadi.Function(
        "relative", [anomaly, e, first], [casadi.vertcat(positions, velocities), undone], {"cse": True}
    )


@kernel
def state_matrix(anomaly: Any, e: Any, first: Any, rate: Any) -> Any:
    return casadi.diag(casadi.vertcat(*[1 / rate] * 3, 1, 1, 1)) @ _matrices()(anomaly, e, first)[0]


@kernel
def _to_constants(anomaly: Any, e: Any, first: Any, rate: Any) -> Any:
    return _matrices()(anomaly, e, first)[1] @ casadi.diag(casadi.vertcat(rate, rate, rate, 1, 1, 1))


@kernel
def control(anomaly: Any, e: Any, first: Any) -> Any:
    """What a burn does to the constants."""
    return _matrices()(anomaly, e, first)[1][:, 3:]


@kernel(costates=6)
def _primer(anomaly: Any, e: Any, first: Any, costates: Any) -> Any:
    return control(anomaly, e, first).T @ costates


class LinearMotion(NamedTuple):
    """`RelativeMotion` in terms of the anomaly and the constants. It takes CasADi symbols as well as arrays."""

    mean_motion: float
    eccentricity: float = 0.0
    true_anomaly: float = 0.0

    @property
    def period(self) -> float:
        return math.tau / self.mean_motion

    @property
    def first(self) -> float:
        return self.from_true(self.true_anomaly)

    @property
    def shape(self) -> tuple[float, float]:
        """The eccentricity, and the mean anomaly at time 0."""
        return self.eccentricity, self.first - self.eccentricity * math.sin(self.first)

    def from_true(self, true: Any) -> Any:
        beta = self.eccentricity / (1 + math.sqrt(1 - self.eccentricity**2))
        return true - 2 * np.arctan(beta * np.sin(true) / (1 + beta * np.cos(true)))

    def true_at(self, anomaly: Any) -> Any:
        return self._replace(eccentricity=-self.eccentricity).from_true(anomaly)

    def time_at(self, anomaly: Any) -> Any:
        sine = casadi.sin(anomaly) if is_symbolic(anomaly) else np.sin(anomaly)
        return (anomaly - self.eccentricity * sine - self.shape[1]) / self.mean_motion

    def pace(self, anomaly: Any) -> Any:
        """Seconds for each radian of the anomaly."""
        cosine = casadi.cos(anomaly) if is_symbolic(anomaly) else np.cos(anomaly)
        return (1 - self.eccentricity * cosine) / self.mean_motion

    def anomaly_at(self, time: Any) -> Any:
        mean = self.shape[1] + self.mean_motion * (time if is_symbolic(time) else np.asarray(time))
        if not self.eccentricity:
            return mean
        if is_symbolic(mean):
            true = true_anomaly(mean, self.eccentricity)
            sine = math.sqrt(1 - self.eccentricity**2) * casadi.sin(true) / (1 + self.eccentricity * casadi.cos(true))
            return mean + self.eccentricity * sine
        return mean + self.eccentricity * np.sin(self.from_true(true_anomaly(mean, self.eccentricity)))

    def to_state(self, anomaly: Any) -> Any:
        return state_matrix(anomaly, *self.shape, self.mean_motion)

    def to_constants(self, anomaly: Any) -> Any:
        return _to_constants(anomaly, *self.shape, self.mean_motion)

    def control(self, anomaly: Any) -> Any:
        return control(anomaly, *self.shape)

    def primer(self, anomaly: Any, costates: Any) -> Any:
        """Lawden's primer vector, from the costates of the constants."""
        return _primer(anomaly, *self.shape, costates)

    def grid(self, last: float, per_orbit: float, least: int = 16) -> Array:
        """Equal steps from time 0 to an anomaly; more of them where a sharp periapsis needs it."""
        orbits = (last - self.first) / math.tau
        return np.linspace(self.first, last, max(least, math.ceil(orbits * per_orbit * (1 + self.eccentricity**2))) + 1)


class RelativeMotion(NamedTuple):
    """The linearised motion about a reference orbit: the Euler-Hill-Clohessy-Wiltshire model if that is a circle.

    A state is a position and its rate in the turning radial, along-track and normal axes. Times are in seconds.

    Attributes:
        mean_motion: The reference's, in rad/s.
        eccentricity: The reference's.
        true_anomaly: The reference's at time 0, in radians.
    """

    mean_motion: float
    eccentricity: float = 0.0
    true_anomaly: float = 0.0

    @classmethod
    def about(cls, reference: Orbit, body: Body = EARTH) -> "RelativeMotion":
        """About a `reference` orbit of a `body`, with time 0 where that orbit has its spacecraft."""
        elements = closed_and_clear(reference, body, "reference")
        return cls(float(elements.mean_motion(body.mu)), float(elements.eccentricity), float(elements.true_anomaly))

    @property
    def period(self) -> float:
        """In seconds."""
        return LinearMotion(*self).period

    def transition(self, time: ArrayLike, start: ArrayLike = 0.0) -> Array:
        """The matrix that takes a state at `start` to the one at `time`. Both are seconds: arrays, or symbols."""
        motion = LinearMotion(*self)
        if is_symbolic(time, start):
            end, beginning = motion.anomaly_at(dense(time)), motion.anomaly_at(dense(start))
        else:
            end, beginning = motion.anomaly_at(scalars("time", time)), motion.anomaly_at(scalars("start", start))
        return motion.to_state(end) @ motion.to_constants(beginning)

    def adjoint(self, time: ArrayLike, start: ArrayLike = 0.0) -> Array:
        """The matrix that takes a costate at `start` to the one at `time`. Both are seconds: arrays, or symbols."""
        backward = self.transition(start, time)
        return backward.T if is_symbolic(backward) else backward.swapaxes(-1, -2)


@functools.cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def quadrature(motion: LinearMotion, edges: Array, order: int) -> tuple[Array, Array]:
    """For each step along the last axis of some anomalies, nodes and weights for an integral over time."""
    shares, weights = gauss_legendre(order)
    widths = np.diff(edges)[..., np.newaxis]
    nodes = edges[..., :-1, np.newaxis] + widths * shares
    return nodes, widths * weights * motion.pace(nodes)
