"""One `solve` for rdvopt's problems and Pyomo's models."""

import dataclasses
from typing import TYPE_CHECKING, Any

from rdvopt._algebra.model import Model
from rdvopt._errors import InputError
from rdvopt._framework.problem import Problem
from rdvopt._framework.result import StoredProblem
from rdvopt._framework.solution import Solution
from rdvopt._solvers.base import Solver

if TYPE_CHECKING:
    from rdvopt._bridge.from_pyomo import Translation


class _Translated(Problem, abstract=True):
    translation: Any

    def formulate(self, model: Model) -> None:
        self.translation.write(model)


def solve(model: Any, solver: str | Solver = "ipopt") -> Solution:
    """Solve a `Problem`, or a continuous Pyomo model.

    A Pyomo model gets a usable point's values, its duals in `model.dual`, and its reduced costs if it has a suffix
    `rc`. Both are the objective's derivatives by the limits. The solution holds each component's values by its name.

    Args:
        model: The problem or the model.
        solver: By name, or as an object with its options.
    """
    if isinstance(model, Problem):
        return model.solve(solver)
    translation, solution = solve_translated(model, solver)
    if solution.status.usable:
        translation.load(translation.point(solution.values, solution.multipliers), ["dual"])
    return solution


def solve_translated(model: Any, solver: str | Solver) -> tuple["Translation", Solution]:
    """Solve a Pyomo model, and leave it as it is."""
    if not hasattr(model, "component_data_objects") or not model.is_constructed():
        raise InputError(f"solve takes a Problem or a concrete Pyomo model, not {type(model).__name__}.")
    from rdvopt._bridge.from_pyomo import Translation

    translation = Translation(model)
    solution = _Translated(translation=translation).solve(solver)
    return translation, dataclasses.replace(solution, _source=StoredProblem("pyomo", {}))
