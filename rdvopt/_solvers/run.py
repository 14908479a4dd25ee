"""One solve: its starts, its stages of smoothing, its restarts, and the watch kept over them."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt._algebra.program import Program
from rdvopt._arrays import Array
from rdvopt._solvers import base
from rdvopt._solvers.base import Iterate, Outcome, Solver, Start
from rdvopt._solvers.judge import Verdict, judge, nudged, restore, undefined_part
from rdvopt._solvers.optimality import FEASIBILITY
from rdvopt._solvers.status import Status

_ATTEMPTS = 4
_RUNAWAY = -1e20  # a scaled objective; some solvers never return from an unbounded problem
_WORTH_SAVING = 1.0  # seconds; before that Ctrl-C goes to the caller, who is likely to be running a loop of solves
INTERRUPTED = "Interrupted."


class StopSolver(BaseException):
    """Unwinds a back end. Not an Exception, so that a solver's own `except Exception` lets it by."""


class Run:
    def __init__(self, solver: str | Solver) -> None:
        self.solver = base.solver(solver)
        self.solver._check_options()
        self.evaluations = self.iterations = 0
        self.stopped = ""  # why, once the solve has to end
        self._began = time.perf_counter()
        self._deadline = self._began + (self.solver.time_limit or np.inf)
        self._best: tuple[tuple[float, float], Array]

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def is_over(self) -> bool:
        if not self.stopped and time.perf_counter() > self._deadline:
            self.stopped = "Stopped at the time limit."
        return bool(self.stopped)

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """A first Ctrl-C ends the block and marks the run as over. A second goes to the caller."""
        try:
            yield
        except KeyboardInterrupt:
            self._interrupt()

    def remaining(self) -> Solver:
        """The solver, with the time that is left, for a problem that is solved on the way."""
        if self.is_over():
            return self.solver.replace(time_limit=1e-9)
        left = self._deadline - time.perf_counter()
        return self.solver if self.solver.time_limit is None else self.solver.replace(time_limit=max(left, 1e-9))

    def include(self, part: Any) -> Any:
        """Count in the solution of a problem that was solved on the way, and return it."""
        self.evaluations, self.iterations = self.evaluations + part.evaluations, self.iterations + part.iterations
        self.stopped = INTERRUPTED if part.interrupted else self.stopped
        return part

    def solve(self, program: Program, starts: list[Start]) -> Verdict:
        """The best verdict from all the starts."""
        first, *others = self.solver._starts(program, starts)
        best = self._through_stages(program, first)
        for start in others:
            if self.stopped:
                break
            with self.interruptible():
                verdict = self._through_stages(program, start)
                best = verdict if verdict.beats(best) else best
        if self.stopped and others and best.status == Status.OPTIMAL:
            return replace(best, status=Status.FEASIBLE, message=f"{self.stopped} Not every start was tried.")
        return best

    def _through_stages(self, program: Program, start: Start) -> Verdict:
        program = program._choosing(start._choices) if start._choices else program
        *rough, last = program._functions.stages
        for widths in rough:
            program._set_parameters(widths)
            if np.isfinite(program.objective(start.x) + program.violation(start.x)):
                outcome = self._minimize(program, start)
                start = Start(program._inside(outcome.x), outcome.multipliers, warm=True)
                if not program.violation(start.x) <= max(FEASIBILITY, self._best[0][0]):
                    start = Start(self._best[1], warm=True)
        if rough:
            program._set_parameters(last)
        return self._to_a_verdict(program, start)

    def _to_a_verdict(self, program: Program, start: Start) -> Verdict:
        """Run the solver, and again with fresh scales and memory for as long as that helps."""
        if not np.isfinite(program.objective(start.x) + program.violation(start.x)):
            message = (
                f"{undefined_part(program, start.x)} is NaN or infinite at the starting point: give a better guess."
            )
            return Verdict(program, start.x, Status.FAILED, message, np.inf, np.inf)
        if not np.isfinite(program._gradient.sum() + program._nonzeros.sum()):
            start = replace(start, x=nudged(program, start.x))
        best = None
        for attempt in range(1, _ATTEMPTS + 1):
            outcome = self._minimize(program, start)
            verdict = judge(program, outcome.x, outcome.multipliers)
            if verdict.status == Status.OPTIMAL:
                return best if best and best.beats(verdict) else verdict
            if np.isinf(verdict.violation) or verdict.violation > FEASIBILITY:
                seen = judge(program, self._best[1])
                verdict = seen if seen.beats(verdict) else verdict
            ended = self.stopped or outcome.exhausted
            if FEASIBILITY < verdict.violation < np.inf and not self.stopped:
                verdict = restore(verdict)
            if verdict.status in (Status.FEASIBLE, Status.FAILED) and (self.stopped or outcome.message):
                verdict.message += f" {self.stopped or f'{self.solver.name} says: {outcome.message}'}"
            stuck = best is not None and not verdict.beats(best)
            best = verdict = best if best and stuck else verdict
            if ended or (stuck and attempt > 2) or verdict.status != Status.FEASIBLE:
                break
            program = verdict.program
            start = Start(verdict.x if verdict.way_off is None else verdict.way_off, warm=start.warm, attempt=attempt)
        assert best is not None
        return best

    def _minimize(self, program: Program, start: Start) -> Outcome:
        """Call the back end. However it ends, there is a point to judge."""
        if (pinned := program._pinned(start.x)) is not program:
            program, start = pinned, replace(start, x=pinned._inside(start.x))
        self._best = (np.inf, np.inf), start.x
        callback, before = self.solver.callback, program.evaluations

        def watch(x: Array, objective: float, violation: float) -> None:
            if self.stopped:
                raise StopSolver
            rank = (0.0 if violation <= FEASIBILITY / 10 else violation, objective)
            if rank < self._best[0] and objective == objective:
                self._best = rank, x.copy()
            if callback:
                count = self.evaluations + program.evaluations - before
                unscaled = program._functions.objective.sign * objective / program._weights.item(0)
                if callback(Iterate(count, self.seconds, unscaled, violation, program.values(x))):
                    self.stopped = "Stopped by the callback."
            if self.is_over() or (objective < _RUNAWAY and not rank[0]):
                raise StopSolver

        if self.stopped or not (program.lower < program.upper).any():
            return Outcome(start.x, "there was nothing to vary.")
        program._watcher, program._at = watch, b""
        try:
            accuracy = program._functions.accuracy
            solver = self.solver.replace(tolerance=accuracy) if accuracy > self.solver.tolerance else self.solver
            outcome = solver.minimize(program, start)
        except StopSolver:
            outcome = Outcome(self._best[1])
        except KeyboardInterrupt:
            self._interrupt()
            outcome = Outcome(self._best[1])
        finally:
            program._watcher = None
        self.evaluations += program.evaluations - before
        self.iterations += outcome.iterations
        return outcome if np.isfinite(outcome.x).all() else replace(outcome, x=self._best[1], multipliers=None)

    def _interrupt(self) -> None:
        if self.seconds < _WORTH_SAVING or self.stopped == INTERRUPTED:
            raise KeyboardInterrupt
        self.stopped = INTERRUPTED
