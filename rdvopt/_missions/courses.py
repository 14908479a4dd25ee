"""Where the things are that a spacecraft leaves, meets or keeps clear of. Times are seconds into its window."""

import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.blocks import Block
from rdvopt._algebra.model import Model, at_the_guess
from rdvopt._arrays import Array, Expression, StatesAt
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError, within
from rdvopt._files.fields import one_orbit, with_its_ephemeris
from rdvopt._files.motions import Tabulated
from rdvopt._missions.coasts import coasted
from rdvopt._models.bodies import require_clear
from rdvopt._models.dynamics import Dynamics, propagator
from rdvopt._models.end_orbits import EndOrbit, in_axes_of, state_under
from rdvopt._models.kepler import coast
from rdvopt._models.orbits import Orbit, as_orbit
from rdvopt._models.planets import planet_series, planet_states
from rdvopt._native.symbols import dense


class Course(ABC):
    name: str

    @abstractmethod
    def states(self, times: Array) -> Array:
        """A row of position and velocity for each."""

    @abstractmethod
    def expressions(self, model: Model, name: str, times: Expression) -> Expression:
        """The same, for a column of a model's."""


@dataclass(frozen=True, eq=False)
class Planet(Course):
    name: str
    zero: Epoch
    span: float
    kernel: Path | None

    def states(self, times: Array) -> Array:
        return planet_states(self.name, self.zero.seconds + times, self.kernel)

    def expressions(self, model: Model, name: str, times: Expression) -> Expression:
        series = planet_series(self.name, self.zero, 0.0, self.span, self.kernel)
        return casadi.horzcat(*map(series.expression, casadi.vertsplit(times))).T


@dataclass(frozen=True, eq=False)
class Followed(Course):
    """Along the ephemeris or the element set of its file, whatever the forces."""

    name: str
    along: StatesAt
    pace: float
    """About the seconds in which it turns by a radian."""

    def states(self, times: Array) -> Array:
        return self.along(times)

    def expressions(self, model: Model, name: str, times: Expression) -> Expression:
        if times.is_constant():
            return casadi.SX(self.states(casadi.DM(times).full().ravel()))
        return model.apply(name, _Interpolated(self), times)


class _Interpolated(Block):
    """A file's velocities are not quite the rates of its positions, so the rates are differences too."""

    outputs = 6
    accuracy = 1e-8

    def __init__(self, course: Followed) -> None:
        self._course, self._step = course, 1e-4 * course.pace

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        before, now, after = self._around(inputs, self._step)
        return now, ((after - before) / (2 * self._step))[..., np.newaxis]

    def hessian(self, inputs: Array) -> Array:
        """Afresh each time: at a meeting it all but cancels the spacecraft's, and the rest guides the solver."""
        before, now, after = self._around(inputs, step := 10 * self._step)
        return ((after - 2 * now + before) / step**2)[..., np.newaxis, np.newaxis]

    def _around(self, inputs: Array, step: float) -> list[Array]:
        return np.split(self._course.states(np.concatenate([inputs[:, 0] + side * step for side in (-1, 0, 1)])), 3)


@dataclass(frozen=True, eq=False)
class Coasting(Course):
    """Under the spacecraft's own forces, from a state that holds at the time `since`."""

    name: str
    dynamics: Dynamics
    state: Array
    since: float

    def states(self, times: Array) -> Array:
        if not self.dynamics.forces:
            return np.hstack(coast(self.state[:3], self.state[3:], times - self.since, self.dynamics.body.mu))
        return integrated(self.dynamics, self.state, self.since, times)

    def expressions(self, model: Model, name: str, times: Expression) -> Expression:
        if times.is_constant():
            return casadi.SX(self.states(casadi.DM(times).full().ravel()))
        known = casadi.repmat(casadi.DM(np.r_[self.state, self.since]).T, times.numel(), 1)
        return coasted(model, name, self.dynamics, casadi.horzcat(known, times - self.since))

    def flown_to(self, first: float, last: float) -> "Coasting":
        """The same from the nearest of these times, so that no evaluation between them has far to go."""
        if not self.dynamics.forces or first <= self.since <= last:
            return self
        nearest = min(max(self.since, first), last)
        return replace(self, state=self.states(np.array([nearest]))[0], since=nearest)


