"""What a fleet pays to meet on an orbit, on whole grids of orbits: Algorithm 1 of Venigalla & Scheeres."""

import functools
import math
from typing import Any, Literal

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._models.dogleg import NEWTON_STEPS, rounded_dogleg
from rdvopt._native.kernel import FusedKernel, Kernel, fused_kernel, kernel
from rdvopt._native.loops import in_threads
from rdvopt._problems.rendezvous_orbit.fleet import Fleet

Criterion = Literal["total", "max", "spread", "propellant"]
ROUNDING = (1e-4, 5e-5, 1e-7)  # of the fleet's radius; the first two are close, so that their secant finds the last
SPREAD_ROUNDING = (1e-5, 1e-6, 1e-7)  # the spread has shallow minima side by side, which a wider one would merge
_AT_ONCE = 11_000  # cases: they stay in the cache, and a kernel starts no threads of its own for them
_USUAL_STEPS = 3


@kernel
def propellant(delta_v: Expression, mass: Expression, exhaust_velocity: Expression) -> Expression:
    return mass * (1 - casadi.exp(-delta_v / exhaust_velocity))


@fused_kernel(meeting=3, own=3)
def transfer_cost(meeting: Expression, own: Expression, mu: Expression, rounding: Expression) -> Expression:
    return rounded_dogleg(own, meeting, mu, rounding)[0].delta_v


@functools.cache
def _grid_cost(of_propellant: bool, steps: int) -> Kernel:
    def grid_cost(meeting: Any, mu: Any, own: Any, weight: Any, mass: Any, exhaust_velocity: Any) -> Any:
        """A spacecraft's delta-v, its term in the criterion, and whether those are in doubt."""
        (delta_v, *_), in_doubt = rounded_dogleg(own, meeting, mu, steps=steps)
        return delta_v, weight * (propellant(delta_v, mass, exhaust_velocity) if of_propellant else delta_v), in_doubt

    return FusedKernel(grid_cost, meeting=3, own=3)


def on_grid(fleet: Fleet, mu: float, criterion: Criterion, axes: Any, paired: bool = False) -> tuple[Array, Array]:
    """The criterion, and the most by which a budget is exceeded; NaN where the periapsis is above the apoapsis.

    The orbits are every combination of the axes' values or, if `paired`, their first values, their second, and so on.
    """
    axes = [np.asarray(axis, dtype=float) for axis in axes]
    shape = (len(axes[0]),) if paired else tuple(map(len, axes))
    grids = axes if paired else np.meshgrid(*axes, indexing="ij", copy=False)
    results = np.full((2, math.prod(shape)), np.nan)

    def score(first: int, last: int) -> None:
        for start in range(first, last, _AT_ONCE):
            cells = slice(start, min(start + _AT_ONCE, last))
            orbits = np.array([grid.flat[cells] for grid in grids])
            if (is_possible := orbits[0] <= orbits[1]).any():
                wanted = slice(None) if is_possible.all() else is_possible
                results[:, cells][:, wanted] = _scores(fleet, mu, criterion, orbits[:, wanted].T)

    in_threads(score, results.shape[1], grain=1 + 40_000 // len(fleet.names))
    return results[0].reshape(shape), results[1].reshape(shape)


def _scores(fleet: Fleet, mu: float, criterion: Criterion, orbits: Array) -> tuple[Array, Array]:
    """A few spacecraft at a time, so that a large fleet needs little memory."""
    count, step = len(fleet.names), _AT_ONCE // len(orbits)
    total, squares, largest, excess = np.zeros((4, len(orbits)))
    for members in (slice(first, first + step) for first in range(0, count, step)):
        delta_v, terms = _costs(fleet, members, mu, criterion == "propellant", orbits)
        if not members.start:
            origin = terms[0] if criterion == "spread" else 0.0  # about which a small spread keeps its digits
        if criterion == "max":
            largest = np.maximum(largest, terms.max(axis=0))
        else:
            total += (terms - origin).sum(axis=0)
        if criterion == "spread":
            squares += np.square(terms - origin).sum(axis=0)
        if np.isfinite(fleet.budgets[members]).any():
            excess = np.maximum(excess, (delta_v - fleet.budgets[members, np.newaxis]).max(axis=0))
    if criterion == "spread":
        return np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0)), excess
    return largest if criterion == "max" else total, excess


def _costs(fleet: Fleet, members: slice, mu: float, of_propellant: bool, orbits: Array) -> tuple[Array, Array]:
    """By spacecraft and orbit: the delta-v, and its term in the criterion."""
    own = [each[members, np.newaxis] for each in (fleet.orbits, fleet.weights, fleet.masses, fleet.exhaust_velocities)]
    delta_v, terms, in_doubt = _grid_cost(of_propellant, _USUAL_STEPS)(orbits, mu, *own)
    if in_doubt.any():
        rows, columns = cells = np.nonzero(in_doubt)
        thorough = _grid_cost(of_propellant, NEWTON_STEPS)
        delta_v[cells], terms[cells], _ = thorough(orbits[columns], mu, *(each[rows, 0] for each in own))
    return delta_v, terms
