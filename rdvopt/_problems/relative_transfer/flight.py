"""From a course to the whole plan: its bound, its costates, and its check by an integrator."""

import copy
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models import scan
from rdvopt._problems.plan import Burn, Check
from rdvopt._problems.relative_transfer.duality import Envelope, primer_size, switching
from rdvopt._problems.relative_transfer.forms import Course
from rdvopt._problems.relative_transfer.paths import Breach, Path, breaches
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan, Segment
from rdvopt._problems.relative_transfer.setting import Setting

if TYPE_CHECKING:
    from rdvopt._problems.relative_transfer.problem import RelativeTransfer

_MISS = 2e-6  # of how far the path goes, and how fast
_NONLINEAR = 0.05  # the share of that distance beyond which the exact miss earns a warning


def plan(problem: "RelativeTransfer", course: Course, paths: Mapping[str, Path], halved: bool) -> RelativeTransferPlan:
    setting, motion, pushes = problem._setting, problem._setting.motion, course.pushes
    duration = (
        problem.duration
        if problem.minimize == "fuel" and problem.duration
        else max(float(motion._time(course.last)), 0.0)
    )
    pushes = [push._replace(on=min(push.on, duration), off=min(push.off, duration)) for push in pushes]
    (first, final), at_start = setting.constants(course.last, course.phases), motion._to_state(motion._first)
    fields: dict[str, Any] = {
        "duration": duration,
        "start_state": at_start @ first,
        "end_state": motion._to_state(course.last) @ final,
        "start_phase": course.phases[0] % math.tau if setting.start.is_free else None,
        "end_phase": course.phases[1] % math.tau if setting.end.is_free else None,
        "motion": motion,
        "semimajor_axis": problem.reference.elements(problem.body).semimajor_axis,
        "max_acceleration": problem.max_acceleration,
        "exhaust_velocity": problem.exhaust_velocity,
        "halved": halved,
    }
    if setting.acceleration is None:
        fields["burns"] = [Burn(spacecraft="chaser", time=push.on, delta_v=push.vector, frame="rtn") for push in pushes]
        delta_v = math.fsum(np.linalg.norm(push.vector, 1 if setting.by_axes else 2) for push in pushes)
    elif course.steering is None:
        fields["segments"] = [Segment(on=on, off=off, acceleration=vector) for on, off, vector in pushes]
        edges = [time for push in pushes for time in push[:2]]
        fields["arcs"] = np.reshape([time for time in edges if edges.count(time) == 1], (-1, 2)).tolist()
        delta_v = math.fsum(np.linalg.norm(push.vector) * (push.off - push.on) for push in pushes)
    else:
        fields |= {
            "arcs": [push[:2] for push in pushes],
            "steering": at_start @ _as_constants(setting, course.steering),
        }
        delta_v = float(setting.delta_v_after(math.fsum(push.off - push.on for push in pushes)))

    bound, prices = _bound(problem, course, delta_v) if pushes else (0.0, np.zeros(6))
    if setting.last is None and pushes:  # then only the costates' direction means anything, and thrust always pays
        prices = prices / primer_size(setting, prices)(motion._grid(course.last, 48, 48)).max()
        fields["bonus"] = [(0, 1)]
    elif setting.acceleration and setting.exhaust_velocity < math.inf and pushes:
        grid = motion._grid(course.last, 24, 24)
        bonus = switching(setting, prices, course.last, delta_v)[0](grid) + 1 - primer_size(setting, prices)(grid)
        fields["bonus"] = np.c_[motion._time(grid), bonus].tolist()
    fields |= {
        "delta_v": delta_v,
        "lower_bound": min(bound, duration if setting.last is None else delta_v),
        "final_mass": math.exp(-delta_v / setting.exhaust_velocity),
        "costate": -prices @ motion._to_constants(motion._first),
    }
    return _checked(RelativeTransferPlan(**fields, two_body_miss=(0, 0), closest_approach=0), paths)


