"""How the cheapest safe approach is found: cone programs from several starts, then the solver, then closer looks."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError, InputError, NotConvergedError
from rdvopt._models.burns import merged
from rdvopt._problems.problem import Problem
from rdvopt._problems.safe_approach import convex, safety
from rdvopt._problems.safe_approach.transcription import MARGIN, Transcription
from rdvopt._problems.solution import Solution
from rdvopt._solvers.base import Solver
from rdvopt._solvers.run import Run

if TYPE_CHECKING:
    from rdvopt._problems.safe_approach.problem import SafeApproach

_NODES_PER_ORBIT, _LEAST_NODES, _MOST_NODES = 24, 40, 200
_MOST_ROUNDS = 10
_OUT_OF_REACH = "No burns in this window reach the safe orbit: widen it."
_NEAR = 1.5  # radii, within which a pass is watched


def solve(problem: "SafeApproach", solver: str | Solver) -> Solution:
    run, best = Run(solver), None
    try:
        found = seeds(problem)
    except NotConvergedError as error:
        return Solution._without_a_point(problem, run, error)
    for seed in found[:3]:
        if (
            best
            and best.objective
            and (run.is_over() or np.linalg.norm(seed.burns, axis=1).sum() > 1.02 * best.objective)
        ):
            break
        solution = polished(problem, run, seed)[1]
        best = solution if best is None or solution._beats(best) else best
    if best is None:
        return Solution._without_a_point(problem, run, InfeasibleError(_OUT_OF_REACH))
    return best._counting(run)


def single_transcription(problem: "SafeApproach") -> Transcription:
    """The one model that stands for the problem where there can be no stages, as in an export."""
    if not (found := seeds(problem)):
        raise InfeasibleError(_OUT_OF_REACH)
    return polished(problem, Run("ipopt"), found[0])[0]


def seeds(problem: "SafeApproach") -> list[Transcription]:
    """The best first."""
    corridor, motion = problem._corridor, problem._about.motion
    if problem.strategy == "cotangential":
        return [Transcription(corridor, *problem._in_rtn(*problem._five_burns[:2]), fixed=True)]
    count = np.clip(round((corridor.last - corridor.first) / math.tau * _NODES_PER_ORBIT), _LEAST_NODES, _MOST_NODES)
    grid = np.linspace(corridor.first, corridor.last, count)
    sketches = [convex.improved(corridor, grid, None, side) for side in ((0, 1, -1) if corridor.keep_out else (0,))]
    try:
        anomalies, burns = problem._in_rtn(*problem._five_burns[:2])
    except InputError:
        anomalies = np.array([math.inf])
    if corridor.first - 1e-9 <= anomalies.min() and anomalies.max() <= corridor.last + 1e-9:
        grid = np.sort(np.r_[grid[np.abs(grid[:, np.newaxis] - anomalies).min(axis=1) > 1e-6], anomalies])
        spread = np.zeros((len(grid), 3))
        spread[np.searchsorted(grid, anomalies)] = burns
        sketches.append(convex.improved(corridor, grid, spread))
    found: dict[str, Transcription] = {}
    for sketch in sorted(filter(None, sketches), key=lambda each: each.merit):
        anomalies, burns = merged(sketch.grid, sketch.burns, 1.01 * np.diff(sketch.grid).max(), 1e-3)
        if len(burns) < 2:
            anomalies, burns = (
                np.r_[corridor.first, anomalies, corridor.last],
                np.vstack([np.zeros(3), burns, np.zeros(3)]),
            )
        seed = Transcription(corridor, anomalies, burns)
        found.setdefault(
            f"{sketch.merit:.3g}", replace(seed, passes=_passes(problem, motion._time(anomalies), burns, _NEAR))
        )
    return list(found.values())


def polished(problem: "SafeApproach", run: Run, transcription: Transcription) -> tuple[Transcription, Solution]:
    """Solve, look for passes that the model did not see, and solve again."""
    for _ in range(_MOST_ROUNDS):
        solution = run.include(Problem.solve(problem._posed(transcription), run.remaining()))
        if solution.check is None or solution.check.passed or transcription.fixed or run.is_over():
            break
        times, burns = np.atleast_1d(solution["burn_times"]), np.reshape(solution["burns"], (-1, 3))
        if not (more := _passes(problem, times, burns, 1 + MARGIN / 2)):
            break
        transcription = replace(
            transcription, anomalies=solution["burn_anomaly"], burns=burns, passes=transcription.passes + more
        )
    return transcription, solution


def _passes(problem: "SafeApproach", times: Array, burns: Array, radii: float) -> tuple[tuple[int, float], ...]:
    """Those within some radii on the coasts between the first burn and the last; the others cannot be changed."""
    flight, found = problem._flight(times, burns), []
    for made, (first, last) in list(enumerate(safety.horizons(times.tolist(), problem._corridor.drift)))[1:-1]:
        when, distances = safety.dips(flight._replace(pushes=flight.pushes[:made]), first, last)
        found += [
            (made, float(flight.motion._anomaly(time))) for time in when[distances < radii * problem._corridor.keep_out]
        ]
    return tuple(found)
