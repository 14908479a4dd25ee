"""The safe-approach problem."""

import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import MeanOrbit
from rdvopt._framework.plan import Burn, Optimum, Plan
from rdvopt._framework.problem import Problem
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._inputs import Duration, Inputs, Length, NonNegative, Positive, Range
from rdvopt._missions.burns import Burns
from rdvopt._missions.chaser import burns_in, chaser_names, chaser_tracks, in_rtn, warned_of_the_air
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.local_frames import Frame
from rdvopt._models.relative_elements import RelativeElements
from rdvopt._models.relative_ends import RelativeState, one_of
from rdvopt._models.relative_flight import RelativeFlight
from rdvopt._models.safe_orbits import SafeOrbit, closest_approach
from rdvopt._problems.safe_approach import designs, flight, safety
from rdvopt._problems.safe_approach.five_burns import MOST_DRIFT_ORBITS
from rdvopt._problems.safe_approach.plan import SafeApproachPlan
from rdvopt._problems.safe_approach.setting import Setting
from rdvopt._problems.safe_approach.transcription import Transcription

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CoElliptic(Inputs):
    height: Length
    """The difference in semimajor axis: negative below the target."""
    along_track: Length
    """C4 at time 0: negative behind."""


class FramedState(RelativeState):
    frame: Frame = "tangential"
    """The axes that it is given in."""


class _PlannedBurn(GivenBurn):
    time: NonNegative[Duration]
    frame: Frame = "tangential"
    spacecraft: str = ""


class _PlannedBurns(Inputs):
    burns: tuple[_PlannedBurn, ...]


