"""The relative-transfer problem."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import casadi
import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Expression
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import MeanOrbit
from rdvopt._inputs import Acceleration, Duration, Length, Positive, Speed
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.relative import RelativeMotion
from rdvopt._models.relative_ends import RelativeEllipse, RelativeEnd, RelativeState
from rdvopt._problems.plan import Optimum
from rdvopt._problems.problem import Problem, Values
from rdvopt._problems.relative_transfer import flight, stages
from rdvopt._problems.relative_transfer.direct import Direct
from rdvopt._problems.relative_transfer.forms import Form
from rdvopt._problems.relative_transfer.paths import ApproachCone
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan
from rdvopt._problems.relative_transfer.setting import End, Setting
from rdvopt._problems.relative_transfer.sketch import MOST_ORBITS, Sketch, best_sketch
from rdvopt._problems.relative_transfer.track import chaser_tracks
from rdvopt._problems.solution import Solution
from rdvopt._solvers.base import Solver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ECCENTRIC = 0.95


class RelativeTransfer(Problem):
    """The transfer of least fuel or least time between two states or relative ellipses near an orbit."""

    body: Body = EARTH
    reference: MeanOrbit
    """The target's orbit, with its anomaly at the start."""
    start: RelativeEnd
    end: RelativeEnd
    minimize: Literal["fuel", "time"] = "fuel"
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
    method: Literal["auto", "direct", "indirect"] = "auto"
    """`auto` optimises the switch times from a cone program, and is `direct` where a path constraint binds."""
    segments: Annotated[int, pydantic.Field(ge=4, le=5000)] | None = None
    """Of the direct transcription's grid. By default 60, or 40 an orbit."""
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
        motion, cone = self._setting.motion, self.approach_cone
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
        if cone and applies and min(float(cone._outside(casadi.DM(each))) for each in positions) > 1e-9 * farthest:
            raise InputError(
                f"{name}: it is outside the approach_cone. Move it, widen the cone, or set the cone's final."
            )

    def path_constraints(self, time: Expression, position: Expression, velocity: Expression) -> Mapping[str, Any]:
        """Override it to add inequalities, by name, that hold along the whole path: `{"below": position[0] <= 0}`."""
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

    def solve(self, solver: str | Solver = "ipopt", *, start: Solution | Values | None = None) -> Solution:
        """The cone program's start is better than any other, so a `start` is not used."""
        return dataclasses.replace(stages.solve(self, solver), _source=self)

    def formulate(self, model: Model) -> None:
        self._form.formulate(model)

    def guesses(self) -> Iterable[Values]:
        return self._form.guesses()

    def fly(self, values: Optimum) -> RelativeTransferPlan:
        form = self._form
        paths = form.paths if isinstance(form, Direct) else {}
        return flight.plan(self, form.course(values), paths, halved=form.setting.pinned is not None)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.relative_transfer.figure import draw

        draw(self, solution.plan, figure)

    def _track_names(self) -> list[str]:
        return ["chaser"] if self.reference.epoch and self.reference.epoch.dated else []

    def tracks(self, solution: Solution) -> list[Track]:
        return chaser_tracks(solution.plan._flight(), self.reference, self.body, solution.plan.duration)

    @functools.cached_property
    def _setting(self) -> Setting:
        motion = RelativeMotion.about(self.reference, self.body)
        last = float(motion._anomaly(self.duration)) if self.minimize == "fuel" else None
        ends = End.of(self.start, motion), End.of(self.end, motion)
        return Setting(
            motion, *ends, last, self.max_acceleration, self.exhaust_velocity or math.inf, self.thrusters == "axes"
        )

    @functools.cached_property
    def _sketch(self) -> Sketch:
        return best_sketch(self._setting, stages.STEPS_PER_ORBIT)

    @functools.cached_property
    def _form(self) -> Form:
        return stages.single_form(self)

    def _posed(self, form: Form) -> Self:
        """This problem, with this form as its model."""
        return self._holding(_form=form)
