"""A safe approach as numbers. Burns are radial, along-track and normal."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.burns import Burns
from rdvopt._missions.linear import LinearTransfer
from rdvopt._models.local_frames import local_turning
from rdvopt._models.relative import LinearMotion
from rdvopt._models.relative_elements import RelativeElements, constants_of
from rdvopt._models.relative_flight import RelativeFlight, ThrustSegment
from rdvopt._problems.safe_approach import safety
from rdvopt._problems.safe_approach.five_burns import MOST_DRIFT_ORBITS, FiveBurns, five_burns


@dataclass(frozen=True, eq=False)
class Setting:
    about: RelativeElements
    start: Array  # relative elements at time 0
    safe: Array
    safe_anomaly: float  # the target's true anomaly when the chaser passes the safe orbit's point
    keep_out: float
    drift: float  # seconds
    first_burn: float
    window: tuple[float, float] | None
    drift_orbits: int | None
    _five_burns: dict[int, FiveBurns] = field(default_factory=dict)

    @functools.cached_property
    def motion(self) -> LinearMotion:
        return LinearMotion(*self.about.motion)

    @functools.cached_property
    def constants(self) -> tuple[Array, Array]:
        """Of the motion, before and after."""
        return constants_of(self.about, self.start), constants_of(self.about, self.safe)

    @property
    def drift_sweep(self) -> float:
        """At least the anomaly that passes in the time of the drift, wherever that starts."""
        mean = self.drift * self.motion.mean_motion
        return mean + (2 * self.motion.eccentricity if abs(math.remainder(mean, math.tau)) > 1e-9 else 0)

    def span(self, drift_orbits: int | None = None) -> tuple[float, float]:
        """The anomalies between which burns are made: those of the window, or of the five burns."""
        first, last = self.motion.anomaly_at(self.window or self.five_burns(drift_orbits).times[[0, -1]]).tolist()
        return first, last

    def transfer(self, grid: Array) -> LinearTransfer:
        """With no regard for safety."""
        before, after = self.constants
        return LinearTransfer(self.motion.control, after - before, grid)

    def flight(self, burns: Burns) -> RelativeFlight:
        """For burns by time."""
        segments = [ThrustSegment(time, time, burn) for time, burn in zip(*map(np.ndarray.tolist, burns), strict=True)]
        start = self.motion.to_state(self.motion.first) @ self.constants[0]
        return RelativeFlight(self.motion, self.about.orbit.semimajor_axis, start, segments)

    def five_burns(self, orbits: int | None = None) -> FiveBurns:
        """With this many drift orbits, or else with the number given or the best."""
        if not (orbits := orbits or self.drift_orbits):
            return self.choices_of_five_burns[0]
        if orbits not in self._five_burns:
            self._five_burns[orbits] = five_burns(self.about, self.start, self.safe, self.first_burn, orbits)
        return self._five_burns[orbits]

    @functools.cached_property
    def choices_of_five_burns(self) -> list[FiveBurns]:
        """The safe ones first, and of those the cheapest."""

        def rank(each: FiveBurns) -> tuple[bool, float]:
            burns = self.in_rtn(each)
            nearest = min(approach.distance for approach in safety.report(self.flight(burns), self.drift))
            return nearest < self.keep_out, float(f"{burns.delta_v:.9g}")

        limits = self.five_burns(1).drift
        fewest = min(limits.least_orbits, limits.most_orbits, MOST_DRIFT_ORBITS)
        return sorted(map(self.five_burns, range(max(fewest - 1, 1), min(fewest + 3, MOST_DRIFT_ORBITS + 1))), key=rank)

    def in_rtn(self, five: FiveBurns) -> Burns:
        turning = local_turning(self.motion, five.times, "tangential")[:, :3, :3]
        return Burns(five.times, np.einsum("kij,ki->kj", turning, five.burns))

    def by_anomaly(self, burns: Burns) -> Burns:
        return burns._replace(times=self.motion.anomaly_at(burns.times))

    def by_time(self, burns: Burns) -> Burns:
        return burns._replace(times=np.maximum(self.motion.time_at(burns.times), 0))
