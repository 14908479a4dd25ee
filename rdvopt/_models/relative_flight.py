"""Relative motion by numerical integration, which shares nothing with the closed forms but the problem.

The linear equations and the exact two-body ones are flown side by side, under the same thrust.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._models.relative import LinearMotion
from rdvopt._native.integrator import ANY_STEPS, PLAIN_SECONDS, Signals, integrate, tableau
from rdvopt._native.routine import Routine

_STEPS_PER_RADIAN = 8
FLIP = 1e-4  # thrust along a primer of unit size fades below this, so that it reverses smoothly


class ThrustSegment(NamedTuple):
    """From `on` to `off`: an acceleration, or full thrust along the steering primer if None. An instant is a burn."""

    on: float
    off: float
    vector: Any


class Flown(NamedTuple):
    """A row for each time. At a burn or a switch it is what holds just after, except at the very end of thrust."""

    linear: Array
    exact: Array
    acceleration: Array
    delta_v: Array


def along(primer: Expression) -> Expression:
    return primer / casadi.sqrt(casadi.sumsqr(primer) + FLIP**2)


@functools.cache
def _equations() -> tuple[Routine, Routine]:
    """The rates, and the thrust, in units where a = n = 1."""
    time, state, constants = casadi.SX.sym("t"), casadi.SX.sym("y", 21), casadi.SX.sym("c", 6)
    linear, exact, primer, radius, climb, spent = casadi.vertsplit(state, [0, 6, 12, 18, 19, 20, 21])
    fixed, steered, inverse_exhaust, momentum = casadi.vertsplit(constants, [0, 3, 4, 5, 6])
    full = steered * casadi.exp(spent * inverse_exhaust)
    thrust, spin = fixed + full * along(primer[:3]), casadi.vertcat(0, 0, momentum / radius**2)

    def rates(relative: Expression, forces: Expression) -> Expression:
        r, v = relative[:3], relative[3:]
        turning = 2 * casadi.cross(spin, v - climb / radius * r) + casadi.cross(spin, casadi.cross(spin, r))
        return casadi.vertcat(v, forces - turning)

    def tide(relative: Expression) -> Expression:
        return casadi.vertcat(2 * relative[0], -relative[1], -relative[2]) / radius**3

    # Battin's form of the difference of two gravities, which loses no digits when they are close.
    q = (2 * exact[0] * radius + casadi.sumsqr(exact[:3])) / radius**2
    cube = (1 + q) * casadi.sqrt(1 + q)
    gravity = (casadi.vertcat(radius * q * (3 + 3 * q + q**2) / (1 + cube), 0, 0) - exact[:3]) / (cube * radius**3)
    derivative = casadi.vertcat(
        rates(linear, tide(linear) + thrust),
        rates(exact, gravity + thrust),
        rates(primer, tide(primer)),  # the primer obeys the equations of the motion itself
        climb,
        momentum**2 / radius**3 - 1 / radius**2,
        full + casadi.norm_2(fixed),
    )
    inputs = casadi.vertcat(time, state, constants)
    return Routine("relative_rates", inputs, derivative), Routine("relative_thrust", inputs, thrust)


class RelativeFlight(NamedTuple):
    """A start, and what is done from there. `steering` is the primer and its rate at time 0."""

    motion: LinearMotion
    semimajor_axis: float
    start: Array
    segments: Sequence[ThrustSegment]
    steering: Array = np.zeros(6)
    acceleration: float = 0.0
    exhaust_velocity: float = math.inf

    def at(self, times: Array) -> Flown:
        """At any times from 0 on, in any order."""
        (n, e, anomaly), a = self.motion, self.semimajor_axis
        units, eta = np.repeat([a, n * a], 3), math.sqrt(1 - e**2)
        reference = eta**2 / (1 + e * math.cos(anomaly)), e * math.sin(anomaly) / eta
        state = np.r_[self.start / units, self.start / units, self.steering[:3], self.steering[3:] / n, reference, 0]
        sizes = [
            np.linalg.norm(segment.vector or self.acceleration) * (segment.off - segment.on or 1)
            for segment in self.segments
        ]
        size = max(np.abs(state[:6]).max(), sum(sizes) / (n * a), 1e-100)
        scales = np.r_[[size] * 6, [100 * size] * 6, [1] * 8, size]

        order = np.argsort(times, kind="stable")
        wanted, rows, now = times[order], np.zeros((len(times), 28)), 0.0
        rates, thrust = _equations()
        end = max([wanted[-1], *(segment.off for segment in self.segments)])
        for segment in (*self.segments, ThrustSegment(end, end, (0, 0, 0))):
            burn = np.zeros(3) if segment.vector is None else np.divide(segment.vector, n * a)
            pushing = np.r_[burn / n, (segment.vector is None) * self.acceleration / (n**2 * a)]
            for until, forces in ((segment.on, np.zeros(4)), (segment.off, pushing)):
                if until > now:
                    part = slice(np.searchsorted(wanted, now), np.searchsorted(wanted, until, "right"))
                    rows[part, 22:] = constants = np.r_[forces, n * a / self.exhaust_velocity, eta]
                    stops, flown = n * np.r_[wanted[part], until], np.empty((len(wanted[part]) + 1, 21))
                    steps = _STEPS_PER_RADIAN * n * (until - now) / (1 - e) + 3
                    integrate.for_a_job_of(PLAIN_SECONDS * (2 * steps + len(stops)))(
                        rates.address(1),
                        tableau(),
                        Signals(),
                        constants,
                        1e-13,
                        scales,
                        n * now,
                        state,
                        stops,
                        flown,
                        *ANY_STEPS,
                    )
                    rows[part, 1:22], state, now = flown[:-1], flown[-1], until
            if segment.on == segment.off:
                state[3:6], state[9:12], state[20] = (
                    state[3:6] + burn,
                    state[9:12] + burn,
                    state[20] + np.linalg.norm(burn),
                )
                rows[wanted == now, 1:22] = state
        rows[order], accelerations = rows.copy(), np.empty((len(times), 3))
        thrust.fill([rows], [accelerations])
        return Flown(rows[:, 1:7] * units, rows[:, 7:13] * units, accelerations * n**2 * a, rows[:, 21] * n * a)

    def states(self, times: Array) -> Array:
        """On the linear equations."""
        return self.at(times).linear

    def misses(self, time: float, wanted: Array) -> Array:
        """In position and in velocity: a row for the linear equations, and one for the exact."""
        flown = self.at(np.array([time]))
        return np.linalg.norm((np.array([flown.linear[0], flown.exact[0]]) - wanted).reshape(2, 2, 3), axis=2)