@dataclass(frozen=True, eq=False)
class GivenState(Course):
    """A state that the user wrote, which holds only where it was given."""

    name: str
    state: Expression
    guess: Array

    def states(self, times: Array) -> Array:
        return np.tile(self.guess, (len(times), 1))

    def expressions(self, model: Model, name: str, times: Expression) -> Expression:
        return self.state.T


def course_along(orbit: Orbit, dynamics: Dynamics, span: float, usual_time: float | None) -> Course:
    """An orbit with no epoch holds at the `usual_time`, if there is one."""
    body, zero, name = dynamics.body, dynamics.epoch, orbit.name or "its target"
    if orbit.planet:
        for end in (zero, zero + span):
            orbit.state(body, end)  # which refuses a body or a date that does not suit
        return Planet(orbit.planet, zero, span, dynamics.kernel)
    since = orbit.epoch - zero if orbit.epoch else usual_time
    if since is None:
        raise InputError(f"its position is unknown, since it has no epoch. Give it one, such as {str(zero)!r}.")
    state = state_under(dynamics, orbit)
    if isinstance(orbit, EndOrbit) and orbit.ephemeris and orbit.epoch:
        rows = np.array(orbit.ephemeris)
        table = Tabulated(np.c_[rows[:, 0] + since, in_axes_of(dynamics, orbit, rows[:, 1:])])
        return Followed(name, table.over(0.0, span, zero), math.hypot(*state[:3]) / math.hypot(*state[3:]))
    return Coasting(name, dynamics, state, since)


def course_of(
    model: Model,
    given: Any,
    dynamics: Dynamics,
    span: float,
    what: str,
    usual_time: float | None,
    earliest: float = 0.0,
) -> Course:
    """From an orbit in any form, or a state. A model will not ask for it before the time `earliest`."""
    try:
        if _is_a_state(given):
            state = casadi.vec(dense(given))
            if state.numel() != 6 or not np.isfinite(guess := at_the_guess(model, state)).all():
                raise InputError("a state is a position and a velocity, in variables that have a guess.")
            return GivenState("its target", state, guess)
        course = _course_as_read(given, dynamics, span, usual_time)
        if not isinstance(course, Coasting):
            return course
        require_clear(dynamics.body, math.hypot(*course.state[:3]), "its position")
        course = course.flown_to(earliest, span)
        if not np.isfinite(course.state).all():
            raise InputError("it cannot be flown from its epoch to the window.")
        return course
    except InputError as error:
        raise within(what, error) from None


def _course_as_read(given: Any, dynamics: Dynamics, span: float, usual_time: float | None) -> Course:
    """A start is one state. Anything else follows its file, if that covers the window."""
    body, zero = dynamics.body, dynamics.epoch
    if usual_time is None and (tracked := with_its_ephemeris(given, body, zero, zero + span)) is not given:
        with contextlib.suppress(InputError):
            return course_along(tracked, dynamics, span, usual_time)
    return course_along(as_orbit(one_orbit(given, body, zero), "it"), dynamics, span, usual_time)


def integrated(dynamics: Dynamics, state: Array, since: float, times: Array) -> Array:
    """At times in any order; NaN where it fails."""
    wanted, where = np.unique(times, return_inverse=True)
    earlier, motion = np.searchsorted(wanted, since), propagator(dynamics)
    before, after = (
        motion.coast(state, since, part.copy()) if len(part) else np.zeros((0, 6))
        for part in (wanted[:earlier][::-1], wanted[earlier:])
    )
    return np.vstack([before[::-1], after])[where]


def _is_a_state(given: Any) -> bool:
    return isinstance(given, list | tuple | casadi.SX | casadi.DM) or getattr(given, "shape", None) == (6,)
