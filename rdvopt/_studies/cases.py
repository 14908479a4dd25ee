"""Solving a batch of a sweep's cases, wherever that runs."""

import contextlib
import functools
import math
import re
import signal
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from rdvopt._errors import InputError, reason
from rdvopt._framework.problem import Problem
from rdvopt._framework.search import hinted
from rdvopt._framework.solution import Solution
from rdvopt._inputs import field_at, nested_inputs
from rdvopt._solvers.base import Solver
from rdvopt._solvers.status import Status

RESULTS = ("status", "objective", "delta_v", "lower_bound", "evaluations", "solve_time", "message")
KILLED = "It killed the process that ran it."
_LIMIT_WAS = "The time limit was {} s."
Case = tuple[int, Mapping[str, Any]]
Row = list[Any]  # the case's number, its inputs, the results, then the outputs


class _Overdue(BaseException):
    pass


@dataclass
class Study:
    problem: Problem
    solver: Solver
    fields: tuple[str, ...]
    outputs: tuple[str, ...]
    warm_start: bool
    is_supervised: bool = False
    """Whether it runs in a process that ends itself when a case is overdue."""
    _last: Solution | None = None

    def solve(self, case: Case) -> Row:
        problem, began = None, time.perf_counter()
        try:
            with _deadline(self.solver.time_limit and not self.is_supervised and allowance(self.solver.time_limit)):
                problem = self.problem.replace(case[1])
                solution = self._solve(problem)
        except (Exception, _Overdue) as error:
            why = self.out_of_time if isinstance(error, _Overdue) else reason(error)
            return self.failed(case, why, problem, time.perf_counter() - began)
        if solution.interrupted:
            raise KeyboardInterrupt
        limit = self.solver.time_limit
        if limit and solution.status != Status.OPTIMAL and solution.solve_time >= limit:
            solution = replace(solution, message=f"{solution.message} {_LIMIT_WAS.format(limit)}")
        results = (cell(getattr(solution, name)) for name in RESULTS)
        return [case[0], *self.inputs(case, problem), *results, *(_output(solution, name) for name in self.outputs)]

    @property
    def out_of_time(self) -> str:
        return f"It ran out of time. {_LIMIT_WAS.format(self.solver.time_limit)}"

    def has_more_time_for(self, row: Row) -> bool:
        """Whether a stored row ended at a shorter time limit than this study's. The file has that in its message."""
        results = dict(zip(RESULTS, row[1 + len(self.fields) :], strict=False))
        message, limit = str(results["message"]), self.solver.time_limit or math.inf
        if stated := re.search(_LIMIT_WAS.format(r"(\S+)"), message):
            return limit > float(stated[1])
        if "Stopped at the time limit" in message:  # the first release did not state the limit
            return limit > (results["solve_time"] or 0)
        return message == "It ran out of time." and 2 * limit + 1 > (results["solve_time"] or 0)

    def posed(self, case: Case) -> Problem | None:
        """None if the case is not valid."""
        try:
            return self.problem.replace(case[1])
        except Exception:  # a user's validator may raise anything
            return None

    def failed(self, case: Case, why: str, problem: Problem | None = None, seconds: float | None = None) -> Row:
        known = {"status": "failed", "evaluations": 0, "solve_time": seconds, "message": why}
        return [case[0], *self.inputs(case, problem), *map(known.get, RESULTS), *[None] * len(self.outputs)]

    def _solve(self, problem: Problem) -> Solution:
        with hinted(self._last):
            solution = problem.solve(self.solver)
        self._last = solution if self.warm_start and solution.status == Status.OPTIMAL else None
        return solution

    def inputs(self, case: Case, problem: Problem | None) -> list[Any]:
        """In SI where the case was valid, and otherwise as given."""
        if problem is None:
            return [cell(case[1].get(field)) for field in self.fields]
        return [cell(_held(problem, field, case[1].get(field)), case[1].get(field)) for field in self.fields]

    def packed(self) -> bytes:
        """With the user's own modules inside, so that a worker needs only rdvopt."""
        installed = tuple(sysconfig.get_paths()[name] for name in ("stdlib", "purelib", "platlib"))
        values = [self.solver, *nested_inputs(self.problem)]
        kinds = {kind for each in values for kind in (each if isinstance(each, type) else type(each)).__mro__}
        modules = {sys.modules.get(kind.__module__) for kind in kinds if kind.__module__.partition(".")[0] != "rdvopt"}
        own = [
            each
            for each in modules
            if each and not (getattr(each, "__file__", None) or installed[0]).startswith(installed)
        ]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(self)
        except Exception as error:
            raise InputError(f"The problem cannot be sent to other processes: {reason(error)}") from None
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=16)
def unpacked(packed: bytes, thread: int) -> Study:
    """Each thread has its own, since a study remembers its last solution."""
    return cloudpickle.loads(packed)


def allowance(time_limit: float) -> float:
    """The seconds after which a case is given up. The solver keeps to the limit itself, and then flies its plan."""
    return 1.5 * time_limit + 2


def cell(value: Any, given: Any = None) -> Any:
    """A number, None or text, as a table can hold it."""
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    if getattr(value, "dated", True) is False:
        return value.seconds
    return str(value if given is None or isinstance(value, str) or hasattr(value, "dated") else given)


def _held(tree: Any, field: str, otherwise: Any = None) -> Any:
    try:
        return field_at(tree, field)
    except (AttributeError, LookupError, ValueError):
        return otherwise


def _output(solution: Solution, name: str) -> Any:
    return cell(solution.values.get(name, _held(solution.plan, name))) if solution.status.usable else None


@contextlib.contextmanager
def _deadline(seconds: float | None) -> Iterator[None]:
    """For a user's Python code that hangs in a study that cannot leave this process, where the platform has alarms."""
    if not (seconds and hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()):
        yield
        return

    def expire(_: int, frame: Any) -> None:
        while frame:  # importing and compiling happen once, and are no fault of this case
            if frame.f_globals.get("__name__", "").startswith(("numba", "llvmlite", "importlib")):
                return
            frame = frame.f_back
        raise _Overdue

    handler = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
