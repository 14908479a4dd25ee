"""A transfer in the secular model, which is exact for two bodies, and costs the same however many laps there are.

Its burns are `Burns` whose times are angles of true anomaly swept since the start, and whose vectors are radial,
along-track and normal. A burn then keeps its place on the orbit when an earlier one changes, and a long transfer is
nearly as linear as a short one.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.burns import Burns
from rdvopt._missions.transfer import secular_steps as steps
from rdvopt._missions.transfer.secular_steps import LONGITUDE, TIME
from rdvopt._missions.transfer.tariff import Tariff
from rdvopt._models.elements import wrapped
from rdvopt._models.mean_elements import mean_less_true, true_longitude
from rdvopt._native.kernel import routine_of

_INCLINED = 0.03  # the tangent of half an inclination that gives the node a meaning


class Sloped(NamedTuple):
    """Some numbers, and their derivatives by the burns' angles and then by their vectors."""

    value: Array
    jacobian: Array


class Outcome(NamedTuple):
    states: Sloped
    """At the start, and after each burn."""
    miss: Sloped
    times: Sloped
    lowest: Sloped
    """The least radius of each coast."""
    vectors: Sloped
    """The burns in the elements' axes."""
    by_states: Array
    """The derivatives of the miss by each of the states."""


class Defect(NamedTuple):
    """What the true motion adds to the model's, as measured on some burns."""

    end: Array | float = 0.0
    times: Array | float = 0.0
    lowest: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Secular:
    mu: float
    oblateness: float
    axes: Array
    """Those of the elements, as rows."""
    start: Array
    """Mean equinoctial elements, like the target's."""
    target: Array
    span: float
    tariff: Tariff
    laps: int | None = None
    """Whole turns added to the target's longitude. With None its phase is free, and the miss has five rows."""
    defect: Defect = field(default_factory=Defect)

    def with_laps(self, laps: int | None) -> "Secular":
        return replace(self, laps=laps)

    def for_any_burns(self) -> "Secular":
        """With only the part of its defect that does not go by the burn."""
        return replace(self, defect=Defect(self.defect.end))

    def laps_of(self, burns: Burns) -> float:
        """Those that the burns make, in part too."""
        return float(self.with_laps(0).outcome(burns).miss.value[LONGITUDE] / math.tau)

    @functools.cached_property
    def speed(self) -> float:
        """About the orbital speed of the slower end."""
        return math.sqrt(self.mu / math.exp(max(self.start[0], self.target[0])))

    @functools.cached_property
    def pace(self) -> float:
        """About the time for a radian on the quicker end, at most a quarter of the window."""
        return min(math.sqrt(math.exp(3 * min(self.start[0], self.target[0])) / self.mu), self.span / 4)

    @np.errstate(all="ignore")
    def outcome(self, burns: Burns) -> Outcome:
        """NaN if an orbit on the way is not closed."""
        count, constants = len(burns.times), (self.mu, self.oblateness)
        rows, jacobians = np.zeros((count + 1, 11)), np.zeros((count + 1, 11, 4 * count))
        transitions, tile = np.empty((count, 7, 7)), np.empty(13 + 11 * 12)
        rows[0, :6], tile[11:13] = self.start, constants
        routine, found, slopes = _step(), tile[13:24], tile[24:].reshape(11, 11)
        for index, sweep in enumerate(np.diff(burns.times, prepend=0).tolist()):
            tile[:7], tile[7], tile[8:11] = rows[index, :7], sweep, burns.vectors[index]
            routine.run_once(tile)
            rows[index + 1], transitions[index], jacobian = found, slopes[:7, :7], jacobians[index + 1]
            np.matmul(slopes[:, :7], jacobians[index, :7], out=jacobian)
            jacobian[:, index] += slopes[:, 7]
            if index:
                jacobian[:, index - 1] -= slopes[:, 7]
            jacobian[:, count + 3 * index : count + 3 * index + 3] = slopes[:, 8:]

        tile[:7], tile[7], tile[8:10] = rows[-1, :7], self.span, constants
        _finish().run_once(tile)
        end, slopes = tile[10:17], tile[17:66].reshape(7, 7)
        if self.laps is not None and end[6] > self._last_radius:
            end[6], slopes[6] = self._last_radius, 0
        miss, by_end = self._miss(end[:6] + self.defect.end)
        by_states = [by_end @ slopes[:6]]
        for transition in transitions[::-1]:
            by_states.append(by_states[-1] @ transition)
        return Outcome(
            Sloped(rows[:, :7], jacobians[:, :7]),
            Sloped(miss, by_states[0] @ jacobians[-1, :7]),
            Sloped(rows[1:, TIME] + self.defect.times, jacobians[1:, TIME]),
            Sloped(
                np.append(rows[1:, 7], end[6]) + self.defect.lowest,
                np.vstack([jacobians[1:, 7], slopes[6] @ jacobians[-1, :7]]),
            ),
            Sloped(rows[1:, 8:], jacobians[1:, 8:]),
            np.array(by_states[::-1]),
        )

    def effects(self, burns: Burns, outcome: Outcome, angles: Array) -> tuple[Array, Array]:
        """On the miss, of 1 m/s along each axis at some angles; and the times of those."""
        coast = np.searchsorted(burns.times, angles)
        sweeps = angles - np.r_[0, burns.times][coast]
        sway, times = steps.sway(outcome.states.value[coast], sweeps, self.mu, self.oblateness)
        return outcome.by_states[coast] @ sway, times

    def angles_at(self, burns: Burns, times: Array) -> Array:
        """Those swept by some times."""
        states = self.outcome(burns).states.value
        coast = np.searchsorted(states[1:, TIME], times)
        return np.r_[0, burns.times][coast] + self.sweeps_until(states[coast], times)

    def sweeps_until(self, states: Array, times: Array | float) -> Array:
        _, f, g, _, _, longitude, since = np.moveaxis(states, -1, 0)
        period = steps.sway(states, math.tau, self.mu, self.oblateness)[1] - since
        mean = longitude + mean_less_true(f, g, longitude) + math.tau * (times - since) / period
        return true_longitude(f, g, mean) - longitude

    def end_of(self, state: Array) -> Array:
        """As the miss takes it: ln a, f, g, h, k and the mean longitude, after a coast to the end of the window."""
        return steps.finish(state, self.span, self.mu, self.oblateness)[0]

    @functools.cached_property
    def _wanted(self) -> Array:
        return self.end_of(np.append(self.target, self.span))

    @functools.cached_property
    def _last_radius(self) -> float:
        log_p, f, g, _, _, longitude = self.target
        return math.exp(log_p) / (1 + f * math.cos(longitude) + g * math.sin(longitude))

    def _miss(self, end: Array) -> tuple[Array, Array]:
        """Also its derivatives by the end. J2 moves the node in proportion to the burns, but h and k on a circle."""
        miss, slopes = end - self._wanted, np.eye(6)
        tilt = math.hypot(*self._wanted[3:5])
        if self.oblateness and min(tilt, math.hypot(*self.start[3:5])) > _INCLINED:
            h, k = end[3:5].tolist()
            reached = math.hypot(h, k) or math.nan
            miss[3:5] = reached - tilt, wrapped(math.atan2(k, h) - math.atan2(self._wanted[4], self._wanted[3]))
            slopes[3:5, 3:5] = (h / reached, k / reached), (-k / reached**2, h / reached**2)
        if self.laps is None:
            return miss[:5], slopes[:5]
        miss[LONGITUDE] -= math.tau * self.laps
        return miss, slopes


_step = functools.partial(routine_of, steps.step, tuple(range(11)), 1)
_finish = functools.partial(routine_of, steps.finish, tuple(range(7)), 1)
