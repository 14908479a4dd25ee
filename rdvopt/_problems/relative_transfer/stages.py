"""Which models a transfer is solved with, and in which order."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from rdvopt._errors import InfeasibleError, InputError, NotConvergedError
from rdvopt._problems.problem import Problem
from rdvopt._problems.relative_transfer import flight
from rdvopt._problems.relative_transfer.arcs import Arcs
from rdvopt._problems.relative_transfer.costates import CostateSearch
from rdvopt._problems.relative_transfer.direct import Direct
from rdvopt._problems.relative_transfer.forms import Coasting, Form
from rdvopt._problems.relative_transfer.impulses import Impulses, sharpened
from rdvopt._problems.relative_transfer.paths import Path, paths_of
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan
from rdvopt._problems.relative_transfer.sketch import Sketch, best_sketch, coasting_phases, on_grid
from rdvopt._problems.relative_transfer.symmetry import first_half
from rdvopt._problems.solution import Solution
from rdvopt._solvers.base import Solver
from rdvopt._solvers.run import Run
from rdvopt._solvers.status import Status

if TYPE_CHECKING:
    from rdvopt._problems.relative_transfer.problem import RelativeTransfer

STEPS_PER_ORBIT = 64
_CLOSED = 3e-7  # a relative gap
_MOST_ROUNDS = 12


def solve(problem: "RelativeTransfer", solver: str | Solver) -> Solution:
    """First without the path constraints, which gives the bound and often the answer; then with them."""
    run = Run(solver)
    try:
        solution = _unconstrained(problem, run)
        if solution.status.usable:
            paths = _paths(problem, solution.plan)
            binding = bool(flight.breaches_of(solution.plan, paths))
            if binding or (problem.method == "direct" and solution.delta_v):
                solution = _constrained(problem, run, _direct(problem, solution.plan, paths if binding else {}))
    except (InfeasibleError, NotConvergedError) as error:
        return Solution._without_a_point(problem, run, error)
    return solution._counting(run)


def single_form(problem: "RelativeTransfer") -> Form:
    """The one model that stands for the problem where there can be no stages, as in an export."""
    plan = _unconstrained(problem, Run("ipopt")).plan
    paths = _paths(problem, plan) if isinstance(plan, RelativeTransferPlan) else {}
    if paths or problem.method == "direct":
        return _direct(problem, plan, paths)
    return _sharp(problem, STEPS_PER_ORBIT, halving=False)


def _sharp(problem: "RelativeTransfer", per_orbit: int, halving: bool) -> Form:
    setting = problem._setting
    if (phases := coasting_phases(setting)) is not None:
        return Coasting(setting, phases)
    if halving and (half := first_half(setting)):
        return Arcs(half, best_sketch(half, per_orbit))
    sketch = problem._sketch
    if per_orbit != STEPS_PER_ORBIT:
        sketch = on_grid(setting, setting.motion._grid(sketch.last, per_orbit, per_orbit), sketch.phases)
        if setting.acceleration and setting.last is not None and (sketch.sizes < 0.5 * sketch.limits).all():
            sketch = sharpened(setting, sketch)  # arcs far shorter than a step are all but impulses
    return Arcs(setting, sketch) if setting.acceleration else Impulses(setting, sharpened(setting, sketch))


def _unconstrained(problem: "RelativeTransfer", run: Run) -> Solution:
    """On finer sketches until the gap closes, since a coarse one can miss a short arc."""
    from rdvopt._problems.relative_transfer.problem import RelativeTransfer

    setting, best = problem._setting, None
    plain = type(problem).formulate is RelativeTransfer.formulate  # a subclass's constraints may keep the gap open
    for attempt, per_orbit in enumerate((STEPS_PER_ORBIT, 3 * STEPS_PER_ORBIT, 10 * STEPS_PER_ORBIT)):
        form = _sharp(problem, per_orbit, halving=plain and problem.symmetry and not attempt)
        if isinstance(form, Arcs) and setting.last is not None and form.sketch.overload > 1e-6:
            _refuse_if_too_short(problem)
        if isinstance(form, Arcs) and problem.method == "indirect" and not attempt:
            searched = run.include(CostateSearch(setting=form.setting, sketch=form.sketch).solve(run.remaining()))
            form = dataclasses.replace(form, costates=searched["costates"] @ form.sketch.whitening)
            solution = run.include(Problem.solve(problem._posed(form)))
        else:
            solution = _solve_as(problem, form, run)
        best = solution if best is None or solution._beats(best) else best
        gap = 1 - best.lower_bound / best.objective if best.objective and best.lower_bound else math.inf
        loose = not plain or setting.start.is_free or setting.end.is_free or not best.objective
        allowed = _CLOSED + ((best.delta_v or 0) / setting.exhaust_velocity) ** 2
        if run.is_over() or (best.status == Status.OPTIMAL and (loose or gap < allowed)):
            break
    assert best is not None
    return best


def _solve_as(problem: "RelativeTransfer", form: Form, run: Run, start: Solution | None = None) -> Solution:
    return run.include(Problem.solve(problem._posed(form), run.remaining(), start=start))


def _refuse_if_too_short(problem: "RelativeTransfer") -> None:
    """Infeasible if the costates prove that full thrust cannot reach the end at this time."""
    setting, duration = problem._setting, problem.duration or 0.0
    quickest = setting._replace(last=None)

    def least_after(earliest: float | None) -> float:
        timed = problem.replace(minimize="time", method="auto")
        timed.__dict__["_sketch"] = sketch = best_sketch(quickest, STEPS_PER_ORBIT, earliest)
        found = Problem.solve(timed._posed(Arcs(quickest, sketch)))
        return found.objective or float(setting.motion._time(sketch.last))

    try:
        if (after := least_after(setting.last)) <= duration * (1 + 1e-9):
            return
        least = least_after(None) if coasting_phases(quickest) is None else 0.0
    except InputError:
        raise InfeasibleError("There is too little thrust: no duration within the limit on orbits would do.") from None
    longer = f" So would {_rounded_up(after)} s, but not what lies just short of that." if least < duration else ""
    raise InfeasibleError(
        f"There is too little thrust or time: this max_acceleration cannot make the transfer in {duration:.7g} s. "
        f"The least duration that would do is {_rounded_up(least)} s.{longer}"
    )


def _rounded_up(seconds: float) -> str:
    return f"{math.ceil(seconds * 100 + 0.1) / 100:.2f}"


def _paths(problem: "RelativeTransfer", plan: RelativeTransferPlan) -> dict[str, Path]:
    from rdvopt._problems.relative_transfer.problem import RelativeTransfer

    if (
        not (problem.keep_out or problem.approach_cone)
        and type(problem).path_constraints is RelativeTransfer.path_constraints
    ):
        return {}
    times = flight.nodes_for(plan)
    return paths_of(
        problem.keep_out, problem.approach_cone, problem.path_constraints, times, plan._flight().at(times).linear
    )


def _direct(problem: "RelativeTransfer", plan: RelativeTransferPlan, paths: dict[str, Path]) -> Direct:
    setting, motion = problem._setting, problem._setting.motion
    last, phases = float(motion._anomaly(plan.duration)), (plan.start_phase or 0.0, plan.end_phase or 0.0)
    if paths and setting.last is None:
        last += 0.1 * (last - motion._first)  # a detour takes longer
    grid = np.linspace(motion._first, last, problem.segments + 1) if problem.segments else motion._grid(last, 40, 60)
    sketch, detours = on_grid(setting, grid, phases), []
    if "keep_out" in paths and plan.closest_approach < paths["keep_out"].size:
        detours = _detours(problem, plan, sketch)
    samples = np.linspace(0, 1, 2 * len(grid) - 1)
    for path in paths.values():
        if path.final < plan.duration:
            samples = np.union1d(
                samples, (motion._anomaly(motion._time(last) - path.final) - grid[0]) / (last - grid[0])
            )
    prices = -np.array(plan.costate) @ motion._to_state(motion._first)
    return Direct(
        setting, sketch if plan.delta_v or not detours else detours[0], prices, paths, samples, tuple(detours)
    )


def _detours(problem: "RelativeTransfer", plan: RelativeTransferPlan, sketch: Sketch) -> list[Sketch]:
    """Sketches that pass the sphere on each of four sides, since a solver keeps to the side that it starts on."""
    setting, times = problem._setting, flight.nodes_for(plan)
    path = plan.sample(times)
    nearest = np.linalg.norm(path.position, axis=1).argmin()
    node_times = setting.motion._time(sketch.grid) / setting.motion._time(sketch.last) * plan.duration
    node = int(np.clip(np.abs(node_times - times[nearest]).argmin(), 2, len(node_times) - 3))
    there = plan.sample([node_times[node]])
    heading = path.velocity[nearest] / (np.linalg.norm(path.velocity[nearest]) or 1)
    sides = np.linalg.svd(heading[np.newaxis])[2][1:] * 1.2 * (problem.keep_out or 0)
    along = heading * (heading @ there.position[0])
    return [on_grid(setting, sketch.grid, sketch.phases, (node, along + side)) for side in (*sides, *-sides)]


def _constrained(problem: "RelativeTransfer", run: Run, form: Direct) -> Solution:
    """Solve, look between the samples, add some where the path is out, and solve again."""
    motion, solution = form.setting.motion, None
    for _ in range(_MOST_ROUNDS):
        solution = _solve_as(problem, form, run, solution)
        if not isinstance(solution.plan, RelativeTransferPlan) or run.is_over():
            break
        if not (broken := flight.breaches_of(solution.plan, form.paths)):
            break
        anomalies = motion._anomaly(np.concatenate([breach.times for breach in broken]))
        shares = (anomalies - motion._first) / (motion._anomaly(solution.plan.duration) - motion._first)
        after = np.clip(np.searchsorted(form.samples, shares), 1, len(form.samples) - 1)
        gaps = form.samples[after] - form.samples[after - 1]
        added = shares[:, np.newaxis] + gaps[:, np.newaxis] * np.array([-0.6, -0.3, -0.1, 0, 0.1, 0.3, 0.6])
        form = dataclasses.replace(form, samples=np.union1d(form.samples, np.clip(added, 0, 1).round(9)))
    assert solution is not None
    return solution
