"""From a course to the whole plan: its bound, its costates, and its check by an integrator."""

import copy
import math
from collections import Counter
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Burn, Check
from rdvopt._missions.chaser import NOTABLE, about_j2_nearby, is_turned_by_j2, miss_under_j2
from rdvopt._missions.linear import ROUNDED_DOWN
from rdvopt._missions.path_limits import Breach
from rdvopt._models import scan
from rdvopt._models.bodies import Body
from rdvopt._models.orbits import Orbit
from rdvopt._models.relative import LinearMotion, RelativeMotion
from rdvopt._models.relative_flight import RelativeFlight, ThrustSegment
from rdvopt._problems.relative_transfer.duality import Envelope, switching
from rdvopt._problems.relative_transfer.paths import Guide, Paths, Watch
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan, Segment, flight_of, misses_of
from rdvopt._problems.relative_transfer.relaxation import Evidence
from rdvopt._problems.relative_transfer.setting import Phases, Setting
from rdvopt._problems.relative_transfer.transcription import Course

_MISS = 2e-6  # of how far the path goes, and how fast
_PULSES = 40  # for each orbit, that stand for finite thrust in the miss under J2


def planned(setting: Setting, course: Course, evidence: Evidence) -> RelativeTransferPlan:
    """Not yet checked."""
    motion = setting.motion
    duration = setting.duration or max(float(motion.time_at(course.last)), 0.0)

    def rounded(time: float) -> float:
        return duration if abs(time - duration) < 1e-9 * duration else time

    segments = [each._replace(on=rounded(each.on), off=rounded(each.off)) for each in course.segments]
    thrust = _thrust(setting, course._replace(segments=segments))
    delta_v = thrust["delta_v"]
    bound, costates = _bound(setting, course, evidence, delta_v) if segments else (0.0, np.zeros(6))
    bonus: Any = []
    if setting.last is None and segments:  # then only the costates' direction means anything, and thrust always pays
        costates = costates / setting.primer_size(costates)(motion.grid(course.last, 48, 48)).max()
        bonus = [(0, 1)]
    elif setting.acceleration and setting.exhaust_velocity < math.inf and segments:
        grid = motion.grid(course.last, 24, 24)
        added = switching(setting, costates, course.last, delta_v)[0](grid) + 1 - setting.primer_size(costates)(grid)
        bonus = np.c_[motion.time_at(grid), added].tolist()
    first, final = setting.constants(course.last, course.phases)
    return RelativeTransferPlan(
        **thrust,
        duration=duration,
        start_state=motion.to_state(motion.first) @ first,
        end_state=motion.to_state(course.last) @ final,
        start_phase=course.phases[0] % math.tau if setting.start.is_free else None,
        end_phase=course.phases[1] % math.tau if setting.end.is_free else None,
        motion=RelativeMotion(*motion),
        semimajor_axis=setting.semimajor_axis,
        max_acceleration=setting.acceleration,
        exhaust_velocity=setting.exhaust_velocity if setting.exhaust_velocity < math.inf else None,
        halved=course.is_halved,
        bonus=bonus,
        lower_bound=ROUNDED_DOWN * bound,
        final_mass=math.exp(-delta_v / setting.exhaust_velocity),
        costate=-costates @ motion.to_constants(motion.first),
        two_body_miss=(0, 0),
        closest_approach=0,
    )


def checked(plan: RelativeTransferPlan, paths: Paths, watch: Watch | None) -> RelativeTransferPlan:
    """Against the end, and against every limit on the path, whether or not the model held it."""
    nodes, states = guide_of(plan)
    misses, exact = misses_of(plan)
    rate = plan.motion.mean_motion
    reach = np.linalg.norm(states[:, :3], axis=1).max()
    speed = np.linalg.norm(states[:, 3:], axis=1).max() + (plan.delta_v or 0)
    allowed = _MISS * np.array([reach + speed * min(plan.duration, 1 / rate), speed + rate * reach])
    fault, warnings = None, []
    if not (misses <= allowed).all():
        fault = "it misses the end by {:.3g} m and {:.3g} m/s.".format(*misses)
    elif overdone := _beyond_the_engine(plan):
        fault = overdone
    elif broken := breaches_of(plan, paths, watch):
        fault = f"{broken[0].name} is broken by {broken[0].worst:.3g} (in SI) at {broken[0].times[0]:.0f} s."
    if not exact[0] <= NOTABLE * reach + 1e-9:
        warnings.append(
            f"In exact two-body motion this plan misses by {exact[0]:.4g} m, {exact[0] / reach:.0%} of the largest "
            "separation. That is too far or too long for the linear model: expect to correct the plan in flight."
        )
    closest = 0.0
    if np.any(plan.start_state[:3]) and np.any(plan.end_state[:3]):
        closest = float(scan.closest_passes(flight_of(plan).states, nodes, 2)[1].min())
    check = Check(
        passed=not fault,
        method="integrated on the linear equations",
        position_miss=misses[0],
        velocity_miss=misses[1],
        fault=fault,
    )
    exact = tuple(np.nan_to_num(exact, nan=1e300).tolist())
    return plan.model_copy(
        update={"check": check, "two_body_miss": exact, "closest_approach": closest, "warnings": tuple(warnings)}
    )


def with_its_miss_under_j2(plan: RelativeTransferPlan, reference: Orbit, body: Body) -> RelativeTransferPlan:
    if not (plan.check and plan.check.passed and is_turned_by_j2(reference, body, plan.duration)):
        return plan
    miss = miss_under_j2(_as_burns(plan), reference, body, plan.duration)
    warnings = about_j2_nearby(miss, np.linalg.norm(guide_of(plan).states[:, :3], axis=1).max())
    return plan.model_copy(update={"j2_miss": miss, "warnings": (*plan.warnings, *warnings)})


