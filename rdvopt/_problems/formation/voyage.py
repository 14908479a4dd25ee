"""One spacecraft's way through the window: flying its burns, and what each would do to the miss at the end."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.burns import merged
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.elements import rtn_axes
from rdvopt._models.kepler import coast
from rdvopt._native.kernel import kernel
from rdvopt._solvers.cones import side_by_side, whitened

MISS = 1e-7  # allowed, of the distance from the body and of the speed
_NODES_PER_ORBIT, _LEAST_NODES, _MOST_NODES = 40, 100, 1500


@kernel(state=6, axes=9)
def _spherical(state: Any, axes: Any) -> Any:
    """Distance, longitude, latitude and the velocity along them, about some axes; and their derivatives by the state.

    A miss in these stays nearly linear in the burns when it is a long way round the orbit.
    """
    turn = casadi.reshape(axes, 3, 3).T
    r, v = turn @ state[:3], turn @ state[3:]
    radius, level, momentum = casadi.norm_2(r), casadi.norm_2(r[:2]), casadi.cross(r, v)
    climb = casadi.dot(r, v) / radius
    angles = casadi.atan2(r[1], r[0]), casadi.atan2(r[2], level)
    coordinates = casadi.vertcat(radius, *angles, climb, momentum[2] / level, (v[2] * radius - r[2] * climb) / level)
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


class Linear(NamedTuple):
    """The miss to first order: burns at the grid's times hit if their `effects` add up to `needed`."""

    grid: Array
    effects: Array
    needed: Array
    by_start: Array
    whitening: Array


