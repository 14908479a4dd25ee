"""IPOPT, from CasADi's wheel."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.program import Program
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._arrays import Array
from rdvopt._clock import checkpoint
from rdvopt._solvers.base import Outcome, Solver, Start
from rdvopt._solvers.ipopt_options import Options, has_own_limit, ipopt_options, require_accepted


@dataclass(frozen=True, kw_only=True)
class Ipopt(Solver, name="ipopt"):
    """The interior-point method, with exact second derivatives. `options` are IPOPT's own."""

    def minimize(self, program: Program, start: Start) -> Outcome:
        assert isinstance(program, ScaledProgram)
        options = ipopt_options(self, program, start)
        # An iteration of a small model costs little more than a call to Python, so look in rarely if nobody is asking.
        rarely = program.size + program.rows <= 100 and not (self.callback or self.time_limit)
        every = 20 if rarely and not program.functions.contents.applied else 1
        key = ("ipopt", repr(options), every)
        if key not in program.functions.memo:
            program.functions.memo[key] = _Engine(program, options, every)
        outcome = program.functions.memo[key].run(program, start)
        return replace(outcome, exhausted=outcome.exhausted and has_own_limit(self))

    def _check_options(self) -> None:
        require_accepted(self, _trial)


_KINDS = {"is_int": "a whole number", "is_double": "a number", "is_string": 'text, such as "yes"'}


def _trial(options: Options) -> str | None:
    for name, value in options.items():
        kind = _kind_of(name)
        if kind is None:
            return "there is no option of that name."
        if not _is_of_kind(value, kind):
            return f"it takes {_KINDS[kind]}."
    try:
        solver = _tiny_solver(options)
        solver(lbg=1)
    except RuntimeError:
        return ""
    return "" if solver.stats()["return_status"] == "Invalid_Option" else None


def _tiny_solver(options: Options) -> casadi.Function:
    x = casadi.SX.sym("x")
    return casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2, "g": x}, {"ipopt": dict(options), "print_time": False})


@functools.cache
def _kind_of(option: str) -> str | None:
    """CasADi would round 2.5 to an integer in silence. It tells an option's type only by refusing another."""
    try:
        _tiny_solver({option: [0.5, 0.5]})
    except RuntimeError as error:
        return next((kind for kind in _KINDS if kind in str(error)), None)
    return None


def _is_of_kind(value: Any, kind: str) -> bool:
    if kind == "is_string":
        return isinstance(value, str)
    return isinstance(value, int | float) and (kind == "is_double" or value % 1 == 0)


def bound_multipliers(program: ScaledProgram, start: Start) -> Array:
    """Those that balance a warm start's multipliers; positive at an upper bound."""
    pull = program.gradient(start.x) + start.multipliers @ program.sparse_jacobian(start.x)
    return np.where(np.where(pull > 0, start.x - program.lower, program.upper - start.x) < 1e-6, -pull, 0)


def row_bounds(program: ScaledProgram) -> tuple[Array, Array]:
    return np.where(np.arange(program.rows) < program.equalities, 0, -np.inf), np.zeros(program.rows)


