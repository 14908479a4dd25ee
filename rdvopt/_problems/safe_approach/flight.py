"""From burns to the whole plan: its safety, and how it fares in exact two-body motion."""

import math

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Burn, Check
from rdvopt._missions.burns import Burns
from rdvopt._missions.chaser import about_j2_nearby, is_turned_by_j2, miss_under_j2
from rdvopt._missions.cones import side_by_side
from rdvopt._missions.retargeting import retargeted, with_the_same_effect
from rdvopt._models.bodies import Body
from rdvopt._models.local_frames import local_turning
from rdvopt._models.orbits import Orbit
from rdvopt._models.relative_flight import RelativeFlight
from rdvopt._problems.safe_approach import safety
from rdvopt._problems.safe_approach.five_burns import Drift
from rdvopt._problems.safe_approach.plan import Corrected, SafeApproachPlan
from rdvopt._problems.safe_approach.setting import Setting

_MISS = 1e-6  # of the size of the approach


def tidied(setting: Setting, burns: Burns, keeps_apart: bool) -> Burns:
    """By anomaly, without those that have vanished."""
    tidy, whitening = (
        burns.merged(-1 if keeps_apart else 1e-6),
        setting.transfer(np.linspace(*setting.span(), 40)).whitening,
    )
    return with_the_same_effect(tidy, burns, lambda anomalies: whitening @ setting.motion.control(anomalies))


def plan(setting: Setting, burns: Burns, drift: Drift | None, lower_bound: float | None) -> SafeApproachPlan:
    """`drift` is for the cotangential strategy."""
    aligned, wanted = _alignment(setting, burns)
    flight = setting.flight(burns)
    misses, exact = flight.misses(aligned, wanted)
    allowed = _MISS * (math.hypot(*flight.start[:3]) + math.hypot(*wanted[:3]))
    approaches = safety.report(flight, setting.drift)
    nearest = min(approaches, key=lambda each: each.distance)
    fault = None
    # Near periapsis the target's frame turns fastest, and a miss in position shows the most as one in velocity.
    spin = setting.motion.mean_motion / (1 - setting.motion.eccentricity) ** 2
    if not (misses[0] <= allowed and misses[1] <= 3 * spin * allowed):
        fault = f"it misses the safe orbit by {misses[0]:.3g} m and {misses[1]:.3g} m/s."
    elif setting.window and (outside := burns.outside(*setting.window)):
        fault = outside
    elif nearest.distance < setting.keep_out:
        when = f"if the burns from number {nearest.missed} on are missed" if nearest.missed else "as planned"
        advice = ' Try strategy = "optimal", or a larger safe orbit.' if drift else ""
        fault = f"{when}, the chaser comes within {nearest.distance:.4g} m, inside the keep-out sphere.{advice}"
    corrected = _corrected(setting, burns, allowed)
    return SafeApproachPlan(
        delta_v=burns.delta_v,
        lower_bound=lower_bound,
        burns=_listed(setting, burns),
        closest_approach=nearest.distance,
        safety=approaches,
        safe_orbit=setting.safe,
        alignment_time=aligned,
        two_body_miss=np.nan_to_num(exact, nan=1e300),
        corrected=corrected,
        drift=drift,
        check=Check(
            passed=not fault,
            method="integrated on the linear equations",
            position_miss=misses[0],
            velocity_miss=misses[1],
            fault=fault,
        ),
        warnings=[*_about_exact_motion(corrected, setting.keep_out), *_about_the_drift(drift)],
    )


def with_its_miss_under_j2(
    plan: SafeApproachPlan, flight: RelativeFlight, reference: Orbit, body: Body
) -> SafeApproachPlan:
    if not (plan.check and plan.check.passed and is_turned_by_j2(reference, body, plan.alignment_time)):
        return plan
    miss = miss_under_j2(flight, reference, body, plan.alignment_time)
    warnings = about_j2_nearby(miss, math.hypot(*flight.start[:3]))
    return plan.model_copy(update={"j2_miss": miss, "warnings": (*plan.warnings, *warnings)})


def _alignment(setting: Setting, burns: Burns) -> tuple[float, Array]:
    """When the chaser should first pass the safe orbit's point after its burns, and its state then."""
    time = setting.about.time_at(setting.safe_anomaly, burns.times.max(initial=0.0))
    return time, setting.about.to_state(setting.safe, time, "rtn")


def _hitting_exactly(setting: Setting, burns: Burns) -> Burns:
    """In two-body motion, changed in proportion to their sizes."""
    if not burns.delta_v:
        return burns
    motion = setting.motion
    aligned, wanted = _alignment(setting, burns)
    to_constants = motion.to_constants(motion.anomaly_at(aligned))
    jacobian = side_by_side(motion.control(motion.anomaly_at(burns.times)))

    def miss(trial: Burns) -> tuple[Array, Array]:
        return to_constants @ (setting.flight(trial).at(np.array([aligned])).exact[0] - wanted), jacobian

    weights = np.sqrt(burns.sizes / burns.sizes.max() + 0.01)
    return retargeted(burns, miss, weights=weights, rounds=30)


def _corrected(setting: Setting, burns: Burns, allowed: float) -> Corrected | None:
    mended = _hitting_exactly(setting, burns)
    flight = setting.flight(mended)
    if not (miss := flight.misses(*_alignment(setting, mended))[1, 0]) <= allowed:
        return None
    closest = min(each.distance for each in safety.report(flight, setting.drift, exact=True))
    return Corrected(burns=_listed(setting, mended), delta_v=mended.delta_v, miss=miss, closest_approach=closest)


def _listed(setting: Setting, burns: Burns) -> list[Burn]:
    turning = local_turning(setting.motion, burns.times, "tangential")[:, :3, :3]
    return [
        Burn(spacecraft="chaser", time=time, delta_v=axes @ vector, frame="tangential")
        for time, vector, axes in zip(*burns, turning, strict=True)
    ]


def _about_exact_motion(corrected: Corrected | None, keep_out: float) -> list[str]:
    if corrected is None:
        return ["No small change to the burns makes them hit in exact two-body motion: the model is out of range."]
    if (closest := corrected.closest_approach) < keep_out:
        return [f"In exact motion the corrected plan can come within {closest:.1f} m: add a margin to keep_out."]
    return []


def _about_the_drift(drift: Drift | None) -> list[str]:
    if drift is None or drift.least_orbits <= drift.orbits <= drift.most_orbits:
        return []
    if drift.orbits > drift.most_orbits:
        limit = f"more than the {drift.most_orbits} of Eq 69"
    else:
        limit = f"fewer than the {drift.least_orbits} of Eq 70"
    return [f"{drift.orbits} drift orbits are {limit}, which costs more than the cotangential transfer alone."]
