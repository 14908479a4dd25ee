"""The status of a point, and the words for it."""

from dataclasses import dataclass, replace

import numpy as np

from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._arrays import Array
from rdvopt._clock import checkpoint, credit
from rdvopt._errors import some_of
from rdvopt._solvers.optimality import FEASIBILITY, GAP, Conditions, examine
from rdvopt._solvers.status import Status

_RUNAWAY = 1e9  # times its scale


@dataclass(slots=True)
class Verdict:
    """A point of a program, which may be scaled otherwise than the one that was solved, and what it is worth."""

    program: ScaledProgram
    x: Array
    status: Status
    message: str
    cost: float  # unscaled, and to be minimised
    violation: float
    conditions: Conditions | None = None
    way_off: Array | None = None  # a better point, where this one is a saddle or a maximum
    is_unbounded: bool = False

    def beats(self, other: "Verdict") -> bool:
        if self.is_unbounded != other.is_unbounded and Status.FEASIBLE in (self.status, other.status):
            ran_away, stayed = (self, other) if self.is_unbounded else (other, self)
            return self is (ran_away if ran_away.cost < stayed.cost else stayed)  # that was only a stop on the way
        if self.status.usable != other.status.usable:
            return self.status.usable
        if not self.status.usable:
            return (self.status == Status.FAILED, self.violation) < (other.status == Status.FAILED, other.violation)
        # A point that is not converged may owe a small lead to the tolerance on the constraints.
        margin = (100 if self.status != other.status else 1e-3) * GAP * max(abs(self.cost), abs(other.cost)) + 1e-300
        if abs(self.cost - other.cost) <= margin:
            return self.status == Status.OPTIMAL != other.status
        return self.cost < other.cost


def judge(program: ScaledProgram, x: Array, multipliers: Array | None = None) -> Verdict:
    """Optimal, feasible, or else failed: one point cannot show that a program is infeasible."""
    x = program.inside(x)
    if not np.isfinite(program.objective(x) + program.violation(x)):
        return Verdict(program, x, Status.FAILED, f"{undefined_part(program, x)} is NaN or infinite.", np.inf, np.inf)
    runaway = _runaway(program, x)
    weights = program.weights
    program, x = program.recentred(x)
    cost, violation = program.objective(x) / program.weights.item(0), program.violation(x)
    if violation > FEASIBILITY:
        return Verdict(program, x, Status.FAILED, f"Violated: {worst_violations(program, x)}.", cost, violation)
    if multipliers is not None:
        multipliers = multipliers * (weights / program.weights)[1:] * (program.weights[0] / weights[0])
    optimal, conditions, way_off = examine(program, x, multipliers)
    if optimal:
        return Verdict(program, x, Status.OPTIMAL, "Converged.", cost, violation, conditions)
    if runaway is not None:
        name = program.functions.variable_name(runaway)
        message = f"The problem looks unbounded: {name} ran away. Give it bounds, or a scale if it is meant to be huge."
        return Verdict(program, x, Status.FAILED, message, cost, violation, is_unbounded=True)
    message = "The point meets the constraints, but is not shown to be a minimum."
    return Verdict(program, x, Status.FEASIBLE, message, cost, violation, conditions, way_off)


def _runaway(program: ScaledProgram, x: Array) -> int | None:
    """The variable that has grown beyond reason, if one has."""
    if np.abs(x).max() * max(program.scales.max(), 1) <= _RUNAWAY:
        return None
    # A restart rescales what the model left unscaled, so its growth is measured from the guess.
    is_loose = program.functions.unscaled & np.isinf(np.where(x > 0, program.upper, program.lower))
    first_size = np.maximum(np.abs(program.guess), 1 / program.scales)
    growth = np.abs(x) / np.where(is_loose, np.minimum(first_size, 1), 1)
    return int(np.argmax(growth)) if growth.max() > _RUNAWAY else None


def restore(verdict: Verdict) -> Verdict:
    """From a point that violates constraints, find one that does not, or else the least violation nearby."""
    from scipy import optimize

    program, start = verdict.program, nudged(verdict.program, verdict.x)
    free = program.lower < program.upper
    is_equality = np.arange(program.rows) < program.equalities

    def point(moving: Array) -> Array:
        x = start.copy()
        x[free] = moving
        return x

    def excess(moving: Array) -> Array:
        checkpoint()
        rows = program.constraints(point(moving))
        return np.where(is_equality, rows, np.maximum(rows, 0))

    def jacobian(moving: Array) -> object:
        x = point(moving)
        counted = (is_equality | (program.constraints(x) > 0))[:, np.newaxis]
        if program.size * program.rows <= 1e6:
            return np.nan_to_num(program.jacobian(x))[:, free] * counted
        return program.sparse_jacobian(x)[:, free].multiply(counted).tocsr()

    settled = True
    if not np.isfinite(program.violation(start)):
        return verdict
    if free.any():
        credit("scipy:least_squares")
        bounds = program.lower[free], program.upper[free]
        with np.errstate(all="ignore"):
            fit = optimize.least_squares(excess, start[free], jacobian, bounds, ftol=1e-10, xtol=1e-14, gtol=1e-15)
        start, settled = point(fit.x), fit.status > 0
    restored = judge(program, start)
    if restored.status.usable or not settled or not np.isfinite(restored.violation):
        return restored
    message = (
        f"The constraints cannot all be met. At the best compromise: {worst_violations(restored.program, restored.x)}."
    )
    return replace(restored, status=Status.INFEASIBLE, message=message)


def nudged(program: ScaledProgram, x: Array) -> Array:
    """A point just beside this one, off any symmetry and any cusp."""
    step = 1e-4 * np.random.default_rng(0).uniform(0.5, 1, program.size)
    return program.inside(np.where(x + step <= program.upper, x + step, x - step))


def undefined_part(program: ScaledProgram, x: Array) -> str:
    if (bad := np.flatnonzero(~np.isfinite(program.constraints(x)))).size:
        return f"Constraint {program.functions.row_name(int(bad[0]))}"
    return "The objective"


def worst_violations(program: ScaledProgram, x: Array) -> str:
    excess = program.constraints(x)
    excess[: program.equalities] = np.abs(excess[: program.equalities])
    worst = [row for row in np.argsort(-excess, kind="stable").tolist() if excess[row] > FEASIBILITY]
    name, weights = program.functions.row_name, program.weights[1:]
    return some_of([f"{name(row)} is off by {excess[row] / weights[row]:.6g}" for row in worst], 5) + " (in SI)"
