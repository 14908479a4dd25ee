"""Importing this registers rdvopt with Pyomo: `SolverFactory("rdvopt").solve(model, solver="nlopt")`."""

from typing import Any as _Any

import pyomo.environ as _pyo

__all__: list[str] = []


@_pyo.SolverFactory.register("rdvopt", doc="IPOPT, NLopt and SciPy through rdvopt, with no executable")
def _plugin(**options: _Any) -> object:
    from rdvopt._studies.pyomo_plugin import PyomoSolver

    return PyomoSolver(**options)
