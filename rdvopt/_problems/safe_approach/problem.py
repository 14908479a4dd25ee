"""The safe-approach problem."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import MeanOrbit
from rdvopt._inputs import Duration, Inputs, Length, NonNegative, Positive, Range, Velocity
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.burns import merged
from rdvopt._models.relative_elements import Frame, RelativeElements
from rdvopt._models.relative_ends import RelativeState, one_of
from rdvopt._models.relative_flight import Flight, Push
from rdvopt._models.safe_orbits import SafeOrbit, closest_approach
from rdvopt._problems.plan import Burn, Optimum
from rdvopt._problems.problem import Problem, Values
from rdvopt._problems.relative_transfer.problem import RelativeTransfer
from rdvopt._problems.relative_transfer.track import chaser_tracks
from rdvopt._problems.safe_approach import flight, safety, stages
from rdvopt._problems.safe_approach.convex import Corridor
from rdvopt._problems.safe_approach.five_burns import MOST_DRIFT_ORBITS, FiveBurns, five_burns
from rdvopt._problems.safe_approach.plan import SafeApproachPlan
from rdvopt._problems.safe_approach.transcription import Transcription
from rdvopt._problems.solution import Solution
from rdvopt._solvers.base import Solver

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CoElliptic(Inputs):
    height: Length
    """The difference in semimajor axis: negative below the target."""
    along_track: Length
    """C4 at time 0: negative behind."""


class FramedState(RelativeState):
    frame: Frame = "tangential"


class _GivenBurn(Inputs):
    time: NonNegative[Duration]
    delta_v: Velocity
    frame: Frame = "tangential"
    spacecraft: str = ""


class _GivenBurns(Inputs):
    burns: tuple[_GivenBurn, ...]


class SafeApproach(Problem):
    """Burns from a drift orbit into a safe orbit, such that the chaser keeps clear even if it loses its thrusters."""

    body: Body = EARTH
    reference: MeanOrbit
    """The target's orbit, with its anomaly at time 0."""
    start: Annotated[CoElliptic | FramedState, one_of(CoElliptic, FramedState)]
    safe_orbit: SafeOrbit
    strategy: Literal["cotangential", "optimal"] = "cotangential"
    first_burn: NonNegative[Duration] = 0.0
    drift_orbits: Annotated[int, pydantic.Field(ge=1, le=MOST_DRIFT_ORBITS)] | None = None
    """Of the cotangential strategy. Left out, the number that is safe and cheapest."""
    window: Range[NonNegative[Duration]] | None = None
    """For the optimal strategy's burns. Left out, from the first to the last of the cotangential one's."""
    keep_out: NonNegative[Length] = 0.0
    safe_orbits: Annotated[Positive[float], pydantic.Field(le=20)] = 2.0
    """For how many of the target's orbits a drift after a missed burn has to keep out."""

    @property
    def objective_unit(self) -> str:
        return "m/s"

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        about, longest = self._about, (MOST_DRIFT_ORBITS + 2) * self._about.motion.period
        if self.window and (self.strategy == "cotangential" or not 0 < self.window[1] - self.window[0] <= longest):
            raise InputError(f'window: it needs strategy = "optimal", and a length above 0 and up to {longest:.6g} s.')
        if (first := self.window[0] if self.window else self.first_burn) > longest:
            raise InputError(f"first_burn: it is beyond the limit of {longest:.6g} s. Start nearer to it.")
        if (distance := closest_approach(about, self._safe)) < self.keep_out:
            raise InputError(
                f"safe_orbit: it comes within {distance:.4g} m of the target, inside the keep-out sphere. "
                "Move its point farther out, or make keep_out smaller."
            )
        if (
            distance := closest_approach(about, self._start, first + self.safe_orbits * about.motion.period)
        ) < self.keep_out:
            raise InputError(
                f"start: with no burn the chaser comes within {distance:.4g} m, inside the keep-out sphere, so no plan "
                "is safe. Start farther away, or make keep_out smaller."
            )
        _ = self._corridor  # which refuses a start with too little room
        return self

    def safety(self, burns: Iterable[Burn | Mapping[str, Any]]) -> tuple[safety.Approach, ...]:
        """The closest approach from this start for any burns: as planned, then with those from each one on missed.

        A burn has a `time`, a `delta_v` and, unless that is the tangential one, a `frame`.
        """
        given = sorted(_GivenBurns(burns=[dict(burn) for burn in burns]).burns, key=lambda burn: burn.time)
        return safety.report(self._flight_of(given), self._drift)

    def solve(self, solver: str | Solver = "ipopt", *, start: Solution | Values | None = None) -> Solution:
        """The number of burns is chosen on the way, so a `start` is not used."""
        return dataclasses.replace(stages.solve(self, solver), _source=self)

    def formulate(self, model: Model) -> None:
        self._transcription.formulate(model)

    def guesses(self) -> Iterable[Values]:
        return [{}]  # the variables' own guesses are the seed

    def fly(self, values: Optimum) -> SafeApproachPlan:
        times, burns = np.maximum(np.atleast_1d(values["burn_times"]), 0), np.reshape(values["burns"], (-1, 3))
        if self.strategy == "optimal":
            times, burns = merged(times, burns, 1e-7 * self._about.motion.period)
        return flight.plan(self, times, burns)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.safe_approach.figure import draw

        draw(self, solution.plan, figure)

    def _track_names(self) -> list[str]:
        return ["chaser"] if self.reference.epoch and self.reference.epoch.dated else []

    def tracks(self, solution: Solution) -> list[Track]:
        return chaser_tracks(
            self._flight_of(solution.burns or ()), self.reference, self.body, solution.plan.alignment_time
        )

    def _flight_of(self, burns: Iterable[Any]) -> Flight:
        """For burns in order, in any frames."""
        turned = [
            (burn.time, np.dot(burn.delta_v, self._about._turning(burn.time, burn.frame)[:3, :3])) for burn in burns
        ]
        return self._flight(np.array([time for time, _ in turned]), np.array([vector for _, vector in turned]))

    def _flight(self, times: Array, burns: Array) -> Flight:
        pushes = [Push(time, time, burn) for time, burn in zip(times.tolist(), burns.tolist(), strict=True)]
        about = self._about
        return Flight(about.motion, about.orbit.semimajor_axis, about.to_state(self._start, 0, "rtn"), pushes)

    def _in_rtn(self, times: Array, burns: Array) -> tuple[Array, Array]:
        """The anomalies of burns in the tangential frame, and their radial, along-track and normal parts."""
        turning = self._about._turning(times, "tangential")[:, :3, :3]
        return self._about.motion._anomaly(times), np.einsum("kij,ki->kj", turning, burns)

    @functools.cached_property
    def _about(self) -> RelativeElements:
        return RelativeElements(self.reference, self.body)

    @property
    def _drift(self) -> float:
        return self.safe_orbits * self._about.motion.period

    @functools.cached_property
    def _start(self) -> Array:
        if isinstance(self.start, CoElliptic):
            return self._about.co_elliptic(self.start.height, self.start.along_track)
        return self._about.from_state(self.start._vector(), 0, self.start.frame)

    @functools.cached_property
    def _safe(self) -> Array:
        try:
            if not any(self.safe_orbit.point[1:]):
                raise InputError("its point is on the target's track, which gives the orbit no size. Move it across.")
            return self.safe_orbit.elements(self._about)
        except InputError as error:
            raise InputError(f"safe_orbit: {error}") from None

    @functools.cached_property
    def _five_burns(self) -> FiveBurns:
        def plan(orbits: int) -> FiveBurns:
            return five_burns(self._about, self._start, self._safe, self.first_burn, orbits)

        def rank(each: FiveBurns) -> tuple[bool, float]:
            approaches = safety.report(self._flight(each.times, self._in_rtn(*each[:2])[1]), self._drift)
            return min(approach.distance for approach in approaches) < self.keep_out, float(
                f"{np.linalg.norm(each.burns, axis=1).sum():.9g}"
            )

        if self.drift_orbits:
            return plan(self.drift_orbits)
        limits = plan(1).drift
        fewest = min(limits.least_orbits, limits.most_orbits, MOST_DRIFT_ORBITS)
        return min(map(plan, range(max(fewest - 1, 1), min(fewest + 3, MOST_DRIFT_ORBITS + 1))), key=rank)

    @functools.cached_property
    def _corridor(self) -> Corridor:
        about = self._about
        first, last = about.motion._anomaly(self.window or self._five_burns.times[[0, -1]]).tolist()
        ends = (about._constants(elements, 0.0) for elements in (self._start, self._safe))
        return Corridor(about.motion, next(ends), next(ends), first, last, self.keep_out, self._drift)

    @functools.cached_property
    def _lower_bound(self) -> float | None:
        """The least that any burns in the same window cost, with no regard for safety."""
        corridor, motion = self._corridor, self._about.motion
        states = motion._to_state(corridor.first) @ corridor.start, motion._to_state(corridor.last) @ corridor.end
        start, end = ({"position": state[:3], "velocity": state[3:]} for state in states)
        reference = self._about.orbit._replace(true_anomaly=math.remainder(motion._true(corridor.first), math.tau))
        duration = motion._time(corridor.last) - motion._time(corridor.first)
        return (
            RelativeTransfer(body=self.body, reference=reference._asdict(), start=start, end=end, duration=duration)
            .solve()
            .lower_bound
        )

    @functools.cached_property
    def _transcription(self) -> Transcription:
        return stages.single_transcription(self)

    def _posed(self, transcription: Transcription) -> Self:
        _ = self._lower_bound  # found once, and shared by the copies
        return self._holding(_transcription=transcription)
