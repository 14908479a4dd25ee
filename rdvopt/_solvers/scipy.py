"""SciPy's `minimize` methods and global searches."""

import traceback
import warnings
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import optimize

from rdvopt._algebra.program import Program
from rdvopt._arguments import require_count
from rdvopt._arrays import Array
from rdvopt._errors import InputError, suggest
from rdvopt._native.blas import blas_threads_for
from rdvopt._solvers.base import Outcome, Solver, Start, require_finite_bounds

_CONSTRAINED = ("SLSQP", "trust-constr", "COBYLA", "COBYQA", "differential_evolution", "shgo")
_BOUNDED = ("L-BFGS-B", "TNC", "Nelder-Mead", "Powell", "dual_annealing", "direct")
_UNBOUNDED = ("BFGS", "CG", "Newton-CG", "trust-ncg", "trust-krylov", "trust-exact")
_GLOBAL = ("differential_evolution", "shgo", "dual_annealing", "direct")
_DERIVATIVE_FREE = ("COBYLA", "COBYQA", "Nelder-Mead", "Powell")
_NEED_ROOM = ("COBYLA", "COBYQA", "dual_annealing", "direct")  # these mishandle a variable with equal bounds
_METHODS = {name.lower().replace("_", "-"): name for name in (*_CONSTRAINED, *_BOUNDED, *_UNBOUNDED)}


