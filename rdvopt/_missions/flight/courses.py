"""Where the things are that a flight leaves, meets or keeps clear of. Times are seconds into its window."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model, at_the_guess
from rdvopt._arrays import Array, Expression
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files.fields import one_orbit
from rdvopt._missions.flight.coasts import coasted
from rdvopt._models.bodies import require_clear
from rdvopt._models.dynamics import Dynamics, propagator
from rdvopt._models.end_orbits import state_under
from rdvopt._models.kepler import coast
from rdvopt._models.local_frames import in_spherical, rtn_axes
from rdvopt._models.orbits import as_orbit
from rdvopt._models.planets import planet_expression, planet_states
from rdvopt._native.symbols import dense, has_symbols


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

    def states(self, times: Array) -> Array:
        return planet_states(self.name, self.zero.seconds + times)

    def expressions(self, model: Model, name: str, times: Expression) -> Expression:
        each = (planet_expression(self.name, self.zero, time, 0.0, self.span) for time in casadi.vertsplit(times))
        return casadi.horzcat(*each).T


@dataclass(frozen=True, eq=False)
class Coasting(Course):
    """Under the flight's own forces, from a state that holds at the time `since`."""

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


def course_of(
    model: Model,
    given: Any,
    dynamics: Dynamics,
    span: float,
    what: str,
    usual_time: float | None,
    earliest: float = 0.0,
) -> Course:
    """From an orbit in any form, or a state. An orbit with no epoch holds at the `usual_time`, if there is one.

    A model will not ask for it before the time `earliest`.
    """
    body, zero = dynamics.body, dynamics.epoch
    try:
        if _is_a_state(given):
            state = casadi.vec(dense(given))
            if state.numel() != 6 or not np.isfinite(guess := at_the_guess(model, state)).all():
                raise InputError("a state is a position and a velocity, in variables that have a guess.")
            return GivenState("its target", state, guess)
        orbit = as_orbit(one_orbit(given, body, zero), "it")
        if orbit.planet:
            orbit.state(body, zero + span)  # which refuses a body or a date that does not suit
            return Planet(orbit.planet, zero, span)
        since = orbit.epoch - zero if orbit.epoch else usual_time
        if since is None:
            raise InputError(f"its position is unknown, since it has no epoch. Give it one, such as {str(zero)!r}.")
        state = state_under(dynamics, orbit)
        require_clear(body, float(np.linalg.norm(state[:3])), "its position")
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if dynamics.forces and not earliest <= since <= span:  # so that no evaluation has far to go
        nearest = min(max(since, earliest), span)
        state, since = integrated(dynamics, state, since, np.array([nearest]))[0], nearest
    if not np.isfinite(state).all():
        raise InputError(f"{what}: it cannot be flown from its epoch to the window.")
    return Coasting(orbit.name or "its target", dynamics, state, since)


def integrated(dynamics: Dynamics, state: Array, since: float, times: Array) -> Array:
    """At times in any order; NaN where it fails."""
    wanted, where = np.unique(times, return_inverse=True)
    earlier, motion = np.searchsorted(wanted, since), propagator(dynamics)
    before, after = (
        motion.coast(state, since, part.copy()) if len(part) else np.zeros((0, 6))
        for part in (wanted[:earlier][::-1], wanted[earlier:])
    )
    return np.vstack([before[::-1], after])[where]


def beside(target: Any, offset: Any) -> Any:
    """At rest at an offset along a target's radial, along-track and normal axes. Takes rows, or a column of symbols."""
    if not (has_symbols(offset) or np.any(offset)):
        return target
    if has_symbols(target, offset):
        target = dense(target)
        shift = rtn_axes(target[:3], target[3:]).T @ offset
        return target + casadi.vertcat(shift, casadi.cross(_spin(target), shift))
    shift = offset @ rtn_axes(target[..., :3], target[..., 3:])
    return target + np.concatenate([shift, np.cross(_spin(target), shift)], axis=-1)


def seen_from(other: Any, state: Any) -> Any:
    """A position and its rate in the other's turning axes. Takes rows, or columns of symbols."""
    apart = state - other
    if has_symbols(apart):
        axes = rtn_axes(other[:3], other[3:])
        return casadi.vertcat(axes @ apart[:3], axes @ (apart[3:] - casadi.cross(_spin(other), apart[:3])))
    parts = np.stack([apart[:, :3], apart[:, 3:] - np.cross(_spin(other), apart[:, :3])], axis=1)
    return (parts @ rtn_axes(other[:, :3], other[:, 3:]).swapaxes(1, 2)).reshape(-1, 6)


def _spin(state: Any) -> Any:
    if has_symbols(state):
        return casadi.cross(state[:3], state[3:]) / casadi.sumsqr(state[:3])
    return np.cross(state[..., :3], state[..., 3:]) / np.vecdot(state[..., :3], state[..., :3])[..., np.newaxis]


def _is_a_state(given: Any) -> bool:
    return isinstance(given, list | tuple | casadi.SX | casadi.DM) or getattr(given, "shape", None) == (6,)


def miss_of(state: Expression, wanted: Expression) -> Expression:
    """In metres and m/s, along curved axes that turn with the target, so that a change of date hardly bends it."""
    axes, radius = rtn_axes(wanted[:3], wanted[3:]), casadi.norm_2(wanted[:3])
    level = casadi.vertcat(radius, 0, 0, axes[:2, :] @ wanted[3:], 0)
    return (in_spherical(state, axes) - level) * casadi.vertcat(1, radius, radius, 1, 1, 1)