@dataclass(frozen=True, eq=False)
class Voyage:
    """Times are seconds into the window, and states are at its two ends."""

    dynamics: Dynamics
    name: str
    start: Array
    target: Array
    span: float
    times: Array
    burns: Array

    @property
    def delta_v(self) -> float:
        return float(np.linalg.norm(self.burns, axis=1).sum())

    def making(self, times: Array, burns: Array) -> "Voyage":
        return replace(self, times=np.asarray(times, dtype=float), burns=np.reshape(burns, (-1, 3)))

    def fly(self, samples: Array, slopes: bool = False) -> tuple[Array, Array]:
        """The states at sorted times, after any burn then; and, if asked, their derivatives.

        Those are by the first state, then by the burns' times, then by their vectors. The burns are made in the
        order given, even where that means flying backward, which keeps the result smooth for a solver.
        """
        count, dynamics = len(self.times), self.dynamics
        states, derivatives = np.empty((len(samples), 6)), np.empty((len(samples), 6, (6 + 4 * count) * slopes))
        state, now, carried = self.start, 0.0, np.eye(6, 6 + 4 * count)
        edges = [
            0,
            *np.searchsorted(samples, np.maximum.accumulate(np.minimum(self.times, self.span))).tolist(),
            len(samples),
        ]
        for arc in range(count + 1):
            part = slice(edges[arc], edges[arc + 1])
            stops = samples[part] if arc == count else np.append(samples[part], self.times[arc])
            if not len(stops):
                break
            rows = dynamics._flown(state, now, stops, slopes)
            states[part], state, now = rows[: part.stop - part.start, :6], rows[-1, :6].copy(), stops[-1]
            if slopes:
                spread = rows[:, 6:].reshape(-1, 6, 6) @ carried
                derivatives[part], carried = spread[: part.stop - part.start], spread[-1]
            if arc < count:
                before = dynamics._rates(state, now) if slopes else 0
                state[3:] += self.burns[arc]
                if slopes:
                    carried[:, 6 + arc] = before - dynamics._rates(state, now)
                    carried[3:, 6 + count + 3 * arc : 9 + count + 3 * arc] = np.eye(3)
        return states, derivatives

    def miss(self, state: Array) -> tuple[Array, Array]:
        """Of a state at the end, in spherical coordinates about the target, and its derivatives."""
        coordinates, slopes = _spherical(state, self._axes)
        return coordinates - self._wanted, slopes

    @functools.cached_property
    def _axes(self) -> Array:
        return rtn_axes(self.target[:3], self.target[3:]).ravel()

    @functools.cached_property
    def _wanted(self) -> Array:
        return _spherical(self.target, self._axes)[0]

    def pace(self, states: Array) -> Array:
        """The time in which the motion turns by about a radian, at most a quarter of the window."""
        radii = np.linalg.norm(states[..., :3], axis=-1)
        return np.minimum(np.sqrt(radii**3 / self.dynamics.body.mu), self.span / 4)

    def grid(self, density: float = 1.0) -> Array:
        """Times from end to end that crowd where the motion is quick."""
        times = np.linspace(0, self.span, 200)
        for _ in range(2):
            rates = 1 / np.nan_to_num(self.pace(self.fly(times)[0]), nan=self.span)
            turned = np.r_[0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)]
            count = density * np.clip(turned[-1] / math.tau * _NODES_PER_ORBIT, _LEAST_NODES, _MOST_NODES)
            progress = turned / turned[-1] + 0.5 * times / self.span
            times = np.interp(np.linspace(0, 1.5, int(count)), progress, times)
        return np.r_[0, times[1:-1], self.span]

    def linearised(self, grid: Array) -> Linear | None:
        """About this voyage; None if it cannot be flown."""
        samples, where = np.unique(np.r_[grid, self.times, self.span], return_inverse=True)
        states, derivatives = self.fly(samples, slopes=True)
        if not np.isfinite(derivatives).all():
            return None
        miss, slopes = self.miss(states[-1])
        by_start = slopes @ derivatives[-1, :, :6]
        effects = (by_start @ np.linalg.inv(derivatives[..., :6])[..., 3:])[where]
        whitening = whitened(effects[: len(grid)])
        needed = np.einsum("kij,kj->i", effects[len(grid) : -1], self.burns) - miss
        return Linear(grid, whitening @ effects[: len(grid)], whitening @ needed, whitening @ by_start, whitening)

    def corrected(self, whitening: Array, rounds: int = 12) -> "Voyage":
        """With its burns changed as little as makes it hit, by Newton's method; or as near as that gets."""
        best, least, trial = self, math.inf, self
        step: Any = 0.0
        for _ in range(rounds if len(self.times) else 0):
            states, derivatives = trial.fly(np.array([self.span]), slopes=True)
            miss, slopes = self.miss(states[0])
            if (size := math.hypot(*whitening @ miss)) < least:
                settled, best, least = size > least / 2 and size < 1e-8 * self.delta_v, trial, size
                matrix = whitening @ slopes @ derivatives[0, :, 6 + len(self.times) :]
                step = np.linalg.lstsq(matrix, -whitening @ miss, 1e-6)[0]
                if settled or size < 1e-12 * self.delta_v:
                    break
            elif least < 1e-8 * self.delta_v or least == math.inf:
                break
            else:
                step /= 4
            trial = best.making(best.times, best.burns.ravel() + step)
        return best

    def tidied(self, whitening: Array, speed: float, spaced: bool) -> "Voyage":
        """With near burns as one, and without those that are nothing beside `speed`, as far as that costs nothing."""
        instant = 1e-7 * self.span
        near = instant if spaced else 1e-2 * float(self.pace(self.start))
        for apart, vanished in ((near, 1e-4), (instant, 1e-4), (instant, 1e-6), (instant, 1e-9)):
            times, burns = merged(self.times, self.burns, apart, vanished * speed / (self.delta_v or 1))
            times = np.where(times < instant, 0, np.where(times > self.span - instant, self.span, times))
            tidy = self.making(times, burns).corrected(whitening)
            hits = (tidy.misses() <= 0.01 * MISS * np.linalg.norm(self.target.reshape(2, 3), axis=1)).all()
            if hits and abs(tidy.delta_v - self.delta_v) <= 1e-6 * speed:
                break
        return tidy

    def misses(self) -> Array:
        """In position and in velocity."""
        return np.linalg.norm((self.fly(np.array([self.span]))[0][0] - self.target).reshape(2, 3), axis=1)

    def primer(self, grid: Array) -> Array:
        """Lawden's primer vector at sorted times: the solution of the adjoint equations that points along each burn.

        Where the burns leave it open, it is level at those that are free to move, and otherwise as small as can be.
        """
        inner = self.times[(self.times > 0) & (self.times < self.span)]
        nudge = 1e-5 * np.min(np.diff(grid), initial=self.span) + 1e-9 * self.span
        linear = self.linearised(
            np.r_[grid, self.times, np.minimum(inner + nudge, self.span), np.maximum(inner - nudge, 0)]
        )
        if linear is None or not len(self.times):
            return np.zeros((len(grid), 3))
        along, at_burns, after, before = np.split(linear.effects, np.cumsum([len(grid), len(self.times), len(inner)]))
        headings = self.burns / np.linalg.norm(self.burns, axis=1, keepdims=True)
        turning = np.einsum("kij,kj->ki", after - before, headings[np.isin(self.times, inner)])
        level = 1e-2 * turning / np.linalg.norm(turning, axis=1, keepdims=True)
        rows, wanted = np.vstack([side_by_side(at_burns).T, level]), np.r_[headings.ravel(), np.zeros(len(inner))]
        return np.linalg.lstsq(rows, wanted, 1e-5)[0] @ along
