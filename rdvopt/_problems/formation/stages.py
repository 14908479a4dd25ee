"""How a formation is solved: each spacecraft alone, then all together, then again where they pass too close."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._errors import InfeasibleError
from rdvopt._problems.formation import convex
from rdvopt._problems.formation.clearances import passes
from rdvopt._problems.formation.transcription import Transcription
from rdvopt._problems.formation.two_impulse import lambert_seeds
from rdvopt._problems.formation.voyage import Voyage
from rdvopt._problems.problem import Problem
from rdvopt._problems.solution import Solution
from rdvopt._progress import steps
from rdvopt._solvers.base import Solver
from rdvopt._solvers.run import Run

if TYPE_CHECKING:
    from rdvopt._problems.formation.problem import Formation

_LARGE = 0.02  # of the orbital speed: beyond it a linear model may miss the best transfer
_SEEDS = 3
_MOST_BURNS = 10  # that the primer may lead to
_MOST_ROUNDS = 10


class _Alone(Problem, abstract=True):
    transcription: Any

    def formulate(self, model: Model) -> None:
        self.transcription.formulate(model)

    def guesses(self) -> list[Any]:
        return [{}]


def solve(problem: "Formation", solver: str | Solver) -> Solution:
    run = Run(solver)
    try:
        transcription = seeded(problem, run)
    except InfeasibleError as error:
        return Solution._without_a_point(problem, run, str(error))
    with steps("Solving the spacecraft together", None) as advance:
        for _ in range(_MOST_ROUNDS):
            solution = run.include(Problem.solve(problem._posed(transcription), run.remaining()))
            advance()
            if solution.check is None or solution.check.passed or run.is_over():
                break
            voyages = transcription.voyages(solution.values)
            close = [each for each in passes(voyages, problem.min_separation or 0) if problem._is_too_close(each)]
            if not close:
                break
            transcription = replace(
                transcription,
                seeds=[_with_room(problem, each, close) for each in enumerate(voyages)],
                watched=(*transcription.watched, *close),
            )
    return solution._counting(run)


def seeded(problem: "Formation", run: Run) -> Transcription:
    voyages, equal = problem._coasts, problem.equalize
    together = convex.relaxed(list(voyages), problem._limits, True, equal) if problem.free_injection else None
    best = []
    with steps("Improving each spacecraft", len(voyages)) as advance:
        for index, coast in enumerate(voyages):
            while len(best) <= index:
                with run.interruptible():
                    best.append(_best_alone(problem, run, coast, together and together[index]))
            advance()
    if equal is not None and not problem.free_injection:
        best = [_spending(voyage, max(each.delta_v for each in best) - equal / 2, problem) for voyage in best]
    return Transcription(
        problem,
        best,
        together=True,
        rounding=(1e-3, 1e-5, 1e-7) if problem.free_injection or equal is not None else (1e-7,),
    )


def _best_alone(problem: "Formation", run: Run, coast: Voyage, relaxed: Any) -> Voyage:
    limits, speed = problem._limits, np.linalg.norm(coast.start[3:])
    shared = relaxed is not None  # then the first state is yet to move, and a lone burn may do
    relaxed = relaxed or (convex.relaxed([coast], limits) or [None])[0]
    seeds = convex.seeds(*relaxed, limits, _SEEDS) if relaxed else []
    if seeds and (not len(seeds[0].times) or (shared and len(seeds) == 1)):
        return seeds[0]
    if (not seeds or seeds[0].delta_v > _LARGE * speed) and limits.burns != 1:
        seeds += lambert_seeds(relaxed[0] if shared else coast, problem._floor, _SEEDS + 1)
    if not seeds:
        raise InfeasibleError(
            f"No path for spacecraft {coast.name} clears the body and keeps to the limits in this window."
        )
    found = [_improved(problem, run, seed) for index, seed in enumerate(seeds) if not (index and run.is_over())]
    return min(found, key=lambda each: each[0])[1]


def _improved(problem: "Formation", run: Run, seed: Voyage) -> tuple[tuple[int, float], Voyage]:
    """Optimise, and add a burn wherever the primer says that one would pay. The rank puts a usable voyage first."""
    limits = problem._limits
    if limits.size and seed.delta_v:
        split = seed.making(*convex._split(seed.times, seed.burns, limits, seed.span))
        seed = split if len(split.times) <= (limits.burns or len(split.times)) else seed
    whitening = Transcription(problem, [seed], together=False).models[0].whitening
    seed = seed.corrected(whitening)
    best = (2, seed.delta_v), seed
    while not run.is_over():
        transcription = Transcription(problem, [seed], together=False)
        solution = run.include(_Alone(transcription=transcription).solve(run.remaining()))
        if solution.objective is None:
            break
        voyage = transcription.voyages(solution.values)[0].tidied(transcription.models[0].whitening, 1e-4)
        rank = int(any(map(problem._is_too_close, passes([voyage], 0)))), voyage.delta_v
        if rank >= (best[0][0], best[0][1] * (1 - 1e-6)):
            break
        best = rank, voyage
        if limits.size or len(voyage.times) >= (limits.burns or _MOST_BURNS):
            break
        grid = voyage.grid(2)
        primer = voyage.primer(grid)
        sizes = np.linalg.norm(primer, axis=1) * (np.abs(grid[:, np.newaxis] - voyage.times) > limits.spacing).all(
            axis=1
        )
        if sizes.max() < 1 + 2e-4:
            break
        seed = _with_burn(
            voyage, grid[sizes.argmax()], 0.01 * voyage.delta_v * primer[sizes.argmax()] / sizes.max()
        ).corrected(whitening)
    return best


def _with_burn(voyage: Voyage, time: float, burn: Any) -> Voyage:
    where = np.searchsorted(voyage.times, time)
    return voyage.making(np.insert(voyage.times, where, time), np.insert(voyage.burns, where, burn, axis=0))


def _with_spare(problem: "Formation", voyage: Voyage, count: int) -> Voyage:
    """With up to this many burns in all, those added being of no size and in the middle of the longest coasts."""
    while len(voyage.times) < min(count, problem._limits.burns or count):
        edges = np.r_[0, voyage.times, voyage.span]
        longest = np.diff(edges).argmax()
        voyage = _with_burn(voyage, edges[longest : longest + 2].mean(), 0)
    return voyage


def _with_room(problem: "Formation", numbered: tuple[int, Voyage], close: list[Any]) -> Voyage:
    """A spacecraft that has to swerve may need a burn to do it with."""
    index, voyage = numbered
    return _with_spare(problem, voyage, 4) if any(index in each[:2] for each in close) else voyage


def _spending(voyage: Voyage, total: float, problem: "Formation") -> Voyage:
    """With fuel wasted up to a total. A solver cannot start on that from an optimum, where the total has no slope."""
    from scipy.linalg import null_space
    from scipy.optimize import brentq

    if voyage.delta_v >= total:
        return voyage
    voyage = _with_spare(problem, voyage, 3)
    model = voyage.linearised(np.r_[voyage.times, voyage.grid(0.3)])
    idle = null_space(np.hstack(list(model.effects[: len(voyage.times)]))) if model else np.zeros((0, 0))
    if not model or not idle.size:
        return voyage

    def wasting(amount: float) -> Voyage:
        return voyage.making(voyage.times, voyage.burns.ravel() + amount * idle[:, 0])

    return wasting(brentq(lambda amount: wasting(amount).delta_v - total, 0, 3 * total)).corrected(model.whitening)
