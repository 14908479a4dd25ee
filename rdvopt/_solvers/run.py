"""One model's solve: its starts, its stages of smoothing, its restarts, and the watch kept over them."""

from dataclasses import dataclass, replace

import numpy as np

from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._algebra.sizes import FEASIBILITY
from rdvopt._arrays import Array
from rdvopt._clock import Clock, Stop
from rdvopt._solvers.base import Iterate, Outcome, Solver, Start, starts_for
from rdvopt._solvers.continuation import predicted
from rdvopt._solvers.judge import Verdict, judge, nudged, undefined_part
from rdvopt._solvers.optimality import STATIONARITY
from rdvopt._solvers.restoration import restore
from rdvopt._solvers.status import Status

_ATTEMPTS = 4
_PATIENCE = 120  # evaluations
_WIDENING = 6.0  # of the variables' reach, at each further attempt
_SAME_POINT = 1e-6  # of the variables' scales
_RUNAWAY = -1e20  # a scaled objective; some solvers never return from an unbounded problem


class StopSolver(BaseException):
    """Unwinds a back end. Not an Exception, so that a solver's own `except Exception` lets it by."""


@dataclass
class Effort:
    evaluations: int = 0
    iterations: int = 0


class _Creep:
    """On rounded kinks and noisy blocks a line search can fail for ever beside the best point. A restart is better."""

    def __init__(self) -> None:
        self._last_gain, self._idle = (np.inf, np.inf), 0

    def is_stuck(self, x: Array, rank: tuple[float, float], best: Array) -> bool:
        """Given the violation and the objective of the `best` point so far."""
        (violation, objective), (violation_before, objective_before) = rank, self._last_gain
        if violation_before:
            has_gained = violation < 0.9 * violation_before
        else:
            has_gained = objective < objective_before - 1e-8 * abs(objective)
        if has_gained:
            self._last_gain, self._idle = rank, 0
        self._idle += 1
        return self._idle > _PATIENCE and np.abs(x - best).max() < 1e-2


