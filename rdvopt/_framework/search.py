"""The one search loop. A problem proposes designs and refines them; everything else about a solve is here."""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rdvopt._algebra.contents import Contents
from rdvopt._algebra.pieces import Piece
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._clock import Clock, OutOfTime, Stop, credit
from rdvopt._errors import InfeasibleError, InputError, ModelError, NotConvergedError
from rdvopt._framework import parts, starts
from rdvopt._framework.building import part_designs, pieces_in, program_for
from rdvopt._framework.design import Design, Posing, Question, Values
from rdvopt._framework.flying import solution_of
from rdvopt._framework.ranking import Candidate, ranked
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._models.provenance import provenance_in, warnings_of
from rdvopt._progress import bar_once_slow
from rdvopt._solvers import base
from rdvopt._solvers.base import Solver, Start
from rdvopt._solvers.run import Effort, Run
from rdvopt._solvers.status import Status

_MOST_DESIGNS = 2000
_hint: ContextVar[Solution | None] = ContextVar("hint", default=None)


@dataclass
class Search:
    """What `Problem.designs` may know of the solve in hand.

    Attributes:
        solver: The user's.
        start: The earlier solution, the values or the burns that the user gave to start from.
        burns: The burns in that start, in order of time, if it has any.
        is_embedded: Whether the model goes into another problem or to Pyomo, where more may be asked of it.
        best: The best solution so far, usable or not.
    """

    solver: Solver
    start: Any
    burns: tuple[GivenBurn, ...] | None
    is_embedded: bool
    _clock: Clock
    _effort: Effort
    best: Solution | None = None

    @property
    def stopped(self) -> bool:
        """Whether the time limit, the callback or Ctrl-C has ended the solve. Then offer a design at once."""
        return self._clock.is_over()

    def reserve(self, seconds: float) -> None:
        """Say how many `seconds` it would take from here to hurry to a plan. The search stops that much early."""
        if not self._clock.stop:
            self._clock.reserve = seconds

    def solve(self, problem: Any, **options: Any) -> Solution:
        """Solve another `problem` on the way, within this solve's time. `options` change those of the solver."""
        return _Loop(problem, self._beside(None, self.solver.replace(**options) if options else self.solver)).run()

    def _beside(self, start: Any, solver: Solver, is_embedded: bool = False) -> "Search":
        return Search(solver, start, starts.burns_in(start), is_embedded, self._clock, self._effort)


def solve(problem: Question, solver: str | Solver, start: Any = None, is_embedded: bool = False) -> Solution:
    chosen = base.solver(solver)
    base.check_options(chosen)
    if not isinstance(start, Solution | Mapping | list | tuple | None):
        raise InputError(
            f"start must be a Solution, a dict of variables or a list of burns, not {type(start).__name__}."
        )
    clock, effort = Clock(chosen.time_limit), Effort()
    loop = _Loop(problem, Search(chosen, start, starts.burns_in(start), is_embedded, clock, effort))
    with clock.running(), bar_once_slow("Solving", clock) as loop.advance:
        try:
            hint = _hint.get()
            solution = loop.run(hint if start is None and hint and type(hint.problem) is type(problem) else None)
        except (OutOfTime, KeyboardInterrupt) as stop:
            if isinstance(stop, KeyboardInterrupt):
                clock.interrupt()
            clock.raise_if_abandoned()
            solution = loop.conclusion(is_finished=False)
    warnings = tuple(dict.fromkeys([*warnings_of(provenance_in(problem)), *solution.warnings, *loop.warnings]))
    proof = " This is proved." if solution.proved else " This is not proved: the search may have missed a solution."
    return replace(
        solution,
        message=solution.message + proof * (solution.status == Status.INFEASIBLE),
        searched=loop.searched,
        plan=solution.plan
        if warnings == solution.warnings
        else solution.plan.model_copy(update={"warnings": warnings}),
        evaluations=effort.evaluations,
        iterations=effort.iterations,
        solve_time=clock.seconds,
        interrupted=clock.stop is Stop.INTERRUPT,
        assisted_by=tuple(name for name in clock.assistants if name != chosen.name),
    )


def first_design(problem: Question) -> Any:
    """For a problem whose `formulate` or `fly` is called by hand."""
    return _first_design(problem, Search(base.solver(), None, None, True, Clock(None), Effort()))


@contextlib.contextmanager
def hinted(neighbour: Solution | None) -> Iterator[None]:
    """Solves start from a neighbour's answer. Unlike a start, it spares the global search only if proved best."""
    token = _hint.set(neighbour)
    try:
        yield
    finally:
        _hint.reset(token)


def _first_design(problem: Question, search: Search) -> Any:
    for design in type(problem).designs(problem, search):
        return design
    raise ModelError(f"{type(problem).__name__}.designs offers no design.")