class _Engine:
    """One `nlpsol`, kept for every later solve of the model."""

    def __init__(self, program: ScaledProgram, options: dict[str, Any], watch_every: int) -> None:
        self.program = program
        self.error: BaseException | None = None
        self._calls = 0
        self._callbacks: list[_Callback] = []  # CasADi does not keep them alive
        functions, dense = program.functions, casadi.Sparsity.dense
        settings = {
            "ipopt": options,
            "print_time": False,
            "show_eval_warnings": False,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "error_on_fail": False,
            "inputs_check": False,  # it prints warnings; the program has checked the bounds
            "iteration_callback_step": watch_every,
        }
        shapes = [dense(n) for n in (program.size, 1, program.rows, program.size, program.rows, len(functions.data))]
        settings["iteration_callback"] = self._callback("watch", shapes, [dense(1)], self._watch)
        if functions.contents.applied:
            problem, derivatives = self._through_python()
        else:
            problem, derivatives = self._as_algebra()
        checkpoint()
        self._solver = casadi.nlpsol("ipopt", "ipopt", problem, settings | derivatives)
        self._buffer, self._call = self._solver.buffer()
        self._in = {name: np.zeros(self._solver.nnz_in(name)) for name in self._solver.name_in()}
        self._out = {name: np.zeros(self._solver.nnz_out(name)) for name in self._solver.name_out()}
        self._in["lbg"][:], self._in["ubg"][:] = row_bounds(program)
        for index, array in enumerate(self._in.values()):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self._out.values()):
            self._buffer.set_res(index, array.data)

    def run(self, program: ScaledProgram, start: Start) -> Outcome:
        self.program, self.error = program, None
        given = {"x0": start.x, "p": program.data, "lbx": program.lower, "ubx": program.upper}
        if start.multipliers is not None:
            given |= {"lam_g0": start.multipliers, "lam_x0": bound_multipliers(program, start)}
        for name, value in given.items():
            self._in[name][:] = value
        before = program.evaluations
        try:
            self._call()
        except RuntimeError as error:
            raise self.error or error from None
        if self.error:
            raise self.error
        stats = self._buffer.stats()
        calls, self._calls = stats["n_call_nlp_f"] - self._calls, stats["n_call_nlp_f"]  # a buffer never resets them
        program.evaluations = max(program.evaluations, before + calls)
        message = stats["return_status"].replace("_", " ").lower() + "."
        exhausted = stats["return_status"].startswith("Maximum")
        infeasible = stats["return_status"] in ("Infeasible_Problem_Detected", "Restoration_Failed")
        x, multipliers = self._out["x"].copy(), self._out["lam_g"].copy()
        iterations = stats["iter_count"] if 0 <= stats["iter_count"] <= calls else 0  # unset if it ends at once
        return Outcome(x, message, multipliers, iterations, exhausted, infeasible)

    def _watch(self, x: Array, *_: Array) -> list[Any]:
        self.program.visit(x)
        return [self.error is not None]

    def _as_algebra(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """With the derivatives that the judge needs anyway, which CasADi would otherwise work out again."""
        functions = self.program.functions
        (objective, rows), (gradient, jacobian) = functions.scaled, functions.slopes
        rows, (x, data, multipliers) = casadi.densify(rows), functions.second_order.inputs
        return {"x": x, "p": data, "f": objective, "g": rows}, {
            "grad_f": casadi.Function("gradient", [x, data], [casadi.densify(objective), gradient]),
            "jac_g": casadi.Function("jacobian", [x, data], [rows, jacobian]),
            "hess_lag": casadi.Function(
                "hessian", [x, data, multipliers[0], multipliers[1:, :]], functions.second_order.outputs
            ),
        }

    def _through_python(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """A model with blocks: IPOPT gets its numbers from the program."""
        program, dense = self.program, casadi.Sparsity.dense
        functions = program.functions
        point = [dense(program.size), dense(len(functions.data))]
        jacobian, order = functions.first_order.function.sparsity_out(3).transpose()
        order = np.array(order, dtype=np.intp)

        def values(x: Array, _: Array) -> list[Any]:
            return [self.program.objective(x), self.program.last_rows]

        def gradient(x: Array, _: Array) -> list[Any]:
            return [self.program.objective(x), self.program.last_gradient]

        def slopes(x: Array, _: Array) -> list[Any]:
            return [self.program.constraints(x), self.program.last_nonzeros[order]]

        def curvature(x: Array, _: Array, weight: Array, multipliers: Array) -> list[Any]:
            return [self.program.upper_hessian(x, multipliers, weight[0])]

        x, data = casadi.MX.sym("x", program.size), casadi.MX.sym("p", len(functions.data))
        objective, rows = self._callback("values", point, [dense(1), dense(program.rows)], values)(x, data)
        hessian = functions.second_order.function.sparsity_out(0)
        return {"x": x, "p": data, "f": objective, "g": rows}, {
            "grad_f": self._callback("gradient", point, [dense(1), dense(program.size)], gradient),
            "jac_g": self._callback("jacobian", point, [dense(program.rows), jacobian], slopes),
            "hess_lag": self._callback("hessian", [*point, dense(1), dense(program.rows)], [hessian], curvature),
        }

    def _callback(self, name: str, inputs: list[Any], outputs: list[Any], body: Callable[..., list[Any]]) -> Any:
        def guarded(*arguments: Array) -> list[Any]:
            try:
                return body(*arguments)
            except BaseException as error:  # CasADi would print it and carry on; it is raised once IPOPT has stopped
                self.error = self.error or error
                return [1.0 if name == "watch" else np.nan] * len(outputs)

        self._callbacks.append(_Callback(name, inputs, outputs, guarded))
        return self._callbacks[-1]


class _Callback(casadi.Callback):
    def __init__(self, name: str, inputs: list[Any], outputs: list[Any], body: Callable[..., list[Any]]) -> None:
        super().__init__()
        self._inputs, self._outputs, self._body = inputs, outputs, body
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
        values = self._body(*(np.frombuffer(each or b"") for each in arguments))
        for result, value in zip(results, values, strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0
