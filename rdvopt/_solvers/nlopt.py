"""NLopt's local and global algorithms."""

import weakref
from dataclasses import dataclass
from typing import Any

import nlopt
import numpy as np

from rdvopt._algebra.program import Program
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._arguments import require_count
from rdvopt._arrays import Array
from rdvopt._errors import InputError, suggest
from rdvopt._solvers.base import Outcome, Solver, Start, require_finite_bounds

_ALGORITHMS = [name for name in dir(nlopt) if name[:3] in ("LD_", "LN_", "GD_", "GN_")]
_TAKE_EQUALITIES = {"LD_SLSQP", "LN_COBYLA", "GN_ISRES"}
_TAKE_INEQUALITIES = _TAKE_EQUALITIES | {"LD_MMA", "LD_CCSAQ", "GN_ORIG_DIRECT", "GN_ORIG_DIRECT_L", "GN_AGS"}
_PARAMETERS = (
    *("always_improve", "inner_gradients", "inner_maxeval", "rho_init", "sigma_min", "tolg", "verbosity"),
    *(f"dual_{name}" for name in ("algorithm", "ftol_abs", "ftol_rel", "maxeval", "xtol_abs", "xtol_rel")),
)
_COUNTS = ("maxeval", "population", "vector_storage")
_ENDINGS = {
    nlopt.SUCCESS: "success.",
    nlopt.STOPVAL_REACHED: "the stop value was reached.",
    nlopt.FTOL_REACHED: "the objective stopped changing.",
    nlopt.XTOL_REACHED: "the point stopped changing.",
    nlopt.MAXEVAL_REACHED: "the evaluations ran out.",
    nlopt.MAXTIME_REACHED: "the time ran out.",
}