class _Trial(NamedTuple):
    """A design to solve. Parts that the posing does not name get their own first designs."""

    posing: Posing
    origin: Any = None
    """The user's start, or the solution that is being refined."""
    depth: int = 0


class _Loop:
    def __init__(self, problem: Question, search: Search) -> None:
        self.problem, self.search = problem, search
        self.advance = lambda: None
        self.warnings: list[str] = []
        self._candidates: list[Candidate] = []
        self._best: Candidate | None = None
        self._is_cut_short = False
        self._starts_tried = 0

    def run(self, hint: Solution | None = None) -> Solution:
        if hint:
            with contextlib.suppress(InputError, InfeasibleError, NotConvergedError):
                self._explore(self.search._beside(hint, self.search.solver))
        try:
            if not (self._best and (self._is_proved or self.search.stopped or self._is_beyond_search)):
                self._explore(self.search)
        except (InfeasibleError, NotConvergedError) as error:
            if not (self._best and self._best.solution.status.usable):
                return self._without_a_point(error)
        return self.conclusion(is_finished=not self._is_cut_short)

    def conclusion(self, is_finished: bool) -> Solution:
        stop = self.search._clock.stop
        if not self._best:
            if not stop:
                raise ModelError(f"{type(self.problem).__name__}.designs offers no design.")
            return self._without_a_point(NotConvergedError(f"{stop} No plan was found by then."))
        best = self._best.solution
        unfinished = f"{stop or f'Stopped after {_MOST_DESIGNS} designs.'} The search was not finished."
        if not best.status.usable:
            if len(self._candidates) > 1 and best.status == Status.INFEASIBLE:
                best = replace(best, message=f"{best.message} None of {len(self._candidates)} designs did better.")
            if is_finished or best.proved:
                return best
            return replace(best, status=Status.FAILED, message=f"{unfinished} {best.message}")
        if others := [each.solution for each in ranked(self._candidates) if each.solution is not best]:
            plan = self.problem.with_alternatives(best.plan, [each for each in others if each.status.usable])
            best = replace(best, plan=plan)
        if is_finished or self._is_proved or (stop and stop in best.message):
            return best
        return replace(best, status=Status.FEASIBLE, message=unfinished)

    @property
    def searched(self) -> str:
        starts, designs = self._starts_tried, len(self._candidates)
        solved = f"{starts} starting point{'s' * (starts != 1)}" + (f" in {designs} designs" if designs > 1 else "")
        before = self.problem._global_search() if self.search.start is None else "from the start that was given"
        return ", then ".join(part for part in (before, solved if starts else "") if part)

    @property
    def _is_proved(self) -> bool:
        return bool(self._best and self._best.solution.status.usable and self._best.solution.proved)

    @property
    def _is_beyond_search(self) -> bool:
        best = self._best and self._best.solution
        return bool(best and best.status == Status.OPTIMAL and self.problem._is_beyond_search(best))

    def _explore(self, search: Search) -> None:
        """Depth first: a design's refinements come before the next that the problem offers."""
        offered = type(self.problem).designs(self.problem, search)
        pending = [(_Trial(Posing(design), search.start) for design in offered)]
        while pending:
            if (trial := next(pending[-1], None)) is None:
                pending.pop()
                continue
            refinements = self._try(trial, search)
            search.best = self._best and self._best.solution
            if search._clock.stop or len(self._candidates) >= _MOST_DESIGNS:
                self._is_cut_short = trial.posing.design is not None or bool(refinements and self._has_part_designs)
                return
            if self._is_proved:  # only a refinement of this answer, such as a tidier one, is still of interest
                pending.clear()
            if refinements:
                pending.append(refinements)

    @property
    def _has_part_designs(self) -> bool:
        posing = self._best and self._best.solution._posing
        return bool(posing and any(each is not None for each in posing.parts.values()))

    def _try(self, trial: _Trial, search: Search) -> Any:
        """Solve and fly a design. Returns its refinements."""
        try:
            program = self._program(trial, search)
            points = self._starts(program, trial, search)
        except InfeasibleError as error:
            return self._refinements(self._add(self._without_a_point(error, trial.posing), trial), None, trial)
        except Exception as error:
            if not (self._best and self._best.solution.status.usable):
                raise
            # A subclass may have been written for one design, as by counting on its number of burns.
            self.warnings.append(f"Another design was passed over, since it gave {type(error).__name__}: {error}")
            return None
        if not points:
            return None
        contents, solver = program.functions.contents, self._solver_for(trial.posing.design)
        run = Run(solver, search._clock, search._effort)
        verdict = run.solve(program, points)
        self._starts_tried += run.starts_tried
        self.warnings += contents.warnings
        posing = Posing(trial.posing.design, part_designs(contents))
        solution = self._add(solution_of(self.problem, posing, verdict, self.search.solver.name), trial)
        return self._refinements(solution, contents, trial)

    def _add(self, solution: Solution, trial: _Trial) -> Solution:
        if solution.proved and not solution.status.usable and solution._posing and solution._posing.has_designs:
            solution = replace(solution, proved=False)  # another design may have a solution
        self._candidates.append(candidate := Candidate(solution, trial.depth))
        if self._best is None or candidate.beats(self._best):
            self._best = candidate
        self.advance()
        return solution

    def _program(self, trial: _Trial, search: Search) -> ScaledProgram:
        def designer(name: str, part: Any) -> Any:
            if name in trial.posing.parts:
                return trial.posing.parts[name]
            start = None
            if isinstance(trial.origin, Solution):
                is_a_piece = isinstance(part, Piece)
                start = (
                    parts.within(trial.origin, name.removesuffix(part.key))
                    if is_a_piece
                    else parts.of_part(trial.origin, name, part)
                )
            return _first_design(part, search._beside(start, search.solver, is_embedded=True))

        return program_for(self.problem, trial.posing.design, designer)

    def _solver_for(self, design: Any) -> Solver:
        solver = self.search.solver
        if not isinstance(design, Design) or design.solver in (None, solver.name):
            return solver
        credit(design.solver)
        return base.solver(design.solver, callback=solver.callback, verbose=solver.verbose)

    def _starts(self, program: ScaledProgram, trial: _Trial, search: Search) -> list[Start]:
        """None if the model's own guess is all there is, and a hint has already led to an optimum."""
        origin, functions = trial.origin, program.functions
        if own := starts.guesses_of(trial.posing.design):
            given = starts.fitting(origin, functions.variables) if isinstance(origin, Mapping) else {}
            if isinstance(origin, Mapping) and (unknown := starts.unused(origin, given, functions.contents)):
                self.warnings.append(f"The start's {', '.join(sorted(unknown))} had no place in the model.")
            added = self._fitting_guesses(program) if origin is None or trial.depth else []
            return [
                starts.start_at(program, each, warm=True) for each in (*({**each, **given} for each in own), *added)
            ]
        if isinstance(origin, Solution):
            seeded = [name for name, design in part_designs(functions.contents).items() if starts.guesses_of(design)]
            if warm := starts.warm_start(program, origin, [*seeded, *parts.redesigned(functions.contents, origin)]):
                return [warm]
            if not self._candidates:
                raise InputError("start: that solution has none of this problem's variables.")
        elif search.burns is not None and origin is not None and not _names_variables(origin, program):
            return [starts.start_at(program, self.problem.guess_from(search.burns), warm=True)]
        elif origin is not None:
            return [starts.start_at(program, origin)]
        if guesses := [starts.start_at(program, each, warm=True) for each in self.problem.guesses()]:
            return guesses
        pieces = [piece for _, piece in pieces_in(functions.contents)]
        is_warm = bool(pieces) and all(piece.is_warm for piece in pieces)
        if borrowed := starts.guesses_of_parts(functions.contents):
            return [starts.start_at(program, each, warm=is_warm) for each in borrowed]
        if pieces:
            return [Start(program.guess, warm=is_warm)]
        is_settled = trial.posing.design is None and self._best and self._best.solution.status == Status.OPTIMAL
        return [] if is_settled else [Start(program.guess)]

    def _fitting_guesses(self, program: ScaledProgram) -> Iterator[Values]:
        """The problem's own, as far as they suit this design."""
        places = program.functions.variables | program.functions.choices
        for guess in self.problem.guesses():
            scalars = {name: value for name, value in guess.items() if name in places and np.ndim(value) == 0}
            yield scalars | starts.fitting(guess, places)

    def _refinements(self, solution: Solution, contents: Contents | None, trial: _Trial) -> Iterator[_Trial]:
        """The problem's own, and then those of what its model holds."""
        origin = solution if solution.check or solution.status.usable else None
        posing, depth = solution._posing or trial.posing, trial.depth + 1
        for design in type(self.problem).refine(self.problem, posing.design, solution):
            yield _Trial(Posing(design), origin, depth)
        for designs in parts.refined(solution, contents, posing.parts) if contents else ():
            yield _Trial(Posing(posing.design, designs), origin, depth)

    def _without_a_point(self, cause: Exception, posing: Posing | None = None) -> Solution:
        status = Status.INFEASIBLE if isinstance(cause, InfeasibleError) else Status.FAILED
        return Solution(
            _source=self.problem,
            _posing=posing,
            status=status,
            message=str(cause),
            solver=self.search.solver.name,
            proved=isinstance(cause, InfeasibleError) and cause.proved,
        )


def _names_variables(start: Any, program: ScaledProgram) -> bool:
    return isinstance(start, Mapping) and "burn_times" in program.functions.variables
