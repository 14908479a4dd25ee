"""One spacecraft's way through the window: flying its burns, and what each would do to the miss at the end."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, StatesAt
from rdvopt._clock import last_checkpoint
from rdvopt._missions.burns import Burns
from rdvopt._missions.linear import LinearTransfer
from rdvopt._missions.retargeting import TOUCH_UP, retargeted
from rdvopt._missions.transfer.tariff import Tariff
from rdvopt._models.dynamics import Propagator
from rdvopt._models.equinoctial import axes_between, elements_of, state_of
from rdvopt._models.impulsive import Flown, fly
from rdvopt._models.kepler import coast
from rdvopt._models.legs import period
from rdvopt._models.local_frames import in_spherical, rtn_axes
from rdvopt._models.mean_elements import mean_state, osculating_state
from rdvopt._native.kernel import kernel

MOST_REVOLUTIONS = 2000
MISS = 1e-7  # allowed, of the distance from the body and of the speed
_NODES_PER_ORBIT, _LEAST_NODES, _MOST_NODES = 40, 100, 1500
_LEAST_PER_ORBIT = 24


@kernel(state=6, axes=9)
def _spherical(state: Any, axes: Any) -> Any:
    """And their derivatives by the state."""
    coordinates = in_spherical(state, casadi.reshape(axes, 3, 3).T)
    return coordinates, casadi.jtimes(coordinates, state, casadi.DM.eye(6))


@kernel(state=6, change=6)
def shifted(state: Any, change: Any, mu: Any) -> Any:
    """`state + change` to first order, but bent to suit an orbit.

    The part along the path follows the path, and the energy changes linearly, since an error in it grows each orbit.
    """
    r, v, radius = state[:3], state[3:], casadi.norm_2(state[:3])
    delay = casadi.dot(change[:3], v) / casadi.sumsqr(v)
    moved = state + change - delay * casadi.vertcat(v, -mu * r / radius**3)
    energy = casadi.dot(v, v / 2 + change[3:]) - mu / radius * (1 - casadi.dot(r, change[:3]) / radius**2)
    speed = casadi.sqrt(2 * (energy + mu / casadi.norm_2(moved[:3])))
    return casadi.vertcat(*coast(moved[:3], moved[3:] * speed / casadi.norm_2(moved[3:]), delay, mu))


def revolutions_of(state: Array, duration: float, mu: float) -> float:
    """On its two-body orbit; none if that is open."""
    tightness = 2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / mu
    return float(duration / period(1 / tightness, mu)) if tightness > 0 else 0.0


def too_long(revolutions: float) -> str:
    return f"the window holds {revolutions:.0f} revolutions, and is longer than the limit of {MOST_REVOLUTIONS} orbits."


class Linearisation(NamedTuple):
    """The miss to first order."""

    linear: LinearTransfer
    by_start: Array  # whitened


class Engine(NamedTuple):
    mass: float
    """The spacecraft's, at the start."""
    exhaust_velocity: float