def _as_burns(plan: RelativeTransferPlan) -> RelativeFlight:
    flight = flight_of(plan)
    if not plan.arcs:
        return flight
    pulses = [
        np.linspace(on, off, 2 + int(_PULSES * (off - on) / plan.motion.period)) for on, off, _ in flight.segments
    ]
    times = np.concatenate([(edges[1:] + edges[:-1]) / 2 for edges in pulses])
    vectors = flight.at(times).acceleration * np.concatenate([*map(np.diff, pulses)])[:, np.newaxis]
    burns = zip(times.tolist(), vectors.tolist(), strict=True)
    return flight._replace(segments=[ThrustSegment(time, time, vector) for time, vector in burns])


def _beyond_the_engine(plan: RelativeTransferPlan) -> str | None:
    times = [time for segment in flight_of(plan).segments for time in segment[:2]]
    if (np.diff([0, *times, plan.duration]) < -1e-9 * plan.duration).any():
        return "its thrust is out of order, or outside its duration."
    spent = 0.0
    for each in plan.segments:
        size = math.hypot(*each.acceleration)
        if size > (plan.max_acceleration or 0) * math.exp(spent / (plan.exhaust_velocity or math.inf)) * (1 + 2e-6):
            return f"its acceleration at {each.on:.0f} s, {size:.6g} m/s^2, is more than the engine has."
        spent += size * (each.off - each.on)
    return None


def nodes_for(plan: RelativeTransferPlan) -> Array:
    """Times close enough that no turn of the path falls between them."""
    motion = LinearMotion(*plan.motion)
    switches = [time for segment in flight_of(plan).segments for time in segment[:2]]
    grid = motion.time_at(motion.grid(float(motion.anomaly_at(plan.duration)), 240, 400))
    return np.unique(np.clip(np.r_[0, grid, switches, plan.duration], 0, plan.duration))


def guide_of(plan: RelativeTransferPlan) -> Guide:
    nodes = nodes_for(plan)
    return Guide(nodes, flight_of(plan).states(nodes))


def breaches_of(plan: RelativeTransferPlan, paths: Paths, watch: Watch | None) -> list[Breach]:
    if not paths.are_limited:
        return []
    states_at, nodes = flight_of(plan).states, nodes_for(plan)
    limits = paths.limits(watch.guide if watch else guide_of(plan))
    return [breach for limit in limits if (breach := limit.breach(states_at, nodes))]


def _thrust(setting: Setting, course: Course) -> dict[str, Any]:
    """The plan's fields for it."""
    segments = course.segments
    if setting.acceleration is None:
        return {
            "burns": [Burn(spacecraft="chaser", time=on, delta_v=vector, frame="rtn") for on, _, vector in segments],
            "delta_v": math.fsum(np.linalg.norm(each.vector, 1 if setting.by_axes else 2) for each in segments),
        }
    if course.steering is None:
        edges = Counter(time for segment in segments for time in segment[:2])
        return {
            "segments": [Segment(on=on, off=off, acceleration=vector) for on, off, vector in segments],
            "arcs": np.reshape([time for time, count in edges.items() if count == 1], (-1, 2)).tolist(),
            "delta_v": math.fsum(np.linalg.norm(vector) * (off - on) for on, off, vector in segments),
        }
    return {
        "arcs": [segment[:2] for segment in segments],
        "steering": _primer_state(setting.motion, course.steering),
        "delta_v": float(setting.delta_v_after(math.fsum(off - on for on, off, _ in segments))),
    }


def _primer_state(motion: LinearMotion, costates: Array) -> Array:
    """At time 0, of the free motion whose position is the primer."""
    anomalies = motion.first + np.arange(4.0)
    positions = motion.to_state(anomalies)[:, :3].reshape(-1, 6)
    return motion.to_state(motion.first) @ np.linalg.lstsq(positions, motion.primer(anomalies, costates).ravel())[0]


def bound_at(setting: Setting, phases: Phases, costates: Array, delta_v: float) -> float:
    """On the fuel, for these very phases."""
    assert setting.last is not None
    envelope = Envelope(setting._replace(start=setting.start.at(phases[0]), end=setting.end.at(phases[1])))
    envelope.cut(costates, setting.last, delta_v)
    return envelope.bounds.item()


def _bound(setting: Setting, course: Course, evidence: Evidence, delta_v: float) -> tuple[float, Array]:
    """The best lower bound, and the costates that come nearest to proving this very transfer optimal."""
    if setting.last is None:
        envelope = copy.deepcopy(evidence.envelope) or Envelope(setting)
        for costates in course.costates:
            envelope.cut(costates, course.last)
        return float(setting.motion.time_at(envelope.bounds.min())), course.costates[-1]
    bounds = []
    for costates in reversed(course.costates):
        bounds.append((bound_at(setting, course.phases, costates, delta_v), costates))
        if bounds[-1][0] > (1 - 1e-8) * delta_v:
            break
    bound, best = max(bounds, key=lambda each: each[0])
    envelope = Envelope(setting)
    if setting.has_a_free_phase:
        for costates in (*evidence.cuts, best, -best):
            envelope.cut(costates, course.last, delta_v)
        bound = float(envelope.bounds.min())
    if evidence.last == course.last:
        for within_cone in evidence.within_cone:
            envelope.cut(within_cone, course.last, delta_v)
        bound = max(bound, float(envelope.bounds.min()))
    return bound, best