@dataclass(frozen=True)
class Scipy(Solver, name="scipy"):
    """A method of `scipy.optimize.minimize`, or `differential_evolution`, `shgo`, `dual_annealing` or `direct`.

    `options` are the method's options, or the global search's keyword arguments.

    Attributes:
        method: Its name.
        seed: For the global searches.
    """

    method: str = "SLSQP"
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("seed", self.seed or 0)
        if (method := _METHODS.get(str(self.method).lower().replace("_", "-"))) is None:
            raise InputError(f"SciPy has no method {self.method!r}. {suggest(str(self.method), _METHODS.values())}")
        object.__setattr__(self, "method", method)

    @property
    def name(self) -> str:
        return "scipy" if self.method == "SLSQP" else f"scipy:{self.method}"

    def minimize(self, program: Program, start: Start) -> Outcome:
        bounded = np.isfinite(program.lower).any() or np.isfinite(program.upper).any()
        if (program.rows and self.method not in _CONSTRAINED) or (bounded and self.method in _UNBOUNDED):
            what = "constraints" if program.rows else "bounds"
            raise InputError(f"{self.name} cannot take this model's {what}. Use one of {', '.join(_CONSTRAINED)}.")
        if self.method in _GLOBAL and not isinstance(program, _FreeVariables):
            require_finite_bounds(program, self.name)
        if self.method in _NEED_ROOM and (program.lower == program.upper).any():
            free = _FreeVariables(program)
            outcome = self.minimize(cast(Program, free), Start(start.x[free.is_free]))
            return replace(outcome, x=free.whole(outcome.x))
        with warnings.catch_warnings(), np.errstate(all="ignore"), blas_threads_for(program.size):
            warnings.simplefilter("default" if self.verbose else "ignore")
            warnings.filterwarnings("error", "Unknown solver options")
            try:
                result = self._search(program, start) if self.method in _GLOBAL else self._descend(program, start)
            except optimize.OptimizeWarning as warning:
                raise InputError(f"{self.name}: {warning}.") from None
            except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
                if not self.options or _came_from_the_model(error):
                    raise
                raise InputError(f"{self.name} cannot take the options {dict(self.options)}: {error}.") from None
        iterations = int(result.get("nit", result.get("nfev", 0)))
        message = str(result.message if isinstance(result.message, str) else result.message[0]).rstrip(".") + "."
        exhausted = not result.success and any(word in message.lower() for word in ("limit", "maximum", "maxfun"))
        return Outcome(start.x if result.x is None else result.x, message, iterations=iterations, exhausted=exhausted)

    def _descend(self, program: Program, start: Start) -> Any:
        arguments: dict[str, Any] = {"method": self.method, "constraints": self._constraints(program)}
        options: dict[str, Any] = {"maxfun" if self.method == "TNC" else "maxiter": int(self.max_iterations or 3000)}
        if self.verbose:
            options["disp"] = True
        if self.method == "trust-constr" and (program.rows or np.isfinite([program.lower, program.upper]).any()):
            options["gtol"] = 0  # it would stop on this with the barrier still high
        if self.method not in _UNBOUNDED:
            arguments["bounds"] = optimize.Bounds(program.lower, program.upper)
        if self.method not in _DERIVATIVE_FREE:
            arguments["jac"] = program.gradient
        if self.method.startswith(("trust", "Newton")):
            hessian = program.sparse_hessian if self.method == "trust-constr" else program.hessian
            arguments["hess"] = lambda x: hessian(x, np.zeros(program.rows))
        # These two stop on the change in the objective, which goes as the square of the distance left.
        tolerance = self.tolerance * (1e-4 if self.method in ("SLSQP", "L-BFGS-B") else 1)
        return optimize.minimize(
            _finite(program), start.x, tol=tolerance, options=options | dict(self.options), **arguments
        )

    def _search(self, program: Program, start: Start) -> Any:
        arguments: dict[str, Any] = {}
        if self.method in ("differential_evolution", "dual_annealing"):
            arguments |= {"rng": self.seed, "x0": np.clip(start.x, program.lower + 1e-12, program.upper - 1e-12)}
        if self.method == "differential_evolution":
            arguments |= {"tol": self.tolerance, "atol": self.tolerance, "polish": False, "disp": self.verbose}
        if self.max_iterations:
            arguments["iters" if self.method == "shgo" else "maxiter"] = int(self.max_iterations)
        if program.rows:
            arguments["constraints"] = self._constraints(program)
        box = optimize.Bounds(program.lower, program.upper)
        return getattr(optimize, self.method)(_finite(program), box, **arguments | dict(self.options))

    def _constraints(self, program: Program) -> list[Any]:
        if not program.rows:
            return []
        if self.method in ("SLSQP", "shgo"):
            parts = {"eq": slice(program.equalities), "ineq": slice(program.equalities, None)}
            return [
                {
                    "type": kind,
                    "fun": lambda x, rows=rows: -program.constraints(x)[rows],
                    "jac": lambda x, rows=rows: -program.jacobian(x)[rows],
                }
                for kind, rows in parts.items()
                if range(program.rows)[rows]
            ]
        width = 1e-7 if self.method == "differential_evolution" else 0.0  # no random point meets an equality exactly
        is_equality = np.arange(program.rows) < program.equalities
        limits = np.where(is_equality, -width, -np.inf), np.where(is_equality, width, 0)

        def curvature(x: Array, multipliers: Array) -> Any:
            return program.sparse_hessian(x, multipliers, objective_weight=0)

        return [optimize.NonlinearConstraint(program.constraints, *limits, jac=program.sparse_jacobian, hess=curvature)]


class _FreeVariables:
    """A program without its fixed variables, as far as a method that takes no derivatives reads one."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.is_free = program.lower < program.upper
        self.lower, self.upper = program.lower[self.is_free], program.upper[self.is_free]
        self.size, self.rows, self.equalities = len(self.lower), program.rows, program.equalities

    def whole(self, free: Array) -> Array:
        x = self._program.lower.copy()
        x[self.is_free] = free
        return x

    def objective(self, free: Array) -> float:
        return self._program.objective(self.whole(free))

    def constraints(self, free: Array) -> Array:
        return self._program.constraints(self.whole(free))

    def sparse_jacobian(self, free: Array) -> Any:
        return self._program.sparse_jacobian(self.whole(free))[:, self.is_free]


def _came_from_the_model(error: Exception) -> bool:
    """As from a user's block or callback, whose errors are theirs to see whole."""
    return any(isinstance(frame.f_locals.get("self"), Program) for frame, _ in traceback.walk_tb(error.__traceback__))


def _finite(program: Program) -> Any:
    """The objective, with NaN as a wall that a line search backs away from."""

    def objective(x: Array) -> float:
        value = program.objective(x)
        return value if value == value else 1e30

    return objective
