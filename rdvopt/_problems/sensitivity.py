"""How an optimum changes with an input."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._inputs import field_at

if TYPE_CHECKING:
    from rdvopt._problems.solution import Solution


def sensitivity(solution: "Solution", field: str) -> float:
    """By the envelope theorem: the change in the Lagrangian, with the variables and the multipliers held.

    Where other inputs give another model, as in a problem that is solved in stages, it is solved again.
    """
    from rdvopt._problems.problem import Problem

    problem = solution.problem
    if solution.status != "optimal":
        raise InputError(f"Only an optimum has a sensitivity, and this solution is {solution.status}.")
    try:
        value = field_at(problem, field)
    except (AttributeError, LookupError, ValueError):
        value = None
    if isinstance(value, tuple) and len(value) == 2 and value[0] == value[1]:  # a range that was given as one value
        value = value[0]
    if not isinstance(value, float | Epoch):
        raise InputError(f"{field}: a sensitivity needs a dotted field that holds one real number or an epoch.")
    size = 0.0 if isinstance(value, Epoch) else abs(value)

    def heights(share: float, height: Callable[[Problem], float | None]) -> dict[float, float]:
        """On both sides, or on one side and here if the input is at the end of its range."""
        step = 1.0 if isinstance(value, Epoch) else share * (size or 1)
        found: dict[float, float] = {}
        for change in (step, -step, 0.0):
            with contextlib.suppress(InputError):
                if len(found) < 2 and (there := height(problem.replace({field: value + change}))) is not None:
                    found[change] = there
        return found

    found = {}
    if type(problem).solve is Problem.solve:
        share = 1e-9 if size and any(problem._program()._functions.stages) else 1e-6  # inside a rounded kink
        found = heights(share, lambda other: _lagrangian(other, solution))
    if len(found) < 2:
        found = heights(1e-4, lambda other: other.solve().objective)
    if len(found) < 2:
        raise InputError(f"{field}: the problem has no solution on either side of this value.")
    (one, first), (other_change, second) = found.items()
    return (first - second) / (one - other_change)


def _lagrangian(problem: Any, solution: "Solution") -> float | None:
    """None if the input has changed what the model is made of."""
    program = problem._program()
    functions = program._functions
    sizes = {name: part.stop - part.start for name, part in (functions.variables | functions.constraints).items()}
    if sizes != {name: np.size(each) for name, each in solution.multipliers.items()}:
        return None
    program = program._choosing({name: solution[name] for name in functions.choices})
    point = np.concatenate([np.ravel(solution[name]) for name in functions.variables])
    prices = np.concatenate([np.ravel(solution.multipliers[name]) for name in functions.variables])
    x = point / program._scales
    residuals = program._by_constraint(program.constraints(x) / program._weights[1:])
    limits = np.where(prices > 0, program.upper, np.where(prices < 0, program.lower, x)) * program._scales
    penalty = sum(np.vdot(solution.multipliers[name], rows) for name, rows in residuals.items())
    penalty += prices @ (point - limits)
    return functions.objective.sign * (program.objective(x) / program._weights[0] + penalty)
