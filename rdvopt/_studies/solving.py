"""One `solve` for rdvopt's problems and Pyomo's models."""

import dataclasses
from typing import Any

import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._errors import InputError
from rdvopt._problems.problem import Problem
from rdvopt._problems.solution import Solution
from rdvopt._problems.storage import StoredProblem
from rdvopt._solvers.base import Solver


class _Translated(Problem, abstract=True):
    translation: Any

    def formulate(self, model: Model) -> None:
        self.translation.write(model)


def solve(model: Any, solver: str | Solver = "ipopt") -> Solution:
    """Solve a `Problem`, or a continuous Pyomo model.

    A Pyomo model gets a usable point's values, its duals in `model.dual`, and its reduced costs if it has a suffix
    `rc`. Both are the objective's derivatives by the limits. The solution holds each component's values by its name.
    """
    if isinstance(model, Problem):
        return model.solve(solver)
    if not hasattr(model, "component_data_objects") or not model.is_constructed():
        raise InputError(f"solve takes a Problem or a concrete Pyomo model, not {type(model).__name__}.")
    import pyomo.environ as pyo

    from rdvopt._bridge.from_pyomo import Translation

    translation = Translation(model)
    solution = _Translated(translation=translation).solve(solver)
    if solution.status.usable:
        if model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        for name, variables in translation.variables.items():
            values, prices = (np.ravel(each[name]).tolist() for each in (solution.values, solution.multipliers))
            for variable, value, price in zip(variables, values, prices, strict=True):
                variable.set_value(value, skip_validation=True)
                if isinstance(model.component("rc"), pyo.Suffix):
                    model.rc[variable] = -translation.sense * price
        for name, rows in translation.rows.items() if isinstance(model.dual, pyo.Suffix) else ():
            model.dual.update((constraint, 0.0) for constraint, _ in rows)
            for (constraint, sign), price in zip(rows, np.ravel(solution.multipliers[name]).tolist(), strict=True):
                model.dual[constraint] += translation.sense * sign * price
    return dataclasses.replace(solution, _source=StoredProblem("pyomo", {}))
