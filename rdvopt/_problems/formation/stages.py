"""How a formation is solved: each spacecraft alone, then all together, then again where they pass too close."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._errors import InfeasibleError
from rdvopt._problems.formation import convex
from rdvopt._problems.formation.clearances import Pass, passes
from rdvopt._problems.formation.transcription import ROUNDING, Transcription
from rdvopt._problems.formation.two_impulse import lambert_seeds
from rdvopt._problems.formation.voyage import Voyage
from rdvopt._problems.problem import Problem
from rdvopt._problems.solution import Solution
from rdvopt._progress import steps
from rdvopt._solvers.base import Solver
from rdvopt._solvers.run import Run
from rdvopt._solvers.status import Status

if TYPE_CHECKING:
    from rdvopt._problems.formation.problem import Formation

_LARGE = 0.02  # of the orbital speed: beyond it a linear model may miss the best transfer
_SEEDS = 3
_MOST_BURNS = 10  # that the primer may lead to
_MOST_ROUNDS = 10
_HOPELESS = 1.3  # a seed that costs this many times an optimum in hand
_ITERATIONS, _EVALUATIONS = {"ipopt": 40, "cyipopt": 40, "scipy": 150}, 400  # for a spacecraft alone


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
        return Solution._without_a_point(problem, run, error)
    with steps("Solving the spacecraft together", None) as advance:
        for _ in range(_MOST_ROUNDS):
            solution = run.include(Problem.solve(problem._posed(transcription), run.remaining()))
            if transcription.by_arcs and solution.status != Status.OPTIMAL and solution.check is None:
                transcription = replace(transcription, by_arcs=False)
                continue
            advance()
            if solution.check is None or solution.check.passed or run.is_over():
                break
            voyages = transcription.voyages(solution.values)
            close = [each for each in passes(voyages, problem.min_separation or 0) if problem._is_too_close(each)]
            if not close:
                break
            seeds = [
                _with_room(problem, voyage, [each for each in close if index in each[:2]])
                for index, voyage in enumerate(voyages)
            ]
            # One sample follows a low pass well, so an older one of the same pass would only crowd the solver.
            kept = [old for old in transcription.watched if not any(_same_low_pass(old, new) for new in close)]
            transcription = replace(transcription, seeds=seeds, watched=(*kept, *close), rounding=ROUNDING)
    if run.stopped and solution.status == Status.OPTIMAL:
        solution = replace(solution, status=Status.FEASIBLE, message=f"{run.stopped} The search was not finished.")
    return solution._counting(run)


def _same_low_pass(one: Pass, other: Pass) -> bool:
    return one[:2] == other[:2] and one.other is None and abs(one.time - other.time) < one.width


def seeded(problem: "Formation", run: Run) -> Transcription:
    voyages, equal = problem._coasts, problem.equalize
    together = None
    if problem.free_injection:  # the orbit of a target is likely to be nearer the best than any that was given
        back = problem._dynamics._flown(voyages[0].target, voyages[0].span, np.zeros(1), False)[0]
        starts = ([replace(voyage, start=start) for voyage in voyages] for start in (back, voyages[0].start))
        together = next(filter(None, (convex.relaxed(each, problem._limits, True, equal) for each in starts)), None)
    best: list[Voyage] = []
    with steps("Improving each spacecraft", len(voyages)) as advance:
        for index, coast in enumerate(voyages):
            while len(best) <= index:
                with run.interruptible():
                    best.append(_best_alone(problem, run, coast, together and together[index]))
            advance()
    if equal is not None and not problem.free_injection:
        level = max(each.delta_v for each in best)
        best = [_spending(voyage, level - equal * (1 - 1e-4), problem) for voyage in best]
    rounding = ROUNDING if problem.free_injection else ROUNDING[-1:]  # those who were optimised alone are done
    return Transcription(problem, best, together=True, by_arcs=problem.transcription == "lambert", rounding=rounding)


def _best_alone(problem: "Formation", run: Run, coast: Voyage, relaxed: Any) -> Voyage:
    limits, speed = problem._limits, np.linalg.norm(coast.start[3:])
    shared = relaxed is not None  # then the first state is yet to move, and a lone burn may do
    relaxed = relaxed or next(iter(convex.relaxed([coast], limits) or []), None)
    seeds = convex.seeds(relaxed[0], relaxed[1], limits, _SEEDS) if relaxed else []
    if seeds and (not len(seeds[0].times) or (shared and len(seeds) == 1)):
        return seeds[0]
    if (not seeds or seeds[0].delta_v > _LARGE * speed) and limits.burns != 1:
        seeds += lambert_seeds(relaxed[0] if shared else coast, problem._floor, _SEEDS + 1)
    if limits.size and limits.burns and relaxed and relaxed[0].delta_v > 1.1 * limits.size * limits.burns:
        raise InfeasibleError(
            f"Spacecraft {coast.name} needs about {relaxed[0].delta_v:.4g} m/s, which is more than {limits.burns} "
            f"burns of max_burn can give."
        )
    if not seeds:
        raise InfeasibleError(
            f"No path for spacecraft {coast.name} clears the body and keeps to the limits in this window."
        )
    best = None
    for seed in sorted((_prepared(problem, seed) for seed in seeds), key=lambda each: each[0]):
        if best and (run.is_over() or (best[0][0] == 0 and seed[0][1] > _HOPELESS * best[0][1])):
            continue
        found = _improved(problem, run, *seed)
        best = found if best is None or found[0] < best[0] else best
    assert best is not None
    return best[1]


def _prepared(problem: "Formation", seed: Voyage) -> tuple[tuple[int, float], Voyage]:
    """Within the limit on a burn's size if it can be, corrected to hit, and ranked."""
    limits = problem._limits
    if limits.size and seed.delta_v:
        split = seed.making(*convex._split(seed.times, seed.burns, limits, seed.span))
        seed = split if len(split.times) <= (limits.burns or len(split.times)) else seed
    whitening = Transcription(problem, [seed], together=False).models[0].whitening
    seed = seed.corrected(whitening)
    miss = np.linalg.norm(whitening @ seed.miss(seed.fly(np.array([seed.span]))[0][0])[0])
    return (2 if miss < 1e-5 * seed.delta_v else 3, seed.delta_v + 3 * np.nan_to_num(miss, nan=np.inf)), seed


