"""Is a feasible point a local minimum? First-order conditions, then an honest attempt to beat it."""

from dataclasses import dataclass

import numpy as np

from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._algebra.sizes import FEASIBILITY
from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._solvers.fitting import dense_fit, sparse_fit
from rdvopt._solvers.tangents import MOST_DENSE, Tangents

STATIONARITY = 1e-5  # of the Lagrangian's gradient, relative to the objective and its gradient
GAP = 1e-7  # the share of the objective that a nearby point may gain on a minimum
UNCONVERGED_LEAD = 100 * GAP  # what a point that is not converged may owe to the tolerance on the constraints
_SLACK_GAP = 1e-6  # as `GAP`, for closing up to the constraints, which an interior-point method stops short of
_NEAR = 1e-3  # a constraint this close to its limit may carry a multiplier
_NEWTON_STEPS = 8
_FLAT_AXES = 6


@dataclass(slots=True)
class Conditions:
    """Multipliers for the rows and for the bounds (positive at an upper one), and how well they balance."""

    rows: Array
    bounds: Array
    stationarity: float
    slack_gain: float

    @property
    def hold(self) -> bool:
        return self.stationarity <= STATIONARITY and self.slack_gain <= _SLACK_GAP


def examine(program: ScaledProgram, x: Array, multipliers: Array | None) -> tuple[bool, Conditions, Array | None]:
    """Whether the point is a minimum, its conditions, and a way off it if it only looked like one.

    A line search sees nothing below rounding error, so a good solver can stop where the gradient is not yet small
    but nothing is left to gain. Such a point passes if Newton's method reaches the conditions without gaining.
    """
    first = conditions = _conditions(program, x, multipliers)
    if first.slack_gain > _SLACK_GAP or not np.isfinite(first.stationarity):
        return first.hold, first, None
    size, gained = program.objective_size(x), 0.0
    for _ in range(_NEWTON_STEPS):
        if is_over() and not first.hold:
            break
        tangents = _tangents(program, x, conditions)
        step, promise, flat = _newton_step(tangents, conditions)
        if conditions.hold and promise <= GAP * size:
            if (lower := _along_flat_axes(tangents, flat, conditions, size)) is not None:
                return False, first, lower
            break
        if promise < np.inf and (np.abs(step) <= 1e-12 + 1e-15 * program.magnitudes(x)).all():
            return True, conditions, None  # as near as floating point can get
        if not (found := _line_search(tangents, step, conditions, size)):
            break
        x, gain = found
        gained += gain
        if gained > GAP * size:
            return False, first, x if first.hold else None
        conditions = _conditions(program, x, None)
    return (True, conditions, None) if conditions.hold else (first.hold, first, None)


def _conditions(program: ScaledProgram, x: Array, multipliers: Array | None) -> Conditions:
    """With the solver's multipliers if they do the job, or else with the best that there are."""
    if multipliers is not None:
        signed = np.maximum(multipliers, 0)
        signed[: program.equalities] = multipliers[: program.equalities]
        if (conditions := _balance(program, x, signed)).hold:
            return conditions
    return _balance(program, x, _fit_multipliers(program, x))


def _balance(program: ScaledProgram, x: Array, multipliers: Array) -> Conditions:
    gradient, size = program.gradient(x), program.objective_size(x)
    rows, columns = program.functions.jacobian_pattern
    pull = gradient + np.bincount(columns, program.last_nonzeros * multipliers[rows], program.size)
    room = np.where(pull > 0, x - program.lower, program.upper - x)
    bounds = np.where(room <= _NEAR, -pull, 0)
    reach = np.maximum(np.abs(x), 1)
    slack = np.maximum(-program.last_rows[program.equalities :], 0)
    slack_gain = slack @ multipliers[program.equalities :] + np.abs(bounds) @ np.minimum(room, _NEAR)
    stationarity = np.abs((pull + bounds) * reach).max() / max(
        size, np.abs(gradient * reach)[bounds == 0].max(initial=0)
    )
    return Conditions(multipliers, bounds, float(stationarity), float(slack_gain / program.slack_size(x)))


