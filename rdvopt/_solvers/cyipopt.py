"""IPOPT through cyipopt, for those who have built their own with other linear solvers."""

import importlib.util
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdvopt._algebra.program import Program
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._solvers.base import Outcome, Solver, Start
from rdvopt._solvers.ipopt import bound_multipliers, has_own_limit, ipopt_options, row_bounds


@dataclass(frozen=True, kw_only=True)
class Cyipopt(Solver, name="cyipopt"):
    """As `Ipopt`, but through the cyipopt package: `pip install "rdvopt[cyipopt]"`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if importlib.util.find_spec("cyipopt") is None:
            raise InputError('The solver cyipopt is not installed: pip install "rdvopt[cyipopt]", or use ipopt.')

    def minimize(self, program: Program, start: Start) -> Outcome:
        import cyipopt

        adapter, (least, most) = _Adapter(program), row_bounds(program)
        problem = cyipopt.Problem(program.size, program.rows, adapter, program.lower, program.upper, least, most)
        for option, value in ipopt_options(self, program, start).items():
            try:
                problem.add_option(option, value)
            except TypeError:
                raise InputError(f"IPOPT refused its option {option} = {value!r}.") from None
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
        )


class _Adapter:
    """The methods that cyipopt calls, under its names."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.iterations = 0
        self.error: BaseException | None = None

    def _at(self, x: Array) -> Program:
        try:
            self._program._visit(x)
        except BaseException as error:  # raised once IPOPT has stopped, since cyipopt passes on only some kinds
            self.error = self.error or error
        return self._program

    def objective(self, x: Array) -> float:
        return self._at(x)._head.item(0)

    def gradient(self, x: Array) -> Array:
        return self._at(x)._gradient

    def constraints(self, x: Array) -> Array:
        return self._at(x)._rows

    def jacobian(self, x: Array) -> Array:
        return self._at(x)._nonzeros

    def jacobianstructure(self) -> Any:
        return self._program._functions.jacobian_pattern

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        program = self._at(x)
        if self.error:
            return np.zeros(len(self.hessianstructure()[0]))
        return program._upper_hessian(x, multipliers, objective_weight)

    def hessianstructure(self) -> Any:
        return self._program._functions.hessian_pattern[::-1]

    def intermediate(self, mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        return self.error is None
