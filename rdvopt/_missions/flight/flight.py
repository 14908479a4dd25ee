"""The face of a flight: how a user states one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model, at_the_guess, piece_of
from rdvopt._arguments import brief, is_a_symbol, require_count, require_flag
from rdvopt._arrays import Expression
from rdvopt._epochs import Epoch, FreeEpoch
from rdvopt._errors import InputError, ModelError
from rdvopt._inputs import Inputs, Range, Unit
from rdvopt._missions.coasts import coasted
from rdvopt._missions.courses import Coasting, Course, Followed, GivenState, Planet, course_of
from rdvopt._missions.durations import duration_variable, quantity
from rdvopt._missions.flight import statement, transfers
from rdvopt._missions.flight.piece import Flights
from rdvopt._missions.flight.statement import Limit, Point, Statement
from rdvopt._missions.flight.steps import Impulse, Route, Stretch
from rdvopt._missions.path_limits import KeepOut, PathLimit
from rdvopt._models.bodies import EARTH, SUN, Body
from rdvopt._models.dynamics import Dynamics, propagator
from rdvopt._models.equinoctial import state_of
from rdvopt._models.local_frames import rtn_axes
from rdvopt._models.planets import planet_named
from rdvopt._native.symbols import dense, has_symbols
from rdvopt._units import g0

_ROUNDING = (1e-2, 1e-4, 1e-7)  # of the delta-v: a burn's size has a kink where it vanishes


class _Window(Inputs):
    window: Range[Epoch]


class Flight:
    """A spacecraft in a model. Say what it does, in order; it finds its own scales and its own first guesses.

    The answer is flown and checked, and its `FlightPlan` is in `solution.parts`. Quantities may have units.

    Args:
        model: The one that `formulate` was given.
        name: For its plan, and in front of its variables' names.
        window: The first epoch and the last. It starts at the first, and has to end by the last.
        start: An orbit, a planet's name, or a position and a velocity, which may be expressions. An orbit with no
            epoch holds at the start of the window.
        body: The central one: by default the Sun for a planet, and otherwise the Earth.
        forces: Any of `j2`, `sun`, `moon`, the planets, `drag`, `radiation-pressure` and your own.
        kernel: A SPICE kernel that places the Sun, the Moon and the planets, in place of ERFA's series.
        mass: At the start. Thrust needs it.
        specific_impulse: Of its engine, unless a burn or a thrust gives its own.
        exhaust_velocity: In place of that.
    """

    def __init__(
        self,
        model: Model,
        name: str,
        *,
        window: Sequence[Any],
        start: Any,
        body: Body | str | None = None,
        forces: Sequence[Any] = (),
        kernel: Path | str | None = None,
        mass: Any = None,
        specific_impulse: Any = None,
        exhaust_velocity: Any = None,
    ) -> None:
        piece = piece_of(model, Flights, name)
        self._model, self._name = model, name
        try:
            first, last = _Window(window=window).window
            is_a_planet = planet_named(start) or getattr(start, "planet", None)
            body = body or (SUN if is_a_planet else EARTH)
            dynamics = Dynamics(body=body, forces=forces, epoch=first, kernel=kernel)
            propagator(dynamics).signals(0.0, last - first)
            if first == last:
                raise InputError("window: it has no length. Make the end later than the start.")
        except InputError as error:
            raise InputError(f"Flight {name!r}: {error}") from None
        self._exhaust_velocity = self._engine(specific_impulse, exhaust_velocity)
        origin = course_of(model, start, dynamics, last - first, f"{name}.start", usual_time=0.0)
        state = origin.state if isinstance(origin, GivenState) else dense(origin.states(np.zeros(1))[0])
        point = Point(dense(0.0), state, dense(1.0 if mass is None else self._positive("mass", mass, "kg")))
        self._begin(piece, Statement(name, dynamics, last - first, origin, point, mass is not None))

    def _begin(self, piece: Flights, own: Statement) -> None:
        self._statement = own
        self._carrier = None if isinstance(own.origin, GivenState) else own.origin
        self._delta_v = dense(0.0)
        piece.members[own.name] = self
        piece.statements.append(own)

    @property
    def time(self) -> Expression:
        """Like those below, after all that it has been told so far: seconds from the start of the window."""
        return self._point.time

    @property
    def epoch(self) -> FreeEpoch:
        """The same time as a date, to compare with another or to give to `Orbit.state`."""
        return FreeEpoch(self._statement.dynamics.epoch, self.time)

    @property
    def position(self) -> Expression:
        """Inertial, in metres."""
        return self._point.state[:3]

    @property
    def velocity(self) -> Expression:
        """Inertial, in m/s."""
        return self._point.state[3:]

    @property
    def mass(self) -> Expression:
        """In kilograms."""
        self._require_mass("to ask for it")
        return self._point.mass

    @property
    def delta_v(self) -> Expression:
        """Of its burns and its thrust together, in m/s."""
        return self._delta_v

    def coast(self, duration: Any = None) -> Stretch:
        """For one `duration`, a range or an expression; by default for as long as pays.

        Until it has left its start, or what it has met, it moves with that.
        """
        name, before = self._next("coast"), self._point
        lasting = self._lasting(name, duration)
        end = before.time + lasting[0]
        if self._carrier:
            state = self._carrier.expressions(self._model, f"{name}.end", end)
        else:
            case = casadi.vertcat(before.state, before.time, lasting[0]).T
            state = coasted(self._model, f"{name}.end", self._statement.dynamics, case)
        after = Point(end, state.T, before.mass)
        return self._add_stretch(statement.Coast(name, before, after, *lasting, self._carrier))

    def burn(self, *, specific_impulse: Any = None, exhaust_velocity: Any = None) -> Impulse:
        """An impulse of any size and direction. `specific_impulse` or `exhaust_velocity` is for another engine."""
        model, name, before = self._model, self._next("burn"), self._point
        exhaust = self._exhaust(specific_impulse, exhaust_velocity, "a burn") if self._statement.has_mass else math.inf
        if f"{self._name}.rounding" not in model:
            model.smoothing(f"{self._name}.rounding", _ROUNDING)
            model.parameter(f"{self._name}.speed", 1.0)
        local = model.variable(f"{name}.rtn", size=3)
        vector = model.output(name, rtn_axes(before.state[:3], before.state[3:]).T @ local)
        size = casadi.sqrt(casadi.sumsqr(local) + (model[f"{self._name}.rounding"] * model[f"{self._name}.speed"]) ** 2)
        mass = before.mass * casadi.exp(-size / exhaust) if self._statement.has_mass else before.mass
        after = Point(before.time, before.state + casadi.vertcat(0, 0, 0, vector), mass)
        self._statement.segments.append(statement.Impulse(name, before, after, vector, dense(exhaust)))
        self._carrier, self._delta_v = None, self._delta_v + size
        return Impulse(before.time, vector, size)

    def thrust(
        self,
        max_thrust: Any,
        duration: Any = None,
        *,
        revolutions: int | None = None,
        specific_impulse: Any = None,
        exhaust_velocity: Any = None,
    ) -> Stretch:
        """A stretch in which the engine steers, and switches on and off, as pays.

        Args:
            max_thrust: A force, or an expression.
            duration: As for a coast.
            revolutions: Whole ones about the body; by default as many as pay.
            specific_impulse: For another engine than the flight's.
            exhaust_velocity: In place of that.
        """
        self._require_mass("to give it thrust")
        model, name, before = self._model, self._next("thrust"), self._point
        exhaust = self._exhaust(specific_impulse, exhaust_velocity, "thrust")
        engine = dense([self._positive("max_thrust", max_thrust, "N"), exhaust])
        sweeps = 0.0, math.inf
        if revolutions is not None:
            require_count("revolutions", revolutions)
            sweeps = math.tau * revolutions, math.tau * (revolutions + 1)
        lasting = self._lasting(name, duration)
        if not lasting[2]:
            raise ModelError(f"{name}.duration: a thrust needs some time.")
        elements, axes = model.variable(f"{name}.elements", size=6), model.parameter(f"{name}.pole", np.eye(3).ravel())
        state = state_of(elements, axes, self._statement.dynamics.body.mu)
        after = Point(before.time + lasting[0], state, model.variable(f"{name}.mass", lower=0))
        self._carrier, self._delta_v = None, self._delta_v + exhaust * casadi.log(before.mass / after.mass)
        return self._add_stretch(statement.Thrust(name, before, after, *lasting, engine, sweeps))

    def transfer(
        self,
        target: Any,
        duration: Any = None,
        *,
        offset: Any = None,
        burns: int | None = None,
        max_burn: Any = None,
        min_burn: Any = None,
        min_spacing: Any = None,
        no_burns: Sequence[Any] = (),
    ) -> Route:
        """Meet a target by as many burns as pay, over any number of laps, by the formation's method.

        It starts at a fixed time, from the flight's start or from what the flight has met. Its search sees the
        altitude and the distances from orbits that the flight has been told to keep by then.

        Args:
            target: An orbit with an epoch, a file to follow, a planet's name, or a position and a velocity.
            duration: One duration; by default the rest of the window.
            offset: Where to be at rest instead: radial, along-track and normal from the target.
            burns: At most.
            max_burn: The size of any one.
            min_burn: Likewise.
            min_spacing: The time between two.
            no_burns: Spans in which none may be made: dates, or durations from the start of the window.
        """
        name, own = self._next("transfer"), self._statement
        exhaust = self._exhaust(None, None, "a transfer") if own.has_mass else math.inf
        fields = {"duration": duration, "offset": offset, "burns": burns, "min_spacing": min_spacing}
        asked = transfers.Asked.of(name, max_burn=max_burn, min_burn=min_burn, no_burns=no_burns, **fields)
        if isinstance(target, Flight):
            raise ModelError(f"{name}: a transfer's target has to be known. To meet another flight, coast and burn.")
        course = course_of(self._model, target, own.dynamics, own.span, name, usual_time=None)
        segment, cost = transfers.included(self._model, name, own, self._carrier, course, asked, exhaust)
        self._add_transfer(segment, cost, course, asked.offset)
        times, sizes = segment.begins + segment.times, casadi.sqrt(casadi.sum2(segment.vectors**2))
        stretch = segment.before.time, segment.after.time, segment.duration, segment
        return Route(*stretch, times, segment.vectors, sizes)

    def meet(self, target: Any, *, offset: Any = None, flyby: bool = False) -> None:
        """Be at a target's position, with its velocity.

        Args:
            target: An orbit with an epoch, a planet's name, a position and a velocity that may be expressions, or
                another flight, as far as that has been told what to do.
            offset: Where to be at rest instead: radial, along-track and normal from the target.
            flyby: Whether the velocity is left free.
        """
        require_flag("flyby", flyby)
        name, point = self._next("meeting"), self._point
        other = self._other(target, name, sum(each.least for each in self._statement.lasting() if each.is_plain))
        shift = casadi.vec(
            dense([0, 0, 0] if offset is None else offset if has_symbols(offset) else Unit("m")._read(offset))
        )
        if shift.numel() != 3:
            raise ModelError(f"{name}: offset needs 3 elements: radial, along-track and normal.")
        if isinstance(other, Statement):
            there, flown = other.points[-1].state, len(other.segments)
        else:
            there, flown = other.expressions(self._model, f"{name}.course", point.time).T, 0
        meeting = statement.Meeting(name, point, point, other, there, flown, shift, bool(flyby))
        self._carrier = self._onward_with(other) if meeting.joins else None
        self._statement.segments.append(
            replace(meeting, after=point._replace(state=there)) if self._carrier else meeting
        )

    def keep_altitude(self, least: Any) -> None:
        """Stay at `least` this far above the body's radius, all the way. It always stays above the ground."""
        if is_a_symbol(least) or (altitude := quantity(f"{self._name}.keep_altitude", least, "m")) < 0:
            raise ModelError(f"{self._name}.keep_altitude takes a length from zero up, not {brief(least)}.")
        self._statement.floor = max(self._statement.floor, altitude)

    def keep_distance(self, other: Any, least: Any, *, during: Stretch | Sequence[Stretch] | None = None) -> None:
        """Stay at `least` this far from an `other` flight, orbit or planet: all the way, or `during` some stretches."""
        name = f"distance_{sum(isinstance(each.path, KeepOut) for each in self._statement.limits) + 1}"
        self._limit(KeepOut(quantity(f"{self._name}.keep_distance", least, "m"), name), other, during, True)

    def subject_to(
        self,
        name: str,
        relation: Callable[[Expression, Expression, Expression], Expression],
        *,
        scale: float | None = None,
        relative_to: Any = None,
        during: Stretch | Sequence[Stretch] | None = None,
    ) -> None:
        """Keep to a limit of your own at every instant.

        Args:
            name: For its constraint, and for messages.
            relation: From the time, the position and the velocity, to one inequality.
            scale: A typical size of its two sides. It holds when broken by less than a millionth of this.
            relative_to: A flight, an orbit or a planet. The position and its rate are then from that, in its turning
                radial, along-track and normal axes.
            during: The stretches that it holds in; by default, all.
        """
        if not callable(relation):
            raise ModelError(f"Path constraint {name!r} must be a function of the time, the position and the velocity.")
        self._limit(PathLimit(name, relation, scale or 1.0), relative_to, during, scale is not None)

    @property
    def _point(self) -> Point:
        return self._statement.points[-1]

    def _next(self, kind: str) -> str:
        prefix = f"{self._name}.{kind}_"
        return f"{prefix}{sum(each.name.startswith(prefix) for each in self._statement.segments) + 1}"

    def _lasting(self, name: str, duration: Any) -> tuple[Expression, float, float, bool]:
        variable, least, most = duration_variable(self._model, f"{name}.duration", duration, self._statement.span)
        return variable, least, most, not has_symbols(duration)

    def _add_stretch(self, segment: statement.Lasting) -> Stretch:
        self._statement.segments.append(segment)
        return Stretch(segment.before.time, segment.after.time, segment.duration, segment)

    def _add_transfer(self, segment: statement.Transferring, cost: Expression, target: Course, offset: Any) -> None:
        own, point = self._statement, segment.after
        end, shift = np.array([segment.begins + segment.least]), dense(offset)
        own.segments.append(segment)
        there = dense(target.states(end)[0])
        own.segments.append(statement.Meeting(self._next("meeting"), point, point, target, there, 0, shift, False))
        onward = Coasting(target.name, own.dynamics, segment.seed.target, end[0])
        self._carrier = target if shift.is_zero() and isinstance(target, Planet) else onward
        self._delta_v = self._delta_v + cost

    def _onward_with(self, met: Course | Statement) -> Course | None:
        """What carries it from a rendezvous. A file's object may feel other forces, so only its state is taken."""
        own = self._statement
        if isinstance(met, Followed) and (now := own.fixed_time(len(own.segments))) is not None:
            return Coasting(met.name, own.dynamics, met.states(np.array([now]))[0], now)
        return met if isinstance(met, Planet | Coasting) else None

    def _other(self, given: Any, what: str, earliest: float = 0.0) -> Course | Statement:
        own = self._statement
        if not isinstance(given, Flight):
            return course_of(self._model, given, own.dynamics, own.span, what, None, earliest)
        if given is self or given._model is not self._model:
            raise ModelError(f"{what}: the flight has to be another one, of the same model.")
        if (given._statement.dynamics.body, given._statement.dynamics.epoch) != (own.dynamics.body, own.dynamics.epoch):
            raise ModelError(f"{what}: the two flights need the same body, and windows that start together.")
        return given._statement

    def _limit(self, path: PathLimit, other: Any, during: Any, is_sized: bool) -> None:
        what = f"{self._name}.{path.name}"
        stretches = None if during is None else during if isinstance(during, list | tuple) else [during]
        if stretches is not None and not (
            stretches and all(getattr(each, "_segment", None) in self._statement.segments for each in stretches)
        ):
            raise ModelError(
                f"{what}: during takes what this flight's coast, thrust or transfer gave, or a list of those."
            )
        if path.name in ("altitude", *(each.path.name for each in self._statement.limits)):
            raise ModelError(f"The name {path.name!r} is taken in flight {self._name!r}; give the limit another.")
        if isinstance(seen := None if other is None else self._other(other, what), GivenState):
            raise ModelError(f"{what}: a bare state has no path. Give an orbit with an epoch.")
        segments = None if stretches is None else tuple(each._segment for each in stretches)
        self._statement.limits.append(Limit(path, seen, segments, is_sized))

    def _positive(self, field: str, given: Any, unit: str) -> Any:
        value = quantity(f"{self._name}.{field}", given, unit)
        if not at_the_guess(self._model, value)[0] > 0:
            raise ModelError(f"{self._name}.{field} must be positive, or be a variable with a positive guess.")
        return value

    def _engine(self, specific_impulse: Any, exhaust_velocity: Any) -> Any:
        if specific_impulse is None:
            return None if exhaust_velocity is None else self._positive("exhaust_velocity", exhaust_velocity, "m/s")
        if exhaust_velocity is not None:
            raise ModelError(f"{self._name}: specific_impulse and exhaust_velocity say the same thing: give one.")
        return g0 * self._positive("specific_impulse", specific_impulse, "s")

    def _exhaust(self, specific_impulse: Any, exhaust_velocity: Any, what: str) -> Any:
        for each in (self._engine(specific_impulse, exhaust_velocity), self._exhaust_velocity):
            if each is not None:
                return each
        raise ModelError(
            f"Flight {self._name!r} has a mass, so {what} needs a specific_impulse or an exhaust_velocity."
        )

    def _require_mass(self, what: str) -> None:
        if not self._statement.has_mass:
            raise ModelError(f"Flight {self._name!r} has no mass, which it needs for you {what}: give it one.")
