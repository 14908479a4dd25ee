"""The status of a point, and the words for it."""

from dataclasses import dataclass

import numpy as np

from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._algebra.sizes import FEASIBILITY
from rdvopt._arrays import Array
from rdvopt._errors import some_of
from rdvopt._solvers.optimality import GAP, UNCONVERGED_LEAD, Conditions, examine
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
    is_proved: bool = False  # to be infeasible

    def beats(self, other: "Verdict") -> bool:
        if self.is_unbounded != other.is_unbounded and Status.FEASIBLE in (self.status, other.status):
            ran_away, stayed = (self, other) if self.is_unbounded else (other, self)
            return self is (ran_away if ran_away.cost < stayed.cost else stayed)  # that was only a stop on the way
        if self.status.usable != other.status.usable:
            return self.status.usable
        if not self.status.usable:
            if self.is_proved != other.is_proved:
                return self.is_proved
            return (self.status == Status.FAILED, self.violation) < (other.status == Status.FAILED, other.violation)
        share = UNCONVERGED_LEAD if self.status != other.status else 1e-3 * GAP
        margin = share * max(abs(self.cost), abs(other.cost)) + 1e-300
        if abs(self.cost - other.cost) <= margin:
            return self.status == Status.OPTIMAL != other.status
        return self.cost < other.cost


def judge(program: ScaledProgram, x: Array, multipliers: Array | None = None, is_doubted: bool = False) -> Verdict:
    """Optimal, feasible, or else failed: one point cannot show that a program is infeasible.

    It `is_doubted` if a solver has said that it is infeasible.
    """
    x = program.inside(x)
    if not program.is_defined(x):
        return Verdict(program, x, Status.FAILED, f"{undefined_part(program, x)} is NaN or infinite.", np.inf, np.inf)
    runaway = _runaway(program, x)
    weights = program.weights
    program, x = program.recentred(x, is_doubted)
    cost, violation = program.objective(x) / program.weights.item(0), program.worst_excess(x)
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
    if abs(program.objective(x)) < _RUNAWAY**0.5:  # then only the constraints can have sent the others so far
        growth *= program.gradient(x) != 0
    return int(np.argmax(growth)) if growth.max() > _RUNAWAY else None


def nudged(program: ScaledProgram, x: Array) -> Array:
    """A point just beside this one, off any symmetry and any cusp."""
    step = 1e-4 * np.random.default_rng(0).uniform(0.5, 1, program.size)
    return program.inside(np.where(x + step <= program.upper, x + step, x - step))


def undefined_part(program: ScaledProgram, x: Array) -> str:
    if (bad := np.flatnonzero(~np.isfinite(program.constraints(x)))).size:
        return f"Constraint {program.functions.row_name(int(bad[0]))}"
    return "The objective"


def worst_violations(program: ScaledProgram, x: Array) -> str:
    excess, in_si = program.excesses(x), np.abs(program.constraints(x)) / program.weights[1:]
    worst = [row for row in np.argsort(-excess, kind="stable").tolist() if excess[row] > FEASIBILITY]
    return some_of([f"{program.functions.row_name(row)} is off by {in_si[row]:.6g}" for row in worst], 5) + " (in SI)"
