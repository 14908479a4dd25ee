"""IPOPT through cyipopt, for those who have built their own with other linear solvers."""

import importlib.util
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from rdvopt._algebra.program import Program
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._solvers.base import Outcome, Solver, Start
from rdvopt._solvers.ipopt import bound_multipliers, row_bounds
from rdvopt._solvers.ipopt_options import Options, has_own_limit, ipopt_options, require_accepted

_INVALID_OPTION = -12

_INFEASIBLE = (2, -2)  # of IPOPT's return codes: detected, and a failed restoration


@dataclass(frozen=True, kw_only=True)
class Cyipopt(Solver, name="cyipopt"):
    """As `Ipopt`, but through the cyipopt package: `pip install "rdvopt[cyipopt]"`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if importlib.util.find_spec("cyipopt") is None:
            raise InputError('The solver cyipopt is not installed: pip install "rdvopt[cyipopt]", or use ipopt.')

    def minimize(self, program: Program, start: Start) -> Outcome:
        assert isinstance(program, ScaledProgram)
        import cyipopt

        adapter, (least, most) = _Adapter(program), row_bounds(program)
        problem = cyipopt.Problem(program.size, program.rows, adapter, program.lower, program.upper, least, most)
        for option, value in ipopt_options(self, program, start).items():
            problem.add_option(option, value)
        duals = {}
        if start.multipliers is not None:
            bounds = bound_multipliers(program, start)
            duals = {"lagrange": start.multipliers, "zl": np.maximum(-bounds, 0), "zu": np.maximum(bounds, 0)}
        x, info = problem.solve(start.x, **duals)
        if adapter.error:
            raise adapter.error
        return Outcome(
            x,
            info["status_msg"].decode(),
            info["mult_g"],
            adapter.iterations,
            info["status"] in (-1, -4) and has_own_limit(self),
            info["status"] in _INFEASIBLE,
        )

    def _check_options(self) -> None:
        require_accepted(self, _trial)


def _trial(options: Options) -> str | None:
    import cyipopt

    parabola = SimpleNamespace(
        objective=lambda x: x[0] ** 2,
        gradient=lambda x: 2 * x,
        constraints=lambda x: x,
        jacobian=lambda x: np.ones(1),
        hessian=lambda x, multipliers, weight: np.full(1, 2 * weight),
    )
    problem = cyipopt.Problem(1, 1, parabola, cl=[1.0], cu=[np.inf])
    for option, value in options.items():
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            return 'it takes a number, or text such as "yes".'
        try:
            problem.add_option(option, value)
        except (TypeError, OverflowError):
            return ""
    return "" if problem.solve(np.zeros(1))[1]["status"] == _INVALID_OPTION else None


class _Adapter:
    """The methods that cyipopt calls, under its names."""

    def __init__(self, program: ScaledProgram) -> None:
        self._program = program
        self.iterations = 0
        self.error: BaseException | None = None

    def _at(self, x: Array) -> ScaledProgram:
        try:
            self._program.visit(x)
        except BaseException as error:  # raised once IPOPT has stopped, since cyipopt passes on only some kinds
            self.error = self.error or error
        return self._program

    def objective(self, x: Array) -> float:
        return self._at(x).last_head.item(0)

    def gradient(self, x: Array) -> Array:
        return self._at(x).last_gradient

    def constraints(self, x: Array) -> Array:
        return self._at(x).last_rows

    def jacobian(self, x: Array) -> Array:
        return self._at(x).last_nonzeros

    def jacobianstructure(self) -> Any:
        return self._program.functions.jacobian_pattern

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        program = self._at(x)
        if self.error:
            return np.zeros(len(self.hessianstructure()[0]))
        return program.upper_hessian(x, multipliers, objective_weight)

    def hessianstructure(self) -> Any:
        return self._program.functions.hessian_pattern[::-1]

    def intermediate(self, mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        return self.error is None
