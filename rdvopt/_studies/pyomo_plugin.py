"""rdvopt as one of Pyomo's solvers, called as its users call the others."""

import contextlib
import dataclasses
import io
import re
import shlex
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.tee import TeeStream, capture_output
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults

from rdvopt._arguments import require_flag
from rdvopt._bridge.from_pyomo import Point, Translation
from rdvopt._errors import InputError
from rdvopt._files.writing import require_writable, whole_file
from rdvopt._framework.solution import Solution
from rdvopt._solvers import base
from rdvopt._solvers.status import Status
from rdvopt._studies.solving import solve_translated

_OUR_NAMES = {"max_iter": "max_iterations", "tol": "tolerance"}
_OUR_NAMES |= dict.fromkeys(("timelimit", "max_cpu_time", "max_wall_time"), "time_limit")
# These are about the files by which Pyomo talks to an executable. There are none here, and values always are a start.
_ABOUT_FILES = {"keepfiles", "symbolic_solver_labels", "solnfile", "io_options", "file_determinism", "report_timing"}
_ABOUT_FILES |= {"export_defined_variables", "warmstart", "solver_io", "executable", "validate", "halt_on_ampl_error"}
_CONDITIONS = {
    Status.OPTIMAL: pyo.TerminationCondition.optimal,
    Status.FEASIBLE: pyo.TerminationCondition.feasible,
    Status.INFEASIBLE: pyo.TerminationCondition.infeasible,
    Status.FAILED: pyo.TerminationCondition.error,
}


class PyomoSolver:
    """`options` are those of `rdvopt.solver` and the back end's own. `solver` among them names the back end."""

    name = "rdvopt"

    def __init__(self, solver: Any = "ipopt", options: Mapping[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**{"solver": solver, **more, **(options or {})})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", sys.modules["rdvopt"].__version__)))

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(_parsed(options))

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: str | Mapping[str, Any] | None = None,
        options_string: str = "",
        load_solutions: bool = True,
        logfile: str | Path | None = None,
        suffixes: Iterable[str] = (),
        **more: Any,
    ) -> SolverResults:
        """Solve a model. The results' `rdvopt` holds the whole solution.

        Args:
            model: A continuous, concrete Pyomo model.
            tee: Whether to print the back end's log.
            options: For this solve, beside those of the solver.
            options_string: The same as text, as in "max_iter=50 tol=1e-8".
            load_solutions: Whether the point goes into the model now, or by `model.solutions.load_from(results)`.
            logfile: Where to write the back end's log.
            suffixes: Patterns of further suffixes to fill: `rc`, `ipopt_zL_out` or `ipopt_zU_out`.
            more: `timelimit`, or any option.
        """
        require_flag("tee", tee)
        require_flag("load_solutions", load_solutions)
        layers = (self.options, _parsed(options or {}), _parsed(options_string), more)
        solver = _solver(layers, verbose=bool(tee or logfile))
        if logfile:
            require_writable(Path(logfile).parent)
        with contextlib.ExitStack() as stack:
            log = io.StringIO()
            if logfile:
                stack.enter_context(capture_output(TeeStream(log, *[sys.stdout] * bool(tee)), capture_fd=True))
            translation, solution = solve_translated(model, solver)
        if logfile:
            with whole_file(Path(logfile)) as draft:
                draft.write_text(f"{log.getvalue()}\n{solution}\n", encoding="utf-8")
        results = _results(translation, solution)
        if solution.status.usable:
            point = translation.point(solution.values, solution.multipliers)
            if load_solutions:
                patterns = [suffixes] if isinstance(suffixes, str) else list(suffixes)
                asked = [name for name in point.suffixes(1) if any(re.fullmatch(each, name) for each in patterns)]
                translation.load(point, ["dual", *asked])
            else:
                _add_point(results, translation, point, solution)
        return results


def _parsed(options: str | Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(options, str):
        return dict(options)
    pairs = [each.partition("=") for each in shlex.split(options)]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f'options: write them as in "max_iter=50 tol=1e-8", not {options!r}.')
    return {name: value for name, _, value in pairs}


def _solver(layers: Iterable[Mapping[str, Any]], verbose: bool) -> base.Solver:
    """From layers of options, of which the later win."""
    chosen: dict[str, Any] = {}
    for layer in layers:
        given = {name: _typed(value) for name, value in layer.items() if name not in _ABOUT_FILES and value is not None}
        chosen |= {_OUR_NAMES.get(name, name): value for name, value in given.items()}
    solver = base.solver(chosen.pop("solver", "ipopt"))
    common = {each.name: chosen.pop(each.name) for each in dataclasses.fields(solver) if each.name in chosen}
    common["options"] = {**common.get("options", solver.options), **chosen}
    return solver.replace(**common | ({"verbose": True} if verbose else {}))


def _typed(value: Any) -> Any:
    """Pyomo sends options to an executable as text, so its users often write numbers as text too."""
    for kind in (int, float) if isinstance(value, str) else ():
        with contextlib.suppress(ValueError):
            return kind(value)
    return value


def _results(translation: Translation, solution: Solution) -> SolverResults:
    results = SolverResults()
    condition = pyo.TerminationCondition.unbounded if solution._is_unbounded else _CONDITIONS[solution.status]
    results.solver.name = f"rdvopt:{solution.solver}"
    results.solver.message = solution.message
    results.solver.termination_condition = condition
    results.solver.status = pyo.TerminationCondition.to_solver_status(condition)
    results.solver.time = results.solver.wallclock_time = solution.solve_time
    results.problem.number_of_variables = sum(map(len, translation.variables.values()))
    results.problem.number_of_constraints = len({id(each) for rows in translation.rows.values() for each, _ in rows})
    results.__dict__["rdvopt"] = solution
    return results


def _add_point(results: SolverResults, translation: Translation, point: Point, solution: Solution) -> None:
    """As `model.solutions.load_from` wants it."""
    entry, symbols = results.solution.add(), SymbolMap(lambda component: component.name)
    entry.status = SolutionStatus.optimal if solution.status == Status.OPTIMAL else SolutionStatus.feasible
    for variable, value in point.values.items():
        entry.variable[symbols.getSymbol(variable)] = {"Value": value}
    for name, values in point.suffixes(translation.sense).items():
        for component, value in values.items():
            table = entry.constraint if name == "dual" else entry.variable
            table.setdefault(symbols.getSymbol(component), {})["Dual" if name == "dual" else name] = value
    if translation.objective is not None:
        entry.objective[symbols.getSymbol(translation.objective)] = {"Value": solution.objective}
    results._smap = symbols
