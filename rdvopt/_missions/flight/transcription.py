"""A flight as constraints: each segment joins the point before it to the point after."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model, at_the_guess, resettle, revalue
from rdvopt._arrays import Array, Expression
from rdvopt._missions.flight.coasts import coasted
from rdvopt._missions.flight.courses import Course, beside
from rdvopt._missions.flight.sketch import MASS, STATE, TIME, Sketch
from rdvopt._missions.flight.statement import Coast, Impulse, Lasting, Meeting, Statement, Thrust
from rdvopt._missions.thrust import transcription as thrust
from rdvopt._missions.thrust.equations import equations_for

_LEAST_CHANGE = 1e-5  # of the speed: any finer, and a constraint's tolerance would be lost to the integrator's


class Scales(NamedTuple):
    speed: float
    """About the flight's delta-v."""
    change: float
    """That as a share of its speed."""
    time: float
    state: Array
    mass: float

    @classmethod
    def of(cls, flight: Statement, sketch: Sketch) -> "Scales":
        radius = float(np.exp(np.log(np.linalg.norm(sketch.points[:, 1:4], axis=1)).mean()))
        speed = math.sqrt(flight.dynamics.body.mu / radius)
        change = min(max(sketch.cost / speed, _LEAST_CHANGE), 0.5)
        masses = sketch.points[:, MASS]
        mass = max(np.ptp(masses), 1e-6 * masses[0])
        return cls(
            change * speed, change, min(radius / speed, flight.span), change * np.repeat([radius, speed], 3), mass
        )


@dataclass(eq=False)
class Transcription:
    model: Model
    flight: Statement
    sketch: Sketch
    thrusts: dict[int, thrust.Written] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.scales = Scales.of(self.flight, self.sketch)

    def settle(self) -> None:
        """Give the variables that the user's calls made their guesses and scales."""
        model, scales, points = self.model, self.scales, self.sketch.points
        if f"{self.flight.name}.speed" in model:
            revalue(model, f"{self.flight.name}.speed", scales.speed)
        # A state slides along its orbit with the time, whatever the size of the manoeuvre.
        loose = scales.state / scales.change**0.5
        for segment, before, after in zip(self.flight.segments, points, points[1:], strict=False):
            if isinstance(segment, Lasting):
                resettle(model, f"{segment.name}.duration", after[TIME] - before[TIME], scales.time)
                resettle(model, f"{segment.name}.state", after[STATE], loose)
            if isinstance(segment, Thrust):
                resettle(model, f"{segment.name}.mass", after[MASS], scales.mass)
            if isinstance(segment, Impulse):
                resettle(model, segment.name, (after - before)[4:7], scales.speed)

    def write(self, delta_v: Expression) -> None:
        model, flight, name = self.model, self.flight, self.flight.name
        self._coasts()
        for index, segment in enumerate(flight.segments):
            if isinstance(segment, Thrust):
                self._thrust(index, segment)
            if isinstance(segment, Meeting):
                self._meeting(segment)
            if isinstance(segment, Impulse):
                model.output(f"{segment.name}.exhaust_velocity", casadi.fmin(segment.exhaust_velocity, 1e300))
        if (
            sum(each.most for each in flight.segments if isinstance(each, Lasting)) > flight.span
            or self._has_given_durations
        ):
            model.subject_to(f"{name}.within_window", flight.points[-1].time <= flight.span, scale=self.scales.time)
        model.output(f"{name}.points", casadi.horzcat(*(each.column for each in flight.points)).T)
        model.output(f"{name}.delta_v", delta_v)

    def time_of(self, index: int) -> Expression:
        """That of a point, as a number if nothing can change it."""
        earlier = [each for each in self.flight.segments[:index] if isinstance(each, Lasting)]
        if self._has_given_durations or any(each.least < each.most for each in earlier):
            return self.flight.points[index].time
        return casadi.SX(math.fsum(each.least for each in earlier))

    @property
    def _has_given_durations(self) -> bool:
        return any(isinstance(each, Lasting) and not each.is_plain for each in self.flight.segments)

    def _coasts(self) -> None:
        model, flight = self.model, self.flight
        coasts = {index: each for index, each in enumerate(flight.segments) if isinstance(each, Coast)}
        ends = {
            index: each.along.expressions(model, f"{each.name}.carrier", self.time_of(index + 1))
            for index, each in coasts.items()
            if each.along
        }
        if free := {index: each for index, each in coasts.items() if not each.along}:
            cases = casadi.horzcat(
                *(casadi.vertcat(each.before.state, each.before.time, each.duration) for each in free.values())
            ).T
            flown = coasted(model, f"{flight.name}.coasts", flight.dynamics, cases, self.sketch.points[0, STATE])
            ends |= zip(free, casadi.vertsplit(flown), strict=True)
        for index, coast in coasts.items():
            model.subject_to(coast.name, coast.after.state == ends[index].T, scale=self.scales.state)

    def _thrust(self, index: int, segment: Thrust) -> None:
        model, scales = self.model, self.scales
        equations, typical = equations_for(self.flight.dynamics, self.flight.span), at_the_guess(model, segment.engine)
        written = thrust.transcribe(
            model, segment.name, equations, self.sketch.steerings[index], segment.engine, typical, scales.change
        )
        sizes = np.r_[scales.time * scales.change**0.5, scales.state, scales.mass]
        for side, point, row in (("start", segment.before, 0), ("end", segment.after, -1)):
            model.subject_to(
                f"{segment.name}.{side}", written.cartesian(written.nodes[row, :]) == point.column, scale=sizes
            )
        if segment.sweeps[1] < math.inf and not (self.sketch.is_close and self.time_of(index + 1).is_constant()):
            least, most = segment.sweeps
            model.subject_to(
                f"{segment.name}.within_revolutions",
                casadi.vertcat(least <= written.sweep, written.sweep <= most),
                scale=1,
            )
        model.output(f"{segment.name}.revolutions", written.sweep / math.tau)
        model.output(f"{segment.name}.max_thrust", segment.engine[0])
        self.thrusts[index] = written

    def _meeting(self, meeting: Meeting) -> None:
        model, point, target = self.model, meeting.before, meeting.target
        if isinstance(target, Course):
            time = self.time_of(self.flight.segments.index(meeting))
            there = target.expressions(model, f"{meeting.name}.course", time).T
        else:
            time, there, _ = target.points[meeting.their_segments]
            if not self._is_met_in_time(meeting, target):
                model.subject_to(
                    f"{meeting.name}.together", point.time == time, scale=self.scales.time * self.scales.change
                )
        model.output(f"{meeting.name}.target", there)
        model.output(f"{meeting.name}.offset", meeting.offset)
        wanted, rows = (
            there if meeting.offset.is_zero() else beside(there, meeting.offset),
            slice(3 if meeting.is_a_flyby else 6),
        )
        model.subject_to(meeting.name, point.state[rows] == wanted[rows], scale=self.scales.state[rows])

    def _is_met_in_time(self, meeting: Meeting, other: Statement) -> bool:
        """Whether both flights' times are fixed, and agree."""
        ours = self.time_of(self.flight.segments.index(meeting))
        theirs = Transcription(self.model, other, self.sketch).time_of(meeting.their_segments)
        return ours.is_constant() and theirs.is_constant() and math.isclose(float(ours), float(theirs), rel_tol=1e-12)
