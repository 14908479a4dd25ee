"""A flight as constraints: each segment joins the point before it to the point after."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model, at_the_guess, resettle, revalue
from rdvopt._arrays import Array, Expression
from rdvopt._missions.courses import GivenState
from rdvopt._missions.flight.sketch import MASS, STATE, TIME, Sketch
from rdvopt._missions.flight.statement import Coast, Impulse, Meeting, Statement, Thrust, Transferring
from rdvopt._missions.offsets import beside, miss_of
from rdvopt._missions.thrust import transcription as thrust
from rdvopt._missions.thrust.equations import equations_for
from rdvopt._models.local_frames import rtn_axes

_REACH = 1.5  # radians: a scan offers each valley of the dates by itself
_SLIDING = 0.03  # a thrust's ends slide along the orbit, and a solver must not take that for a large miss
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
        state = max(change, _SLIDING * bool(sketch.steerings)) * np.repeat([radius, speed], 3)
        return cls(change * speed, change, min(radius / speed, flight.span), state, mass)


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
        reach = _REACH * scales.time if self.sketch.is_scanned else math.inf
        for index, segment in enumerate(self.flight.segments):
            before, after = points[index : index + 2]
            if isinstance(segment, Coast | Thrust):
                resettle(model, f"{segment.name}.duration", after[TIME] - before[TIME], scales.time, reach)
            if isinstance(segment, Thrust):
                steering = self.sketch.steerings[index]
                revalue(model, f"{segment.name}.pole", steering.axes)
                resettle(model, f"{segment.name}.elements", steering.states[-1, :6], [scales.change] * 5 + [1])
                resettle(model, f"{segment.name}.mass", after[MASS], scales.mass)
            if isinstance(segment, Impulse):
                local = rtn_axes(before[1:4], before[4:7]) @ (after - before)[4:7]
                resettle(model, f"{segment.name}.rtn", local, scales.speed, 3 * scales.speed)

    def write(self, delta_v: Expression) -> None:
        model, flight, name = self.model, self.flight, self.flight.name
        for index, segment in enumerate(flight.segments):
            if isinstance(segment, Thrust):
                self._thrust(index, segment)
            if isinstance(segment, Meeting):
                self._meeting(index, segment)
            if isinstance(segment, Impulse | Transferring):
                model.output(f"{segment.name}.exhaust_velocity", casadi.fmin(segment.exhaust_velocity, 1e300))
        if sum(each.most if each.is_plain else math.inf for each in flight.lasting()) > flight.span:
            model.subject_to(f"{name}.within_window", flight.points[-1].time <= flight.span, scale=self.scales.time)
        model.output(f"{name}.points", casadi.horzcat(*(each.column for each in flight.points)).T)
        model.output(f"{name}.delta_v", delta_v)

    def _thrust(self, index: int, segment: Thrust) -> None:
        model, scales, name, (before, after) = self.model, self.scales, segment.name, (segment.before, segment.after)
        equations, typical = equations_for(self.flight.dynamics, self.flight.span), at_the_guess(model, segment.engine)
        written = thrust.transcribe(
            model, name, equations, self.sketch.steerings[index], segment.engine, typical, scales.change
        )
        first = written.cartesian(written.nodes[0, :])
        others = [scales.time * max(scales.change**0.5, 0.1), scales.mass]
        apart = casadi.vertcat(
            miss_of(first[STATE], before.state), first[TIME] - before.time, first[MASS] - before.mass
        )
        model.subject_to(f"{name}.start", apart == 0, scale=np.r_[scales.state, others])
        last = casadi.vertcat(model[f"{name}.elements"], after.time, after.mass)
        model.subject_to(f"{name}.end", last == written.nodes[-1, :].T, scale=[scales.change] * 6 + others)
        if segment.sweeps[1] < math.inf and not (self.sketch.is_close and self.flight.fixed_time(index + 1)):
            within = casadi.vertcat(segment.sweeps[0] <= written.sweep, written.sweep <= segment.sweeps[1])
            model.subject_to(f"{name}.within_revolutions", within, scale=1)
        model.output(f"{name}.revolutions", written.sweep / math.tau)
        model.output(f"{name}.max_thrust", segment.engine[0])
        self.thrusts[index] = written

    def _meeting(self, index: int, meeting: Meeting) -> None:
        model, scales, target = self.model, self.scales, meeting.target
        if isinstance(target, Statement):
            ours, theirs = self.flight.fixed_time(index), target.fixed_time(meeting.their_segments)
            if ours is None or theirs is None or not math.isclose(ours, theirs, rel_tol=1e-12):
                together = meeting.before.time == target.points[meeting.their_segments].time
                model.subject_to(f"{meeting.name}.together", together, scale=scales.time * scales.change)
        model.output(f"{meeting.name}.target", meeting.there)
        model.output(f"{meeting.name}.offset", meeting.offset)
        if isinstance(self.flight.segments[index - 1], Transferring):  # which arrives by its own constraints
            return
        wanted = meeting.there if meeting.offset.is_zero() else beside(meeting.there, meeting.offset)
        # A state that the user gave may be at rest, and so have no axes of its own.
        is_bare = isinstance(target, GivenState) and not np.cross(*target.guess.reshape(2, 3)).any()
        miss = meeting.before.state - wanted if is_bare else miss_of(meeting.before.state, wanted)
        rows = slice(3 if meeting.is_a_flyby else 6)
        model.subject_to(meeting.name, miss[rows] == 0, scale=scales.state[rows])
