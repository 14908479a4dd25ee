"""The relative-transfer problem."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import casadi
import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Expression
from rdvopt._errors import InfeasibleError, InputError, NotConvergedError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import MeanOrbit
from rdvopt._framework.plan import Optimum
from rdvopt._framework.problem import Problem
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._inputs import Acceleration, Duration, Length, Positive, Speed
from rdvopt._missions.chaser import chaser_names, chaser_tracks, warned_of_the_air
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.relative import LinearMotion, RelativeMotion
from rdvopt._models.relative_ends import RelativeEllipse, RelativeEnd, RelativeState
from rdvopt._problems.relative_transfer import flight
from rdvopt._problems.relative_transfer.designs import Designer, plan_in
from rdvopt._problems.relative_transfer.detours import Grid
from rdvopt._problems.relative_transfer.paths import ApproachCone, Paths, outside
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan, flight_of
from rdvopt._problems.relative_transfer.relaxation import Evidence
from rdvopt._problems.relative_transfer.setting import MOST_ORBITS, End, Setting
from rdvopt._problems.relative_transfer.transcription import Transcription
from rdvopt._solvers.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ECCENTRIC = 0.95
_ABOUT_STEPS = (
    "This plan is from the direct transcription, whose burns and arcs are the steps of its grid. A constraint on them "
    "holds for each of the plan's segments, and not for the arcs that those join into."
)


class RelativeTransfer(Problem):
    """The transfer of least fuel or least time between two states or relative ellipses near an orbit."""

    _varying_fields = ("duration",)

    body: Body = EARTH
    """The one that the reference orbits."""
    reference: MeanOrbit
    """The target's orbit, with its anomaly at the start."""
    start: RelativeEnd
    """A `RelativeState`, or a `RelativeEllipse` whose phase may be left free."""
    end: RelativeEnd
    """Likewise."""
    minimize: Literal["fuel", "time"] = "fuel"
    """The delta-v in a given duration, or the duration at full thrust."""
    duration: Positive[Duration] | None = None
    """Of a minimum-fuel transfer."""
    max_acceleration: Positive[Acceleration] | None = None
    """At the first mass. Left out, the burns are impulsive."""
    exhaust_velocity: Positive[Speed] | None = None
    """Left out, the mass is constant."""
    thrusters: Literal["steered", "axes"] = "steered"
    """With `axes`, an impulsive burn costs the sum of its components' sizes."""
    keep_out: Positive[Length] | None = None
    """The radius of a sphere about the target."""
    approach_cone: ApproachCone | None = None
    """A cone to stay inside."""
    method: Literal["auto", "direct", "indirect"] = "auto"
    """`auto` optimises the switch times from a cone program, and is `direct` where a path constraint binds."""
    segments: Annotated[int, pydantic.Field(ge=4, le=5000)] | None = None
    """Of the direct transcription's first grid; by default 60, or 40 an orbit. With `direct`, it is not refined."""
    symmetry: bool = True
    """Whether to solve only the first half of a transfer that is symmetric in time."""

    @property
    def objective_unit(self) -> str:
        return "m/s" if self.minimize == "fuel" else "s"

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.minimize == "fuel" and self.duration is None:
            raise InputError('duration: a minimum-fuel transfer needs one. Add it, or set minimize = "time".')
        if self.max_acceleration is None and (self.minimize == "time" or self.method == "indirect"):
            raise InputError(
                "max_acceleration: the least time, and the indirect method, need a limit on thrust. Add it."
            )
        if self.max_acceleration and self.thrusters == "axes":
            raise InputError('thrusters: "axes" is for impulsive burns. Leave it or max_acceleration out.')
        motion = self._setting.motion
        if motion.eccentricity > _MOST_ECCENTRIC:
            raise InputError(
                f"reference: an eccentricity of {motion.eccentricity:.4g} is above the limit of {_MOST_ECCENTRIC}."
            )
        if self.minimize == "fuel" and (self.duration or 0) > MOST_ORBITS * motion.period:
            raise InputError(
                f"duration: it is longer than the limit of {MOST_ORBITS} orbits, {MOST_ORBITS * motion.period:.6g} s."
            )
        self._refuse_forbidden("start", self.start, 0.0)
        self._refuse_forbidden("end", self.end, self.duration if self.minimize == "fuel" else None)
        return self

    def _refuse_forbidden(self, name: str, end: RelativeState | RelativeEllipse, time: float | None) -> None:
        """Refuse an end that breaks a constraint wherever on it the spacecraft may be."""
        motion, cone = RelativeMotion(*self._setting.motion), self.approach_cone
        if isinstance(end, RelativeState):
            positions = np.array([end.position])
        elif self.keep_out or cone:
            phases = np.linspace(0, math.tau, 73).tolist() if end.phase is None else [end.phase]
            times = np.linspace(0, motion.period, 37) if time is None else [time]
            positions = np.vstack([end.replace(phase=phase).state(motion, times)[:, :3] for phase in phases])
        else:
            return
        farthest = np.linalg.norm(positions, axis=1).max()
        if self.keep_out and farthest < self.keep_out * (1 - 1e-12):
            raise InputError(
                f"{name}: it is {farthest:.6g} m from the target, inside the keep-out sphere of {self.keep_out:.6g} m. "
                "Move it out, or make keep_out smaller."
            )
        applies = cone and (name == "end" or (cone.final or math.inf) >= (self.duration or math.inf))
        if cone and applies and min(float(outside(cone, casadi.DM(each))) for each in positions) > 1e-9 * farthest:
            raise InputError(
                f"{name}: it is outside the approach_cone. Move it, widen the cone, or set the cone's final."
            )

    def path_constraints(self, time: Expression, position: Expression, velocity: Expression) -> Mapping[str, Any]:
        """Override it to add inequalities, by name, that hold along the whole path: `{"below": position[0] <= 0}`.

        The `time`, `position` and `velocity` are symbols, in SI and in radial, along-track and normal axes.
        """
        return {}

    def mirrored(self) -> Self:
        """The transfer between the opposite ends. `plan.mirrored()` solves it, but for a subclass's constraints."""

        def opposite(end: RelativeState | RelativeEllipse) -> Any:
            if isinstance(end, RelativeState):
                return RelativeState(position=np.negative(end.position), velocity=np.negative(end.velocity))
            offsets = {name: -getattr(end, name) for name in ("along_track_offset", "radial_offset")}
            return end.replace(offsets, phase=None if end.phase is None else end.phase + math.pi)

        cone = self.approach_cone and self.approach_cone.replace(axis=np.negative(self.approach_cone.axis))
        return self.replace(start=opposite(self.start), end=opposite(self.end), approach_cone=cone)

    def designs(self, search: Search) -> Iterable[Transcription]:
        paths, earlier, designer = self._paths, plan_in(search.start), self._designer
        may_be_amended = search.is_embedded or type(self) is not RelativeTransfer
        is_direct = self.method == "direct" or (search.is_embedded and paths.are_limited)
        if earlier and earlier.delta_v and (is_direct or paths.are_limited) and _was_direct(search.start):
            watch = getattr(search.start.design, "watch", None)
            return [designer.detours.continuing(earlier, watch, designer.grid(may_be_amended), Evidence())]
        if is_direct:
            return [self._direct(search, designer.grid(may_be_amended))]
        # Only a model that nothing is added to is sure to be symmetric.
        return [designer.first(search, self.symmetry and not may_be_amended, self.method == "indirect")]

    def formulate(self, model: Model) -> None:
        setting = self._setting._replace(duration=self.duration if self.minimize == "fuel" else None)
        self._design_for(model).formulate(model, setting, self._paths)

    def fly(self, values: Optimum) -> RelativeTransferPlan:
        design = self._design_for(values)
        plan = self._flown(design, Optimum.of(values))
        if plan.burns and design.watch and not (plan.check and plan.check.passed):
            plan = self._flown(replace(design, vanished=1e-10), Optimum.of(values))  # a tiny burn may keep to a limit
        plan = warned_of_the_air(plan, self.reference, self.body)
        if plan.segments and Optimum.of(values).is_amended:
            return plan.model_copy(update={"warnings": (*plan.warnings, _ABOUT_STEPS)})
        return plan

    def refine(self, design: Transcription, solution: Solution) -> Iterable[Transcription]:
        return self._designer.refinements(design, solution)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.relative_transfer.figure import draw

        draw(solution.plan, self._paths, self.minimize == "time", figure)

    def tracks(self, solution: Solution) -> list[Track]:
        return chaser_tracks(flight_of(solution.plan), self.reference, self.body, solution.plan.duration)

    def _flown(self, design: Transcription, values: Optimum) -> RelativeTransferPlan:
        plan = flight.planned(self._setting, design.course(values, self._setting), design.estimate.evidence)
        plan = flight.checked(plan, self._paths, design.watch)
        return flight.with_its_miss_under_j2(plan, self.reference, self.body)

    def _objective_of(self, plan: RelativeTransferPlan) -> float | None:
        return plan.delta_v if self.minimize == "fuel" else plan.duration

    def _global_search(self) -> str:
        return "cone programs" + " on routes past each side of the sphere, early and late" * bool(self.keep_out)

    def _track_names(self) -> list[str]:
        return chaser_names(self.reference)

    def _direct(self, search: Search, grid: Grid) -> Transcription:
        """From the optimum without the path's limits, whose costates give the bound."""
        fields = {name: getattr(self, name) for name in RelativeTransfer.model_fields}
        free = search.solve(RelativeTransfer(**fields | {"keep_out": None, "approach_cone": None, "method": "auto"}))
        if not free.status.usable:
            is_infeasible = free.status == Status.INFEASIBLE
            raise (
                InfeasibleError(free.message, proved=free.proved) if is_infeasible else NotConvergedError(free.message)
            )
        if not free.delta_v and not flight.breaches_of(free.plan, self._paths, None):
            return free.design
        return self._designer.detours.around(free.plan, free.design.estimate.evidence, grid)

    @functools.cached_property
    def _setting(self) -> Setting:
        motion = LinearMotion(*RelativeMotion.about(self.reference, self.body))
        duration = self.duration if self.minimize == "fuel" else None
        return Setting(
            motion=motion,
            semimajor_axis=float(self.reference.elements(self.body).semimajor_axis),
            start=End.of(self.start, motion),
            end=End.of(self.end, motion),
            duration=duration,
            last=None if duration is None else float(motion.anomaly_at(duration)),
            acceleration=self.max_acceleration,
            exhaust_velocity=self.exhaust_velocity or math.inf,
            by_axes=self.thrusters == "axes",
        )

    @property
    def _paths(self) -> Paths:
        return Paths(self.keep_out, self.approach_cone, self.path_constraints)

    @property
    def _designer(self) -> Designer:
        return Designer(self._setting, self._paths, self.segments, self.method == "direct" and bool(self.segments))


def _was_direct(solution: Solution) -> bool:
    return "throttle" in solution.values