def _as_constants(setting: Setting, prices: Array) -> Array:
    """Of the free motion whose position is the primer."""
    anomalies = setting.motion._first + np.arange(4.0)
    positions = setting.motion._to_state(anomalies)[:, :3].reshape(-1, 6)
    return np.linalg.lstsq(positions, setting.motion._primer(anomalies, prices).ravel())[0]


def _bound(problem: "RelativeTransfer", course: Course, delta_v: float) -> tuple[float, Array]:
    """The best lower bound, and the prices that come nearest to proving this very transfer optimal."""
    setting, sketch = problem._setting, problem._sketch
    if setting.last is None:
        envelope = copy.deepcopy(sketch.envelope)
        assert envelope is not None
        for prices in course.prices:
            envelope.cut(prices, course.last)
        return float(setting.motion._time(envelope.bounds.min())), course.prices[-1]
    fixed = setting._replace(start=setting.start.at(course.phases[0]), end=setting.end.at(course.phases[1]))
    bounds = []
    for prices in reversed(course.prices):
        envelope = Envelope(fixed)
        envelope.cut(prices, course.last, delta_v)
        bounds.append((envelope.bounds.item(), prices))
        if bounds[-1][0] > (1 - 1e-8) * delta_v:
            break
    bound, best = max(bounds, key=lambda each: each[0])
    if sketch.cuts:
        envelope = Envelope(setting)
        for prices in (*sketch.cuts, best, -best):
            envelope.cut(prices, course.last, delta_v)
        bound = float(envelope.bounds.min())
    return bound, best


def nodes_for(plan: RelativeTransferPlan) -> Array:
    """Times close enough that no turn of the path falls between them."""
    motion, switches = plan.motion, [time for push in plan._flight().pushes for time in push[:2]]
    grid = motion._time(motion._grid(float(motion._anomaly(plan.duration)), 240, 400))
    return np.unique(np.clip(np.r_[0, grid, switches, plan.duration], 0, plan.duration))


def breaches_of(plan: RelativeTransferPlan, paths: Mapping[str, Path]) -> list[Breach]:
    flight = plan._flight()
    return breaches(paths, lambda times: flight.at(times).linear, nodes_for(plan)) if paths else []


def _checked(plan: RelativeTransferPlan, paths: Mapping[str, Path]) -> RelativeTransferPlan:
    flight, nodes, (misses, exact) = plan._flight(), nodes_for(plan), plan._misses()
    states = flight.at(nodes).linear
    distances, n = np.linalg.norm(states[:, :3], axis=1), plan.motion.mean_motion
    reach, speed = distances.max(), np.linalg.norm(states[:, 3:], axis=1).max() + (plan.delta_v or 0)
    fault, warnings = None, []
    if not (
        misses[0] <= _MISS * (reach + speed * min(plan.duration, 1 / n)) and misses[1] <= _MISS * (speed + n * reach)
    ):
        fault = "it misses the end by {:.3g} m and {:.3g} m/s.".format(*misses)
    elif broken := breaches_of(plan, paths):
        fault = f"{broken[0].name} is broken by {broken[0].worst:.3g} (in SI) between the samples."
    if not exact[0] <= _NONLINEAR * reach + 1e-9:
        warnings.append(
            f"In exact two-body motion this plan misses by {exact[0]:.4g} m, {exact[0] / reach:.0%} of the largest "
            "separation. That is too far or too long for the linear model: expect to correct the plan in flight."
        )
    closest = 0.0
    if np.any(plan.start_state[:3]) and np.any(plan.end_state[:3]):
        closest = -scan.peaks(lambda times: -np.linalg.norm(flight.at(times).linear[:, :3], axis=1), nodes, 2)[1].max()
    check = Check(
        passed=not fault,
        method="integrated on the linear equations",
        position_miss=misses[0],
        velocity_miss=misses[1],
        fault=fault,
    )
    exact = tuple(np.nan_to_num(exact, nan=1e300).tolist())
    return plan.model_copy(
        update={"check": check, "two_body_miss": exact, "closest_approach": float(closest), "warnings": tuple(warnings)}
    )