class Run:
    """The clock and the effort are those of the whole search."""

    def __init__(self, solver: Solver, clock: Clock, effort: Effort) -> None:
        self.solver, self.clock, self.effort = solver, clock, effort
        self.starts_tried = 0
        self._best: tuple[tuple[float, float], Array]
        self._reached: list[Array]

    def solve(self, program: ScaledProgram, starts: list[Start]) -> Verdict:
        """The best verdict from all the starts."""
        first, *others = starts_for(self.solver, program, starts)
        self._reached = []
        best = self._through_stages(program, first)
        assert best is not None
        for start in others:
            if self.clock.is_over() or best.is_proved:
                break
            verdict = self._through_stages(program, start)
            best = verdict if verdict and verdict.beats(best) else best
        if self.clock.stop and others and best.status == Status.OPTIMAL:
            return replace(best, status=Status.FEASIBLE, message=f"{self.clock.stop} Not every start was tried.")
        return best

    def _through_stages(self, program: ScaledProgram, start: Start) -> Verdict | None:
        """None if its first stage ends where that of an earlier start did, since the rest would then be the same."""
        self.starts_tried += 1
        choices = start.choices
        program = program.choosing(choices) if choices else program
        first, *finer = program.functions.stages
        if finer:
            program.set_parameters(first)
        path: list[Array] = []
        for widths in finer:
            start = self._roughly_solved(program, start)
            if not path and not choices:
                if any(np.abs(start.x - each).max() < _SAME_POINT for each in self._reached):
                    return None
                self._reached.append(start.x)
            path.append(start.x)
            program.set_parameters(widths)
            start = start if self.clock.stop else replace(start, x=predicted(program, path))
        return self._to_a_verdict(program, start)

    def _roughly_solved(self, program: ScaledProgram, start: Start) -> Start:
        if not program.is_defined(x := program.defined(start.x)):
            return start
        outcome = self._minimize(program, replace(start, x=x))
        if program.violation(x := program.inside(outcome.x)) <= max(FEASIBILITY, self._best[0][0]):
            return Start(x, outcome.multipliers, warm=True)
        return Start(self._best[1], warm=True)

    def _to_a_verdict(self, program: ScaledProgram, start: Start) -> Verdict:
        """Run the solver, and again with fresh scales and memory for as long as that helps."""
        if not program.is_defined(start.x):
            start = replace(start, x=program.defined(start.x))
        if not program.is_defined(start.x):
            message = (
                f"{undefined_part(program, start.x)} is NaN or infinite at the starting point: give a better guess."
            )
            return Verdict(program, start.x, Status.FAILED, message, np.inf, np.inf)
        if not np.isfinite(program.last_gradient.sum() + program.last_nonzeros.sum()):
            start = replace(start, x=nudged(program, start.x))
        best = None
        for attempt in range(1, _ATTEMPTS + 1):
            outcome = self._minimize(program, start)
            verdict = judge(program, outcome.x, outcome.multipliers, outcome.infeasible)
            if verdict.status == Status.OPTIMAL:
                return best if best and best.beats(verdict) else verdict
            if np.isinf(verdict.violation) or verdict.violation > FEASIBILITY:
                seen = judge(program, self._best[1], is_doubted=outcome.infeasible)
                verdict = seen if seen.beats(verdict) else verdict
            ended = self.clock.stop or outcome.exhausted
            if FEASIBILITY < verdict.violation < np.inf:
                verdict = restore(verdict, outcome.infeasible)
            if verdict.status in (Status.FEASIBLE, Status.FAILED) and (self.clock.stop or outcome.message):
                verdict.message += f" {self.clock.stop or f'{self.solver.name} says: {outcome.message}'}"
            stuck = best is not None and not verdict.beats(best)
            best = verdict = best if best and stuck else verdict
            ended = ended or program.functions.contents.is_posed_again
            if ended or (stuck and attempt > 2) or verdict.status != Status.FEASIBLE:
                break
            program, x = verdict.program, verdict.x if verdict.way_off is None else verdict.way_off
            is_level = verdict.conditions is not None and verdict.conditions.stationarity <= STATIONARITY
            if program.can_zoom and verdict.way_off is None and (is_level or attempt == 2):
                program, x = program.zoomed(x)
            start = Start(x, warm=start.warm, attempt=attempt)
        assert best is not None
        return best

    def _minimize(self, program: ScaledProgram, start: Start) -> Outcome:
        """Call the back end. However it ends, there is a point to judge."""
        program = program.for_back_end(start.x, _WIDENING**start.attempt)
        start = replace(start, x=program.inside(start.x))
        self._best = (np.inf, np.inf), start.x
        callback, before = self.solver.callback, program.evaluations
        creep = _Creep() if program.functions.contents.may_be_cut_short else None

        def watch(x: Array, objective: float, violation: float) -> None:
            if self.clock.stop:
                raise StopSolver
            rank = (0.0 if violation <= FEASIBILITY / 10 else violation, objective)
            if rank < self._best[0] and objective == objective:
                self._best = rank, x.copy()
            if callback:
                count = self.effort.evaluations + program.evaluations - before
                unscaled = program.functions.objective.sign * objective / program.weights.item(0)
                if callback(Iterate(count, self.clock.seconds, unscaled, violation, program.values(x))):
                    self.clock.stop = Stop.CALLBACK
            if (
                self.clock.is_over()
                or (objective < _RUNAWAY and not rank[0])
                or (creep and creep.is_stuck(x, *self._best))
            ):
                raise StopSolver

        if self.clock.is_over() or not (program.lower < program.upper).any():
            return Outcome(start.x, "there was nothing to vary.")
        program.watcher = watch
        try:
            accuracy = program.functions.accuracy
            solver = self.solver.replace(tolerance=accuracy) if accuracy > self.solver.tolerance else self.solver
            outcome = solver.minimize(program, start)
        except StopSolver:
            outcome = Outcome(self._best[1])
        except KeyboardInterrupt:
            self.clock.interrupt()
            outcome = Outcome(self._best[1])
        finally:
            program.watcher = None
        self.effort.evaluations += program.evaluations - before
        self.effort.iterations += outcome.iterations
        return outcome if np.isfinite(outcome.x).all() else replace(outcome, x=self._best[1], multipliers=None)
