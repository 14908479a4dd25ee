"""How an optimum changes with an input."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._inputs import field_at

if TYPE_CHECKING:
    from rdvopt._problems.solution import Solution


def sensitivity(solution: "Solution", field: str) -> float:
    """By the envelope theorem: the change in the Lagrangian, with the variables and the multipliers held.

    A problem that is solved in stages builds another model for other inputs, so there it is solved again.
    """
    from rdvopt._problems.problem import Problem

    problem = solution.problem
    if solution.status != "optimal":
        raise InputError(f"Only an optimum has a sensitivity, and this solution is {solution.status}.")
    try:
        value = field_at(problem, field)
    except (AttributeError, LookupError, ValueError):
        value = None
    if not isinstance(value, float | Epoch):
        raise InputError(f"{field}: a sensitivity needs a dotted field that holds one real number or an epoch.")
    staged = type(problem).solve is not Problem.solve
    share = 1e-4 if staged else 1e-9 if any(problem._program()._functions.stages) else 1e-6  # inside a rounded kink
    step = 1.0 if isinstance(value, Epoch) else share * abs(value) or 1e-6
    found: dict[float, float] = {}
    for change in (step, -step, 0.0):
        if len(found) < 2:
            try:
                other = problem.replace({field: value + change})
            except InputError:  # the input is at the end of its range
                continue
            if (height := other.solve().objective if staged else _lagrangian(other, solution)) is not None:
                found[change] = height
    if len(found) < 2:
        raise InputError(f"{field}: the problem has no solution on either side of this value.")
    (one, first), (other_change, second) = found.items()
    return (first - second) / (one - other_change)


def _lagrangian(problem: Any, solution: "Solution") -> float:
    program = problem._program()
    functions = program._functions
    program = program._choosing({name: solution[name] for name in functions.choices})
    point, prices = (
        np.concatenate([np.ravel(each[name]) for name in functions.variables])
        for each in (solution, solution.multipliers)
    )
    if len(point) != program.size:
        raise InputError("The model changes its size with this input, so its multipliers say nothing about it.")
    x = point / program._scales
    residuals = program._by_constraint(program.constraints(x) / program._weights[1:])
    limits = np.where(prices > 0, program.upper, np.where(prices < 0, program.lower, x)) * program._scales
    penalty = sum(np.vdot(solution.multipliers[name], rows) for name, rows in residuals.items())
    penalty += prices @ (point - limits)
    return functions.objective.sign * (program.objective(x) / program._weights[0] + penalty)