@dataclass(frozen=True)
class Nlopt(Solver, name="nlopt"):
    """An NLopt algorithm by name, with or without its prefix: `Nlopt("LN_COBYLA")`, `Nlopt("isres")`.

    One that cannot take the model's constraints runs inside NLopt's augmented Lagrangian. `max_iterations` counts
    evaluations. An option `name` goes to `set_name` where NLopt has that, and to `set_param` otherwise.

    Attributes:
        algorithm: Its name.
        seed: For those that draw random numbers.
    """

    algorithm: str = "LD_SLSQP"
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("seed", self.seed or 0)
        wanted = str(self.algorithm).upper().removeprefix("NLOPT_")
        found = [
            name for name in (wanted, *(kind + wanted for kind in ("LD_", "LN_", "GN_", "GD_"))) if name in _ALGORITHMS
        ]
        if not found:
            raise InputError(f"NLopt has no algorithm {self.algorithm!r}. {suggest(wanted, _ALGORITHMS)}")
        object.__setattr__(self, "algorithm", found[0])

    @property
    def name(self) -> str:
        return "nlopt" if self.algorithm == "LD_SLSQP" else f"nlopt:{self.algorithm}"

    def minimize(self, program: Program, start: Start) -> Outcome:
        assert isinstance(program, ScaledProgram)
        if self.algorithm.startswith("G"):
            require_finite_bounds(program, self.name)
            nlopt.srand(self.seed)
        optimizer = self._optimizer(program)
        calls = _Calls(program, optimizer, start.x, self.verbose)
        optimizer.set_min_objective(calls.objective)
        if program.equalities:
            optimizer.add_equality_mconstraint(calls.equalities, [self.tolerance] * program.equalities)
        if count := program.rows - program.equalities:
            optimizer.add_inequality_mconstraint(calls.inequalities, [self.tolerance] * count)
        try:
            x = optimizer.optimize(start.x)
            code = optimizer.last_optimize_result()
            outcome = Outcome(x, _ENDINGS[code], exhausted=code >= nlopt.MAXEVAL_REACHED)
        except nlopt.invalid_argument as error:
            raise InputError(f"{self.name} cannot take this problem or these options: {error}") from None
        except (nlopt.RoundoffLimited, nlopt.ForcedStop, nlopt.runtime_error) as error:
            # SLSQP ends like this when started at the optimum, and then returns no point.
            outcome = Outcome(calls.last, f"it could go no further ({type(error).__name__}).")
        if calls.error:
            raise calls.error
        return outcome

    def _optimizer(self, program: ScaledProgram) -> Any:
        optimizer = self._configured(self.algorithm, program)
        if "MLSL" in self.algorithm or "AUGLAG" in self.algorithm:
            local = "LD_LBFGS" if self.algorithm[1] == "D" else "LN_SBPLX"
            optimizer.set_local_optimizer(self._configured(local, program))
        able = _TAKE_EQUALITIES if program.equalities else _TAKE_INEQUALITIES
        if program.rows and self.algorithm not in able and "AUGLAG" not in self.algorithm:
            inner, optimizer = optimizer, self._configured("AUGLAG", program)
            inner.set_maxeval(max(1, inner.get_maxeval() // 20))  # a global search would spend all on one penalty
            optimizer.set_local_optimizer(inner)
        optimizer.set_lower_bounds(program.lower)
        optimizer.set_upper_bounds(program.upper)
        return optimizer

    def _configured(self, algorithm: str, program: ScaledProgram) -> Any:
        optimizer = nlopt.opt(getattr(nlopt, algorithm), program.size)
        optimizer.set_xtol_abs(self.tolerance)
        if algorithm.startswith("LD"):
            optimizer.set_ftol_rel(self.tolerance * 1e-3)
        optimizer.set_maxeval(int(self.max_iterations or (5000 if self.algorithm[1] == "D" else 50_000)))
        if self.time_limit and "STOGO" in algorithm:  # which does not heed a request to stop
            optimizer.set_maxtime(self.time_limit)
        for option, value in self.options.items():
            _set(optimizer, option, value)
        return optimizer


def _set(optimizer: Any, option: str, value: Any) -> None:
    setters = [name.removeprefix("set_") for name in dir(optimizer) if name.startswith("set_")]
    if option not in (*setters, *_PARAMETERS):
        raise InputError(f"NLopt has no option {option!r}. {suggest(option, [*setters, *_PARAMETERS])}")
    value = value.item() if isinstance(value, np.generic) else value
    try:
        if option in setters:
            getattr(optimizer, f"set_{option}")(value)
        else:
            optimizer.set_param(option, value)
    except (TypeError, OverflowError, ValueError, nlopt.invalid_argument) as error:
        wanted = "a whole number" if option in _COUNTS else "a number, or one for each variable where NLopt allows that"
        reason = str(error) if isinstance(error, nlopt.invalid_argument) and str(error) else f"it takes {wanted}"
        raise InputError(f"NLopt cannot take the option {option} = {value!r}: {reason}.") from None


class _Calls:
    """The program in NLopt's calling convention."""

    def __init__(self, program: ScaledProgram, optimizer: Any, start: Array, verbose: bool) -> None:
        self._program, self._verbose = program, verbose
        self._optimizer = weakref.proxy(optimizer)  # it holds these calls from C, where no collector finds a cycle
        self.last = start
        self.error: BaseException | None = None
        rows, columns = program.functions.jacobian_pattern
        self._split = split = int(np.searchsorted(rows, program.equalities))
        self._places = rows[:split] * program.size + columns[:split]
        self._later_places = (rows[split:] - program.equalities) * program.size + columns[split:]

    def _visit(self, x: Array) -> None:
        try:
            self._program.visit(x)
        except BaseException as error:  # raised once NLopt has stopped, since its wrapper would garble it
            self.error = self.error or error
            self._optimizer.force_stop()

    def objective(self, x: Array, gradient: Array) -> float:
        self._visit(x)
        value, violation = self._program.last_head.tolist()
        if self._verbose:
            print(f"{self._program.evaluations:6d}  objective {value:.12e}  violation {violation:.2e}")
        if gradient.size:
            gradient[:] = self._program.last_gradient
        if value != value:
            return np.inf  # which a line search backs away from
        self.last = x.copy()
        return value

    def equalities(self, values: Array, x: Array, jacobian: Array) -> None:
        self._visit(x)
        values[:] = self._program.last_rows[: self._program.equalities]
        if jacobian.size:
            jacobian.fill(0)
            jacobian.put(self._places, self._program.last_nonzeros[: self._split])

    def inequalities(self, values: Array, x: Array, jacobian: Array) -> None:
        self._visit(x)
        values[:] = self._program.last_rows[self._program.equalities :]
        if jacobian.size:
            jacobian.fill(0)
            jacobian.put(self._later_places, self._program.last_nonzeros[self._split :])
