"""Importing this registers rdvopt with Pyomo: `SolverFactory("rdvopt").solve(model, solver="nlopt")`."""

from typing import Any

import pyomo.environ as _pyo
from pyomo.opt import SolverResults as _Results

import rdvopt as _rdvopt

__all__: list[str] = []

_CONDITIONS = {"optimal": "optimal", "feasible": "feasible", "infeasible": "infeasible", "failed": "error"}


@_pyo.SolverFactory.register("rdvopt", doc="IPOPT, NLopt and SciPy through rdvopt, with no executable")
class _PyomoSolver:
    """`options` are those of `rdvopt.solver`, and `solver` among them names the back end."""

    name = "rdvopt"

    def __init__(self, solver: Any = "ipopt", options: dict[str, Any] | None = None, **_: Any) -> None:
        self.options = {"solver": solver, **(options or {})}

    def __enter__(self) -> "_PyomoSolver":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(self, model: Any, *, tee: bool = False, options: dict[str, Any] | None = None, **more: Any) -> Any:
        """The results' `rdvopt` holds the whole solution."""
        chosen: dict[str, Any] = self.options | (options or {}) | more | ({"verbose": True} if tee else {})
        solution, results = _rdvopt.solve(model, _rdvopt.solver(chosen.pop("solver"), **chosen)), _Results()
        results.solver.name, results.solver.message = f"rdvopt:{solution.solver}", solution.message
        results.solver.termination_condition = _pyo.TerminationCondition(_CONDITIONS[solution.status])
        results.solver.status = _pyo.TerminationCondition.to_solver_status(results.solver.termination_condition)
        results.__dict__["rdvopt"] = solution
        return results
