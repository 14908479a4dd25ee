"""A flight from one meeting to the next, as a search for first guesses sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdvopt._algebra.model import Model, at_the_guess
from rdvopt._arrays import Array, StatesAt
from rdvopt._missions.courses import Coasting
from rdvopt._missions.flight.sketch import MASS, STATE, TIME, Sketch
from rdvopt._missions.flight.statement import Coast, Impulse, Lasting, Segment, Statement, Thrust, Transferring
from rdvopt._missions.thrust.equations import equations_for
from rdvopt._missions.thrust.steering import Profile
from rdvopt._models.equinoctial import axes_between, elements_of


@dataclass(frozen=True, eq=False)
class Leg:
    model: Model
    flight: Statement
    segments: Sequence[Segment]
    target: StatesAt | None
    is_a_flyby: bool
    latest: float
    is_hurried: bool
    """Whether the objective is a matter of time alone."""

    def origin(self, sketch: Sketch, index: int) -> StatesAt:
        """Where a coast of this index would take the spacecraft from the sketch's end."""
        segment, last = self.segments[index], sketch.points[-1]
        if isinstance(segment, Coast) and segment.along:
            return segment.along.states
        return Coasting("", self.flight.dynamics, last[STATE], last[TIME]).states

    def ranges(self, first: int = 0, last: int | None = None) -> Array:
        """Two rows: the least duration of each of some segments, and the most."""
        pairs = [(each.least, each.most) if isinstance(each, Lasting) else (0, 0) for each in self.segments[first:last]]
        return np.reshape(pairs, (-1, 2)).T

    def shared_out(self, total: float, first: int, last: int | None = None) -> Array:
        """Durations that come to a total, as nearly as they can."""
        least, most = self.ranges(first, last)
        return least + (most - least) * np.clip((total - least.sum()) / ((most - least).sum() or 1), 0, 1)

    def unsteered(self, sketch: Sketch, first: int, durations: Array, burns: dict[int, Array] | None = None) -> Sketch:
        """With some more segments, from this index on, in which the engine is idle but for these burns."""
        for index, duration in enumerate(durations.tolist(), start=first):
            segment, point = self.segments[index], sketch.points[-1].copy()
            if isinstance(segment, Thrust):
                sketch = self._with_idle_thrust(sketch, self.origin(sketch, index), duration)
            if isinstance(segment, Transferring):
                point = np.r_[segment.begins + duration, segment.seed.target, point[MASS]]
                point[MASS] *= np.exp(-segment.seed.cost / at_the_guess(self.model, segment.exhaust_velocity)[0])
                sketch = replace(sketch, cost=sketch.cost + segment.seed.cost)
            elif isinstance(segment, Lasting):
                point[TIME] += duration
                point[STATE] = self.origin(sketch, index)(point[[TIME]])[0]
            if isinstance(segment, Impulse):
                burn = (burns or {}).get(index, np.zeros(3))
                point[4:7] += burn
                point[MASS] *= np.exp(-np.linalg.norm(burn) / at_the_guess(self.model, segment.exhaust_velocity)[0])
                sketch = replace(sketch, cost=sketch.cost + float(np.linalg.norm(burn)))
            sketch = replace(sketch, points=np.vstack([sketch.points, point]))
        return sketch

    def _with_idle_thrust(self, sketch: Sketch, course: StatesAt, duration: float) -> Sketch:
        point, mu = sketch.points[-1], self.flight.dynamics.body.mu
        axes = axes_between(point[STATE])
        pace = equations_for(self.flight.dynamics, self.flight.span).scales(
            np.r_[elements_of(point[STATE], axes, mu), 0, 1]
        )[6]
        times = point[TIME] + np.linspace(0, max(duration, 1e-3 * pace), 50 + int(20 * duration / pace))
        states = np.c_[elements_of(course(times), axes, mu), times, np.full(len(times), point[MASS])]
        states[:, 5] = np.unwrap(states[:, 5])
        steps = len(times) - 1
        steering = Profile(axes, states, np.zeros(steps), np.tile([0.1, 1.0, 0.1], (steps, 1))).throttled()
        return replace(sketch, steerings={**sketch.steerings, len(sketch.points) - 1: steering}, is_close=False)
