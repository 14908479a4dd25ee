"""A flight at any time, integrated in Cartesian axes from what its plan holds and nothing else."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Record
from rdvopt._inputs import Vector
from rdvopt._missions.courses import integrated
from rdvopt._missions.thrust.equations import equations_for
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.planets import planet_states

ACCURACY = 1e-14
_MOST_TIMES = 200_000
_END = np.ones(1)


class Passage(Record):
    """A coast or a thrust, and the state that it starts from."""

    start: float
    """Seconds from the start of the window."""
    end: float
    """Likewise."""
    position: Vector
    """Inertial, in metres."""
    velocity: Vector
    """Inertial, in m/s."""
    mass: float
    """In kilograms, where the spacecraft has one."""
    exhaust_velocity: float | None = None
    """Only under thrust."""
    planet: str | None = None
    """The one that carries the spacecraft."""


@dataclass(frozen=True, eq=False)
class Piecewise:
    """One passage in flight. `thrust` has rows of time and force, over it at least."""

    dynamics: Dynamics
    span: float
    passage: Passage
    thrust: Array

    def at(self, times: Array) -> Array:
        """A row of position, velocity and mass for each."""
        passage = self.passage
        if passage.exhaust_velocity and len(self._cases):
            row = np.clip(np.searchsorted(self._cases[:, 7], times, "right") - 1, 0, len(self._cases) - 1)
            cases = self._cases[row]
            shares = (times - cases[:, 7]) / cases[:, 8]
            cases[:, 8] *= shares
            cases[:, 12:15] += (shares - 1)[:, np.newaxis] * (cases[:, 12:15] - cases[:, 9:12])
            return self._flown(cases, False)
        if passage.planet:
            states = planet_states(passage.planet, self.dynamics.epoch.seconds + times, self.dynamics.kernel)
        else:
            states = integrated(self.dynamics, np.r_[passage.position, passage.velocity], passage.start, times)
        return np.c_[states, np.full(len(times), passage.mass)]

    def times(self, per_radian: float) -> Array:
        """From end to end, crowded where the motion is quick."""
        first, last, mu = self.passage.start, self.passage.end, self.dynamics.body.mu
        times = np.linspace(first, last, 200)
        for _ in range(3):
            rates = np.sqrt(mu / np.nan_to_num(np.linalg.norm(self.at(times)[:, :3], axis=1), nan=np.inf) ** 3)
            turned = np.r_[0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)] + (times - first) / (
                last - first or 1
            )
            times = np.interp(
                np.linspace(0, turned[-1], min(math.ceil(per_radian * turned[-1]), _MOST_TIMES) + 1), turned, times
            )
        return np.r_[first, times[1:-1], last]

    @functools.cached_property
    def _cases(self) -> Array:
        """One for each step between rows of the thrust, from the state that the flight has come to by then."""
        passage, rows = self.passage, self.thrust
        # A long coast is cut up, so that no sample has far to be flown.
        pace = math.sqrt(math.hypot(*passage.position) ** 3 / self.dynamics.body.mu)
        counts = np.r_[0, np.cumsum(np.clip(np.ceil(np.diff(rows[:, 0]) / (0.3 * pace)), 1, _MOST_TIMES))]
        rows = np.column_stack([np.interp(np.arange(counts[-1] + 1), counts, column) for column in rows.T])
        one, other = rows[:-1], rows[1:]
        own = (other[:, 0] > one[:, 0]) & (one[:, 0] >= passage.start) & (other[:, 0] <= passage.end)
        cases = np.zeros((own.sum(), 16))
        cases[:, :7], cases[:, 15] = np.r_[passage.position, passage.velocity, passage.mass], passage.exhaust_velocity
        cases[:, 7:15] = np.c_[one[:, 0], other[:, 0] - one[:, 0], one[:, 1:], other[:, 1:]][own]
        cases[1:, :7] = self._flown(cases, True)[:-1]
        return cases

    def _flown(self, cases: Array, is_chained: bool) -> Array:
        radius = math.hypot(*self.passage.position)
        scales = 0.1 * np.repeat([radius, math.sqrt(self.dynamics.body.mu / radius), self.passage.mass], [3, 3, 1])
        return equations_for(self.dynamics, self.span).cartesian.along(cases, _END, scales, ACCURACY, is_chained)[:, 0]


class Passages(tuple[Piecewise, ...]):
    """Those of one segment, in order. Only a transfer has more than one."""

    def at(self, times: Array) -> Array:
        return along(self, times)

    def times(self, per_radian: float) -> Array:
        return np.concatenate([self[0].times(per_radian), *(each.times(per_radian)[1:] for each in self[1:])])


def along(passages: Sequence[Piecewise], times: Array) -> Array:
    """Just after any burn at each time."""
    which = np.maximum(np.searchsorted([each.passage.start for each in passages], times, "right") - 1, 0)
    states = np.empty((len(times), 7))
    for index in np.unique(which).tolist():
        states[which == index] = passages[index].at(times[which == index])
    return states
