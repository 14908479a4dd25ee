"""How an optimum changes with an input."""

import contextlib
from collections.abc import Callable

import numpy as np

from rdvopt._epochs import Epoch
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._framework.building import program_as_posed
from rdvopt._framework.design import Posing, Question, is_recipe, score_of
from rdvopt._framework.result import Result
from rdvopt._inputs import field_at


def sensitivity(solution: Result, field: str) -> float:
    """By the envelope theorem: the change in the Lagrangian, with the design, the variables and the multipliers held.

    Where another input gives a model of another shape, the problem is solved again.
    """
    problem = solution.problem
    if solution.status != "optimal" and not (solution.status.usable and _is_by_a_recipe(solution)):
        raise InputError(f"Only an optimum has a sensitivity, and this solution is {solution.status}.")
    value = _value_of(problem, field)
    size = 0.0 if isinstance(value, Epoch) else abs(value)
    if solution._posing is None:  # a stored solution has lost its design
        solution = problem.solve(start=solution)
    posing = solution._posing or Posing()

    def slope(share: float, height: Callable[[Question], float | None]) -> float | None:
        """Between both sides, or between one side and here if the input is at the end of its range."""
        step = 1.0 if isinstance(value, Epoch) else share * (size or 1)
        found: dict[float, float] = {}
        for change in (step, -step, 0.0):
            with contextlib.suppress(InputError, InfeasibleError):
                if len(found) < 2 and (there := height(problem.replace({field: value + change}))) is not None:
                    found[change] = there
        if len(found) < 2:
            return None
        (one, first), (other, second) = found.items()
        return (first - second) / (one - other)

    if score_of(posing.design) is not None:
        return 0.0
    functions = program_as_posed(problem, posing).functions
    has_kinks = size and any(functions.stages) and not functions.accuracy
    found = slope(1e-9 if has_kinks else 1e-6, lambda other: _lagrangian(other, posing, solution))
    if found is None:
        found = slope(1e-4, lambda other: other.solve(start=solution).objective)  # type: ignore[attr-defined]
    if found is None:
        raise InputError(f"{field}: the problem has no solution on either side of this value.")
    return found


def _is_by_a_recipe(solution: Result) -> bool:
    return is_recipe((solution if solution._posing else solution.problem.solve(start=solution)).design)


def _value_of(problem: Question, field: str) -> float | Epoch:
    try:
        value = field_at(problem, field)
    except (AttributeError, LookupError, ValueError):
        value = None
    if isinstance(value, tuple) and len(value) == 2 and value[0] == value[1]:  # a range that was given as one value
        value = value[0]
    if not isinstance(value, float | Epoch):
        raise InputError(f"{field}: a sensitivity needs a dotted field that holds one real number or an epoch.")
    return value


def _lagrangian(problem: Question, posing: Posing, solution: Result) -> float | None:
    """None if the input has changed what the model is made of."""
    program = program_as_posed(problem, posing)
    functions = program.functions
    sizes = {name: part.stop - part.start for name, part in (functions.variables | functions.constraints).items()}
    if sizes != {name: np.size(each) for name, each in solution.multipliers.items()}:
        return None
    program = program.choosing({name: solution.values[name] for name in functions.choices})
    point = np.concatenate([np.ravel(solution.values[name]) for name in functions.variables])
    of_bounds = np.concatenate([np.ravel(solution.multipliers[name]) for name in functions.variables])
    x = program.from_si(point)
    residuals = program.by_constraint(program.constraints(x) / program.weights[1:])
    limits = program.in_si(np.where(of_bounds > 0, program.upper, np.where(of_bounds < 0, program.lower, x)))
    penalty = sum(np.vdot(solution.multipliers[name], rows) for name, rows in residuals.items())
    penalty += of_bounds @ (point - limits)
    return functions.objective.sign * (program.objective(x) / program.weights[0] + penalty)