@dataclass(frozen=True, eq=False)
class Transfer:
    """Times are seconds into the window, and states are at its two ends."""

    motion: Propagator
    name: str
    start: Array
    target: Array
    span: float
    burns: Burns
    has_free_phase: bool = False
    """Whether any place on the target's mean orbit will do."""
    origin: StatesAt | None = None
    """A planet, which carries the spacecraft until its first burn."""
    destination: StatesAt | None = None
    """One that does from its last."""
    tariff: Tariff = field(default_factory=Tariff)
    engine: Engine | None = None

    @property
    def times(self) -> Array:
        return self.burns.times

    @property
    def delta_v(self) -> float:
        return self.burns.delta_v

    @property
    def cost(self) -> float:
        return self.tariff.total(self.burns.sizes)

    @property
    def masses(self) -> list[float]:
        """At the start and after each burn; none without an engine."""
        if not self.engine:
            return []
        spent = np.cumsum([0.0, *self.tariff.costs(self.burns.sizes)])
        return (self.engine.mass * np.exp(-spent / self.engine.exhaust_velocity)).tolist()

    def making(self, burns: Burns) -> "Transfer":
        return replace(self, burns=burns)

    def states(self, samples: Array) -> Array:
        """At sorted times, after any burn then."""
        return fly(self.motion, self.start, *self.burns, samples, end=self.span).states

    def states_at(self, times: Array) -> Array:
        """The same, in any order."""
        last_checkpoint()
        ordered, where = np.unique(times, return_inverse=True)
        return self.states(ordered)[where]

    def states_before(self) -> Array:
        """Just before each burn, and then at the end."""
        state, now, states = self.start, 0.0, []
        for time, vector in zip([*self.times.tolist(), self.span], [*self.burns.vectors, np.zeros(3)], strict=True):
            states.append(self.motion.coast(state, now, np.array([time]))[0])
            state, now = states[-1] + np.r_[0, 0, 0, vector], time
        return np.array(states)

    def mean(self, state: Array) -> Array:
        return mean_state(state, self.motion.body) if self.motion.j2 else state

    def anchored(self) -> "Transfer":
        """With the ends that coast through the planets' own states at the first burn and at the last."""
        if not (len(self.times) and (self.origin or self.destination)):
            return self

        def through(planet: StatesAt | None, when: Array, end: float, otherwise: Array) -> Array:
            return self.motion.coast(planet(when)[0], when.item(), np.array([end]))[0] if planet else otherwise

        return replace(
            self,
            start=through(self.origin, self.times[:1], 0.0, self.start),
            target=through(self.destination, self.times[-1:], self.span, self.target),
        )

    def aimed(self) -> "Transfer":
        """Anchored; and if the target's phase is free, at the place on its orbit that these burns come to."""
        return self.anchored()._at_its_own_phase() if self.has_free_phase else self.anchored()

    def _at_its_own_phase(self) -> "Transfer":
        body, wanted = self.motion.body, self.mean(self.target)
        axes = axes_between(wanted)
        elements, reached = elements_of(np.array([wanted, self.mean(self.states_before()[-1])]), axes, body.mu)
        if not np.isfinite(reached).all():
            return self
        target = state_of(np.append(elements[:5], reached[5]), axes, body.mu)
        return replace(self, target=osculating_state(target, body) if self.motion.j2 else target)

    def flown(self, samples: Array) -> Flown:
        return fly(self.motion, self.start, *self.burns, samples, with_jacobian=True, end=self.span)

    def miss(self, state: Array) -> tuple[Array, Array]:
        """Of a state at the end, in spherical coordinates about the target, and its Jacobian."""
        coordinates, jacobian = _spherical(state, self._axes)
        return coordinates - self._wanted, jacobian

    @functools.cached_property
    def _axes(self) -> Array:
        return rtn_axes(self.target[:3], self.target[3:]).ravel()

    @functools.cached_property
    def _wanted(self) -> Array:
        return _spherical(self.target, self._axes)[0]

    def pace(self, states: Array) -> Array:
        """The time in which the motion turns by about a radian, at most a quarter of the window."""
        radii = np.linalg.norm(states[..., :3], axis=-1)
        return np.minimum(np.sqrt(radii**3 / self.motion.body.mu), self.span / 4)

    def grid(self, density: float = 1.0, most: int = _MOST_NODES) -> Array:
        """Times from end to end that crowd where the motion is quick."""
        last_checkpoint()
        times = np.linspace(0, self.span, 200)
        for _ in range(2):
            rates = 1 / np.nan_to_num(self.pace(self.states(times)), nan=self.span)
            turned = np.r_[0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)]
            count = density * np.clip(turned[-1] / math.tau * _NODES_PER_ORBIT, _LEAST_NODES, most)
            progress = turned / turned[-1] + 0.5 * times / self.span
            times = np.interp(np.linspace(0, 1.5, int(count)), progress, times)
        return np.r_[0, times[1:-1], self.span]

    @functools.cached_property
    def fine_grid(self) -> Array:
        """One that follows every orbit, however many there are."""
        return self.grid(3, max(_MOST_NODES, int(_LEAST_PER_ORBIT / 3 * self.revolutions)))

    @functools.cached_property
    def revolutions(self) -> float:
        """About how many the window holds, at the rate of the quicker end; none if both are open."""
        return max(revolutions_of(state, self.span, self.motion.body.mu) for state in (self.start, self.target))

    def linearised(self, grid: Array) -> Linearisation | None:
        """About these burns; None if they cannot be flown."""
        found = self._effects(np.r_[grid, self.times])
        if found is None:
            return None
        effects, by_start, miss = found

        def control(times: Array) -> Array:
            found = self._effects(times)
            assert found is not None
            return found[0]

        needed = np.einsum("kij,kj->i", effects[len(grid) :], self.burns.vectors) - miss
        linear = LinearTransfer(control, needed, grid, effects=effects[: len(grid)])
        return Linearisation(linear, linear.whitening @ by_start)

    @functools.cached_property
    def roughly_linearised(self) -> Linearisation:
        """For scales. One that cannot be flown gets any, so that the solve can say so."""
        grid = self.grid(0.3)
        anything = LinearTransfer(lambda times: np.zeros((len(times), 6, 3)), np.zeros(6), grid, whitening=np.eye(6))
        return self.linearised(grid) or Linearisation(anything, np.eye(6))

    @property
    def whitening(self) -> Array:
        return self.roughly_linearised.linear.whitening

    def retargeted(self, whitening: Array, most: float = math.inf) -> "Transfer":
        def miss(burns: Burns) -> tuple[Array, Array]:
            states, jacobian = self.making(burns).flown(np.array([self.span]))
            miss, by_state = self.miss(states[0])
            return whitening @ miss, whitening @ by_state @ jacobian[0, :, 6 + len(burns.times) :]

        return self.making(retargeted(self.burns, miss, most=most))

    def tidied(self, speed: float, keeps_apart: bool) -> "Transfer":
        """With near burns as one, and without those that are nothing beside `speed`, as far as that costs nothing.

        It ends where these burns do, whether or not that is on the target.
        """
        arrival = self.states(np.array([self.span]))[0]
        instant = 1e-7 * min(self.span, 300 * float(self.pace(self.start)))
        near, nearest = (-1, -1) if keeps_apart else (1e-2 * float(self.pace(self.start)), instant)
        for apart, vanished in ((near, 1e-4), (nearest, 1e-4), (nearest, 1e-6), (nearest, 1e-9)):
            burns = self.burns.merged(apart, vanished * speed / (self.delta_v or 1)).within(0, self.span, instant)
            if burns.times.shape == self.times.shape and np.allclose(burns.times, self.times, 1e-14, 0):
                return self
            tidy = Transfer(self.motion, self.name, self.start, arrival, self.span, burns)
            if np.isfinite(arrival).all():
                tidy = tidy.retargeted(self.whitening, TOUCH_UP * speed / (burns.delta_v or 1))
            if tidy.hits and abs(tidy.delta_v - self.delta_v) <= 1e-6 * speed:
                return self.making(tidy.burns)
        return self.making(self.burns.merged(-1, 0))

    @property
    def hits(self) -> bool:
        """By far less than a check allows."""
        return bool((self.aimed().misses() <= 0.01 * MISS * np.linalg.norm(self.target.reshape(2, 3), axis=1)).all())

    def misses(self) -> Array:
        """In position and in velocity."""
        return np.linalg.norm((self.states(np.array([self.span]))[0] - self.target).reshape(2, 3), axis=1)

    def primer(self, grid: Array) -> Array:
        """At sorted times from end to end."""
        if not len(self.times) or (found := self.linearised(grid)) is None:
            return np.zeros((len(grid), 3))
        return found.linear.costates_of(self.burns) @ found.linear.effects

    def _effects(self, times: Array) -> tuple[Array, Array, Array] | None:
        """On the miss, of a burn at each time and of the first state; and the miss itself."""
        samples, where = np.unique(np.r_[times, self.span], return_inverse=True)
        states, jacobian = self.flown(samples)
        if not np.isfinite(jacobian).all():
            return None
        miss, by_state = self.miss(states[-1])
        by_start = by_state @ jacobian[-1, :, :6]
        return (by_start @ np.linalg.inv(jacobian[..., :6])[..., 3:])[where[:-1]], by_start, miss