def _fit_multipliers(program: ScaledProgram, x: Array) -> Array:
    """Least squares for the multipliers of the constraints and bounds that are near, with their signs kept."""
    slack, multipliers = -program.constraints(x), np.zeros(program.rows)
    slack[: program.equalities] = 0
    near = np.flatnonzero(slack <= _NEAR)
    if not near.size or not np.isfinite(program.last_nonzeros.sum() + program.last_gradient.sum()):
        return multipliers
    low, high = np.flatnonzero(x - program.lower <= _NEAR), np.flatnonzero(program.upper - x <= _NEAR)
    # The last equation makes slack cost something, so that of two constraints the nearer carries the load.
    slacks = np.maximum(np.concatenate([slack[near], (x - program.lower)[low], (program.upper - x)[high]]), 0)
    target = np.append(-program.last_gradient, 0)
    if program.size <= MOST_DENSE:
        identity = np.eye(program.size)
        normals = np.concatenate([program.jacobian(x)[near], -identity[low], identity[high]])
        fit = dense_fit(np.concatenate([normals.T, slacks[np.newaxis]]), target, program.equalities)
    else:
        from scipy import sparse

        unit = sparse.eye_array(program.size, format="csr")
        normals = sparse.vstack([program.sparse_jacobian(x)[near], -unit[low], unit[high]])
        fit = sparse_fit(sparse.vstack([normals.T, slacks]), target, program.equalities)
    multipliers[near] = fit[: len(near)]
    return multipliers


def _tangents(program: ScaledProgram, x: Array, conditions: Conditions) -> Tangents:
    least = 1e-9 * program.objective_size(x)
    rows = (conditions.rows > least) & (program.last_rows >= -_NEAR)
    rows[: program.equalities] = True
    return Tangents.at(program, x, rows, (np.abs(conditions.bounds) <= least) & (program.lower < program.upper))


def _newton_step(tangents: Tangents, conditions: Conditions) -> tuple[Array, float, Array]:
    """A step along the binding constraints, downhill also where the curvature is not positive.

    Also what it promises to gain, and a row for each direction that has no curvature to speak of.
    """
    program, x = tangents.program, tangents.x
    basis, hessian = tangents.curvature(conditions.rows)
    if not basis.shape[1]:
        return np.zeros(program.size), 0.0 if conditions.hold else np.inf, basis.T
    curvatures, axes = np.linalg.eigh(hessian if np.isfinite(hessian.sum()) else np.zeros_like(hessian))
    slopes, reach = program.gradient(x) @ basis @ axes, max(1, np.abs(x).max())
    if curvatures[0] < 0:
        reach = np.where(curvatures < -1e-13 * np.abs(curvatures).max(), program.farthest(x, (basis @ axes).T), reach)
    curved = curvatures > 1e-13 * abs(curvatures[-1])
    lengths = np.where(curved, -slopes / np.where(curved, curvatures, 1), np.where(slopes > 0, -reach, reach))
    gains = -slopes * lengths - curvatures * lengths**2 / 2
    lengths[~curved & (gains <= GAP * program.objective_size(x) / len(gains))] = 0
    return basis @ axes @ lengths, float(gains.sum()), (basis @ axes).T[~curved]


def _along_flat_axes(tangents: Tangents, axes: Array, conditions: Conditions, size: float) -> Array | None:
    """A clearly better point where two derivatives say nothing, as at an inflection.

    A model with blocks or rounded kinks is left out: it is flat wherever a burn vanishes, and dear to probe.
    """
    functions = tangents.program.functions
    if functions.contents.applied or any(functions.stages):
        return None
    found = (_line_search(tangents, axis, conditions, size, least=GAP * size, lengths=3) for axis in axes[:_FLAT_AXES])
    return next((each[0] for each in found if each), None)


def _line_search(
    tangents: Tangents, step: Array, conditions: Conditions, size: float, least: float = 0, lengths: int = 16
) -> tuple[Array, float] | None:
    """A feasible point along the step, either way, that is no worse than rounding error; and what it gains."""
    program, x, rows = tangents.program, tangents.x, tangents.rows
    held, weights = program.constraints(x)[rows], conditions.rows[rows]
    before = program.objective(x) + weights @ held
    for length in (sign * 0.25**k for k in range(lengths) for sign in (1, -1)):
        trial = program.inside(x + length * step)
        for _ in range(3 if rows.any() else 0):  # back onto the binding constraints, which may be curved
            drift = np.nan_to_num(program.constraints(trial)[rows] - held, posinf=0, neginf=0)
            trial[tangents.free] -= tangents.undoing(drift)
            trial = program.inside(trial)
        if program.worst_excess(trial) <= FEASIBILITY and not np.array_equal(trial, x):
            gain = before - program.objective(trial) - weights @ program.last_rows[rows]
            if gain > (-1e-13 * size if length > 0 and not conditions.hold else least):
                return trial, float(gain)
    return None
