"""What a fleet pays to meet on an orbit, on whole grids of orbits: Algorithm 1 of Venigalla & Scheeres."""

import functools
import math
from typing import Any, Literal, get_args

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression, Indices
from rdvopt._models.dogleg import NEWTON_STEPS, rounded_dogleg
from rdvopt._native.kernel import FusedKernel, Kernel, fused_kernel, kernel
from rdvopt._native.loops import compiled, in_threads
from rdvopt._native.tiles import LANES, run_until_sure
from rdvopt._problems.rendezvous_orbit.fleet import Fleet

Criterion = Literal["total", "max", "spread", "propellant"]
_MAX, _SPREAD = (get_args(Criterion).index(name) for name in ("max", "spread"))


@kernel
def propellant(delta_v: Expression, mass: Expression, exhaust_velocity: Expression) -> Expression:
    return mass * (1 - casadi.exp(-delta_v / exhaust_velocity))


@fused_kernel(meeting=3, own=3)
def transfer_cost(meeting: Expression, own: Expression, mu: Expression, rounding: Expression) -> Expression:
    return rounded_dogleg(own, meeting, mu, rounding)[0].delta_v


@functools.cache
def _grid_cost(of_propellant: bool, steps: int) -> Kernel:
    def grid_cost(meeting: Any, own: Any, mu: Any, weight: Any, mass: Any, exhaust_velocity: Any) -> Any:
        """A spacecraft's delta-v, its term in the criterion, and whether those are in doubt."""
        (delta_v, *_), in_doubt = rounded_dogleg(own, meeting, mu, steps=steps)
        return delta_v, weight * (propellant(delta_v, mass, exhaust_velocity) if of_propellant else delta_v), in_doubt

    return FusedKernel(grid_cost, meeting=3, own=3)


def on_grid(fleet: Fleet, mu: float, criterion: Criterion, axes: Any, paired: bool = False) -> tuple[Array, Array]:
    """The criterion, and the most by which a budget is exceeded; NaN where the periapsis is above the apoapsis.

    The orbits are every combination of the axes' values or, if `paired`, their first values, their second, and so on.
    """
    shape = (len(axes[0]),) if paired else tuple(map(len, axes))
    strides = np.array([1, 1, 1] if paired else [shape[1] * shape[2], shape[2], 1])
    engines = fleet.masses, fleet.exhaust_velocities
    inputs = np.column_stack(np.broadcast_arrays(*fleet.orbits.T, mu, fleet.weights, *engines))
    results = np.empty((2, math.prod(shape)))
    arguments = (*(np.array(axis, dtype=float) for axis in axes), strides, inputs, fleet.budgets)
    code = get_args(Criterion).index(criterion)
    kernels = tuple(_grid_cost(criterion == "propellant", steps)._routine.address() for steps in (3, NEWTON_STEPS))
    in_threads(_score, results.shape[1], kernels, code, *arguments, results, grain=1 + 40_000 // len(inputs))
    return results[0].reshape(shape), results[1].reshape(shape)


@compiled
def _score(
    first: int,
    last: int,
    kernels: tuple[int, int],
    criterion: int,
    periapses: Array,
    apoapses: Array,
    inclinations: Array,
    strides: Indices,
    fleet: Array,
    budgets: Array,
    results: Array,
) -> None:
    """Queue the possible orbits into a tile, and run the fleet past each full one."""
    tile, sums, cells = np.ones((3 + fleet.shape[1] + 3, LANES)), np.empty((4, LANES)), np.empty(LANES, np.intp)
    queued, low, high, tilt = 0, 0.0, 0.0, 0
    for cell in range(first, last):
        tilt += 1
        if cell == first or strides[1] == 1 or tilt == len(inclinations):  # divisions are dear: once a row
            low, high = periapses[cell // strides[0] % len(periapses)], apoapses[cell // strides[1] % len(apoapses)]
            tilt = cell % len(inclinations)
        if low <= high:
            tile[0, queued], tile[1, queued], tile[2, queued] = low, high, inclinations[tilt]
            cells[queued] = cell
            queued += 1
        else:
            results[0, cell] = results[1, cell] = np.nan
        if queued == LANES or cell == last - 1:
            _sum_over_fleet(kernels, tile, fleet, budgets, sums)
            for lane in range(queued):
                mean, squares, largest, excess = sums[0, lane], sums[1, lane], sums[2, lane], sums[3, lane]
                spread = math.sqrt(squares / len(fleet)) if criterion == _SPREAD else 0.0
                value = largest if criterion == _MAX else spread if criterion == _SPREAD else mean * len(fleet)
                results[0, cells[lane]], results[1, cells[lane]] = value, excess
            queued = 0


@compiled
def _sum_over_fleet(kernels: tuple[int, int], tile: Array, fleet: Array, budgets: Array, sums: Array) -> None:
    """For each lane: the terms' mean and squared deviations (by Welford), the largest, and the worst excess."""
    sums.fill(0.0)
    width = fleet.shape[1]
    for member in range(len(fleet)):
        for column in range(width):
            value = fleet[member, column]
            for lane in range(LANES):
                tile[3 + column, lane] = value
        run_until_sure(kernels, tile)
        share, budget = 1 / (member + 1), budgets[member]
        for lane in range(LANES):
            term = tile[4 + width, lane]
            deviation = term - sums[0, lane]
            sums[0, lane] += deviation * share
            sums[1, lane] += deviation * (term - sums[0, lane])
            sums[2, lane] = max(sums[2, lane], term)
            sums[3, lane] = max(sums[3, lane], tile[3 + width, lane] - budget)
