"""Changing the size and the shape of an orbit by burns along the velocity: section III of Peters & Noomen."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import number, require_count
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.local_frames import rtn_axes
from rdvopt._models.orbits import Orbit
from rdvopt._models.relative_elements import RelativeElements, six

_TOUCHING = 1e-9  # relative


class Manoeuvres(NamedTuple):
    """The burns of a cotangential transfer.

    Attributes:
        true_anomalies: The target's at each, in radians.
        burns: A row for each, in m/s and the tangential frame.
    """

    true_anomalies: Array
    burns: Array

    @property
    def delta_v(self) -> float:
        """The total, in m/s."""
        return float(np.linalg.norm(self.burns, axis=1).sum())


def _two_steps(change: Array, first: float) -> tuple[float, float, float]:
    """The angle between, and the sizes of, two steps along (1, -cos f, -sin f) that make a change (Eqs 9 to 16)."""
    gap = change[0] + change[1] * math.cos(first) + change[2] * math.sin(first)
    slope = change[1] * math.sin(first) - change[2] * math.cos(first)
    if not change.any():
        return math.pi, 0.0, 0.0
    if abs(gap) <= _TOUCHING * np.abs(change).max():
        raise InputError("The orbits meet at this anomaly, where there is no cotangential transfer: start elsewhere.")
    second = (gap**2 + slope**2) / (2 * gap)
    return 2 * math.atan2(gap, slope) % math.tau, change[0] - second, second


class Cotangential:
    """The ways to make a change in C1, C2 and C3, given as the final elements less the first."""

    def __init__(self, elements: RelativeElements, change: ArrayLike) -> None:
        self._elements, self._change = elements, six("change", change)
        self._swing = math.hypot(*self._change[1:3])
        self._farthest = math.atan2(self._change[2], self._change[1])

    @property
    def crossings(self) -> tuple[float, ...]:
        """The true anomalies at which the two orbits meet: none, one where they touch, or two (Eq 30)."""
        level = self._change[0]
        if not self._swing or abs(level) > self._swing * (1 + _TOUCHING):
            return ()
        if abs(level) >= self._swing * (1 - _TOUCHING):
            return ((self._farthest + math.pi * (level > 0)) % math.tau,)
        return tuple(sorted((self._farthest + side * math.acos(-level / self._swing)) % math.tau for side in (1, -1)))

    def starting_at(self, true_anomaly: float) -> Manoeuvres:
        """The two tangential burns, the first at this `true_anomaly`, in radians."""
        true_anomaly = number("true_anomaly", true_anomaly)
        angle, *steps = _two_steps(self._change[:3], true_anomaly)
        return self._tangential(np.array([true_anomaly, true_anomaly + angle]), steps)

    def from_farthest(self) -> Manoeuvres:
        """The transfer that starts where the orbits are farthest apart, and so as far as can be from a crossing."""
        return self.starting_at((self._farthest + math.pi * (self._change[0] < 0)) % math.tau)

    def at_crossing(self, which: int = 0) -> Manoeuvres:
        """One burn where the orbits cross (Eq 33). There are two such places, and `which` picks one."""
        require_count("which", which)
        if which >= len(self.crossings):
            raise InputError(f"The orbits have {len(self.crossings)} crossings, so there is none numbered {which}.")
        anomaly, burn = self.crossings[which], np.zeros(3)
        control = self._elements.control(self._elements.time_at(anomaly))
        burn[[0, 2]] = np.linalg.lstsq(control[:3, [0, 2]], self._change[:3])[0]
        return Manoeuvres(np.array([anomaly]), burn[np.newaxis])

    def at_tangency(self) -> Manoeuvres:
        """One tangential burn where the orbits touch (Eq 39)."""
        if len(self.crossings) != 1:
            raise InputError("The orbits do not touch, so one tangential burn cannot join them.")
        return self._tangential(np.array(self.crossings), [self._change[0]])

    def lower_bound(self, duration: float | None = None) -> float:
        """No burns make the change for less (Eq 19). Given the time allowed, the change in C4 counts as well.

        That term takes the change to be net of the drift that would happen anyway.

        Args:
            duration: The time allowed, in seconds.
        """
        elements, change = self._elements, self._change
        (n, e, _), eta = elements.motion, elements._eta
        shape = math.hypot(e * change[0] - change[1], change[2]) / eta**2
        terms = [abs(elements.height(change)) / (2 * (1 + e)), shape / math.sqrt(3 * e**4 - 7 * e**2 + 4)]
        if duration is not None and (duration := number("duration", duration)):
            reach = np.linalg.norm(
                (elements.transition(duration - (times := np.linspace(0, duration, 2001))) @ elements.control(times))[
                    :, 3
                ],
                axis=1,
            )
            terms.append(abs(change[3]) / reach.max() / (n * eta))
        return float(n * eta * max(terms))

    def _tangential(self, anomalies: Array, steps: list[float]) -> Manoeuvres:
        orbit, mu = self._elements.orbit, self._elements.body.mu
        speeds = np.linalg.norm(orbit._replace(true_anomaly=anomalies).state(mu)[1], axis=-1)
        return Manoeuvres(anomalies, np.outer(speeds * steps / (2 * orbit.semilatus_rectum), [1, 0, 0]))


def exact_cotangential(initial: Orbit, final: Orbit, body: Body = EARTH) -> Manoeuvres:
    """The two tangential burns between coplanar orbits of any size, the first where `initial` has its spacecraft.

    The anomalies are the initial orbit's. A tangential burn changes 1/p and the eccentricity vector over p along
    the same direction as it does C1 to C3, but exactly, so the linear solution serves as it is.

    Args:
        initial: The orbit to leave.
        final: The one to reach.
        body: The central one.
    """
    one, other = initial.elements(body), final.elements(body)
    axes = [rtn_axes(*orbit._replace(true_anomaly=0.0).state(body.mu)) for orbit in (one, other)]
    periapsis, _, normal = axes[1] @ axes[0].T
    if math.hypot(*normal[:2]) > 1e-9 or normal[2] < 0:
        raise InputError("A cotangential transfer is between orbits in one plane, flown the same way round.")
    first = np.array([1, one.eccentricity, 0]) / one.semilatus_rectum
    last = np.r_[1, other.eccentricity * periapsis[:2]] / other.semilatus_rectum
    angle, step, _ = _two_steps(last - first, one.true_anomaly)
    anomalies, between = one.true_anomaly + np.array([0, angle]), first[0] + step
    swept = one.true_anomaly + np.linspace(0, angle, 181)
    if between <= 0 or (first[0] + first[1] * np.cos(swept) + step * (1 - np.cos(swept - swept[0]))).min() <= 0:
        raise InputError("No conic touches both orbits from this anomaly: start elsewhere.")
    ends = one, other._replace(true_anomaly=anomalies[1] - math.atan2(periapsis[1], periapsis[0]))
    speeds = [np.linalg.norm(orbit.state(body.mu)[1]) for orbit in ends]
    burns = speeds[0] * (math.sqrt(first[0] / between) - 1), speeds[1] * (1 - math.sqrt(last[0] / between))
    return Manoeuvres(anomalies, np.outer(burns, [1, 0, 0]))