class SafeApproach(Problem):
    """Burns from a drift orbit into a safe orbit, such that the chaser keeps clear even if it loses its thrusters."""

    _varying_fields = ()

    body: Body = EARTH
    """The one that the reference orbits."""
    reference: MeanOrbit
    """The target's orbit, with its anomaly at time 0."""
    start: Annotated[CoElliptic | FramedState, one_of(CoElliptic, FramedState)]
    """A co-elliptic orbit, by `height` and `along_track`; or a `position`, a `velocity` and their `frame`."""
    safe_orbit: SafeOrbit
    """Where the chaser is to end."""
    strategy: Literal["cotangential", "optimal"] = "cotangential"
    """The paper's five burns, or the cheapest that are safe."""
    first_burn: NonNegative[Duration] = 0.0
    """When the cotangential strategy begins."""
    drift_orbits: Annotated[int, pydantic.Field(ge=1, le=MOST_DRIFT_ORBITS)] | None = None
    """Of the cotangential strategy. Left out, the number that is safe and cheapest."""
    window: Range[NonNegative[Duration]] | None = None
    """For the optimal strategy's burns. Left out, from the first to the last of the cotangential one's."""
    keep_out: NonNegative[Length] = 0.0
    """The radius of a sphere about the target."""
    safe_orbits: Annotated[Positive[float], pydantic.Field(le=20)] = 2.0
    """For how many of the target's orbits a drift after a missed burn has to keep out."""

    @property
    def objective_unit(self) -> str:
        return "m/s"

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        setting, about = self._setting, self._setting.about
        longest = (MOST_DRIFT_ORBITS + 2) * about.motion.period
        if self.window and (self.strategy == "cotangential" or not 0 < self.window[1] - self.window[0] <= longest):
            raise InputError(f'window: it needs strategy = "optimal", and a length above 0 and up to {longest:.6g} s.')
        if (first := self.window[0] if self.window else self.first_burn) > longest:
            field = "window" if self.window else "first_burn"
            raise InputError(f"{field}: it is beyond the limit of {longest:.6g} s. Start nearer to it.")
        if (distance := closest_approach(about, setting.safe)) < self.keep_out:
            raise InputError(
                f"safe_orbit: it comes within {distance:.4g} m of the target, inside the keep-out sphere. "
                "Move its point farther out, or make keep_out smaller."
            )
        if (distance := closest_approach(about, setting.start, first + setting.drift)) < self.keep_out:
            raise InputError(
                f"start: with no burn the chaser comes within {distance:.4g} m, inside the keep-out sphere, so no plan "
                "is safe. Start farther away, or make keep_out smaller."
            )
        setting.span()  # which refuses a start with too little room
        return self

    def safety(self, burns: Iterable[Burn | Mapping[str, Any]]) -> tuple[safety.Approach, ...]:
        """The closest approach from this start for any `burns`: as planned, then with those from each one on missed.

        A burn has a `time`, a `delta_v` and, unless that is the tangential one, a `frame`.
        """
        given = _PlannedBurns(burns=[dict(burn) for burn in burns]).burns
        return safety.report(self._flight_of(sorted(given, key=lambda burn: burn.time)), self._setting.drift)

    def designs(self, search: Search) -> Iterable[Transcription]:
        if self.strategy == "optimal":
            return designs.optimal(self._setting, search)
        return [designs.cotangential(self._setting, self._setting.five_burns())]

    def formulate(self, model: Model) -> None:
        self._design_for(model).formulate(model, self._setting)

    def fly(self, values: Optimum) -> SafeApproachPlan:
        setting, design = self._setting, self._design_for(values)
        burns, drift = burns_in(values, setting.motion, Burns.of(values["burn_anomaly"], values["burn"])), None
        if design.drift_orbits:
            drift = setting.five_burns(design.drift_orbits).drift
        else:
            burns = flight.tidied(setting, burns, Optimum.of(values).is_amended)
        burns = setting.by_time(burns)
        plan = flight.plan(setting, burns, drift, designs.lower_bound(setting, design, burns))
        plan = warned_of_the_air(plan, self.reference, self.body)
        return flight.with_its_miss_under_j2(plan, setting.flight(burns), self.reference, self.body)

    def refine(self, design: Transcription, solution: Solution) -> Iterable[Transcription]:
        return designs.refinements(self._setting, design, solution)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.safe_approach.figure import draw

        draw(self._setting, solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        flown = self._flight_of(solution.burns or ())
        return chaser_tracks(flown, self.reference, self.body, solution.plan.alignment_time)

    def _objective_of(self, plan: Plan) -> float | None:
        return plan.delta_v

    def _global_search(self) -> str:
        return "cone programs past each side of the sphere" if self.strategy == "optimal" else "the paper's five burns"

    def _track_names(self) -> list[str]:
        return chaser_names(self.reference)

    def _flight_of(self, burns: Iterable[GivenBurn | Burn]) -> RelativeFlight:
        return self._setting.flight(in_rtn(self._setting.motion, list(burns), "tangential"))

    @functools.cached_property
    def _setting(self) -> Setting:
        about = RelativeElements(self.reference, self.body)
        return Setting(
            about=about,
            start=_elements_at_the_start(self.start, about),
            safe=_elements_of(self.safe_orbit, about),
            safe_anomaly=self.safe_orbit.true_anomaly,
            keep_out=self.keep_out,
            drift=self.safe_orbits * about.motion.period,
            first_burn=self.first_burn,
            window=self.window,
            drift_orbits=self.drift_orbits,
        )


def _elements_at_the_start(start: CoElliptic | FramedState, about: RelativeElements) -> Array:
    if isinstance(start, CoElliptic):
        return about.co_elliptic(start.height, start.along_track)
    return about.from_state(np.r_[start.position, start.velocity], 0, start.frame)


def _elements_of(safe_orbit: SafeOrbit, about: RelativeElements) -> Array:
    try:
        if not any(safe_orbit.point[1:]):
            raise InputError("its point is on the target's track, which gives the orbit no size. Move it across.")
        return safe_orbit.elements(about)
    except InputError as error:
        raise InputError(f"safe_orbit: {error}") from None