def _improved(
    problem: "Formation", run: Run, rank: tuple[int, float], seed: Voyage
) -> tuple[tuple[int, float], Voyage]:
    """Optimise, and add a burn wherever the primer says that one would pay.

    A rank is 0 for an optimum, 1 for one that is too low, 2 for a seed that hits and 3 for any other; then the cost.
    """
    limits, best = problem._limits, (rank, seed)
    while not run.is_over():
        for by_arcs in (True, False) if problem.transcription == "lambert" else (False,):
            transcription, solver = Transcription(problem, [seed], together=False, by_arcs=by_arcs), run.remaining()
            solver = solver.replace(max_iterations=solver.max_iterations or _ITERATIONS.get(solver.name, _EVALUATIONS))
            solution = run.include(_Alone(transcription=transcription).solve(solver))
            if solution.status == Status.OPTIMAL:  # or else an arc is near a singular length, which impulses are not
                break
        if solution.objective is None:
            break
        whitening = transcription.models[0].whitening
        voyage = transcription.voyages(solution.values)[0].tidied(whitening, solution.objective, bool(limits.spacing))
        rank = int(any(map(problem._is_too_close, passes([voyage], 0)))), voyage.delta_v
        if rank >= (best[0][0], best[0][1] * (1 - 1e-6)):
            break
        best = rank, voyage
        if limits.size or len(voyage.times) >= (limits.burns or _MOST_BURNS):
            break
        grid = voyage.grid(2)
        primer = voyage.primer(grid)
        has_room = (np.abs(grid[:, np.newaxis] - voyage.times) > limits.spacing).all(axis=1)
        sizes = np.linalg.norm(primer, axis=1) * has_room
        if sizes.max() < 1 + 2e-4:
            break
        small_burn = 0.01 * voyage.delta_v * primer[sizes.argmax()] / sizes.max()
        seed = _with_burn(voyage, grid[sizes.argmax()], small_burn).corrected(whitening)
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


def _with_room(problem: "Formation", voyage: Voyage, close: list[Pass]) -> Voyage:
    """With a burn of no size at each pass, to swerve with, if the limits allow."""
    for each in close:
        apart = np.abs(voyage.times - each.time).min(initial=np.inf) > max(problem._limits.spacing, each.width / 2)
        if apart and len(voyage.times) < (problem._limits.burns or _MOST_BURNS):
            voyage = _with_burn(voyage, each.time, 0)
    return voyage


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

    amount = brentq(lambda amount: wasting(amount).corrected(model.whitening).delta_v - total, 0, 3 * total, rtol=1e-9)
    return wasting(amount).corrected(model.whitening)
