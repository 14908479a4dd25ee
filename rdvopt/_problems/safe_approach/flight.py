"""From burns to the whole plan: its safety, its bound, and how it fares in exact two-body motion."""

from typing import TYPE_CHECKING

import numpy as np

from rdvopt._arrays import Array
from rdvopt._problems.plan import Burn, Check
from rdvopt._problems.safe_approach import safety
from rdvopt._problems.safe_approach.plan import Corrected, SafeApproachPlan
from rdvopt._solvers.cones import side_by_side

if TYPE_CHECKING:
    from rdvopt._problems.safe_approach.problem import SafeApproach

_MISS = 1e-6  # of the size of the approach


def plan(problem: "SafeApproach", times: Array, burns: Array) -> SafeApproachPlan:
    """`burns` are radial, along-track and normal."""
    about, corridor = problem._about, problem._corridor
    aligned = about.time_at(problem.safe_orbit.true_anomaly, times.max(initial=0.0))
    wanted = about.to_state(problem._safe, aligned, "rtn")
    if problem.strategy == "optimal":
        burns = _hitting(problem, times, burns, aligned, exact=False)
    flight = problem._flight(times, burns)
    misses, exact = (
        np.linalg.norm((end[0] - wanted).reshape(2, 3), axis=1) for end in flight.at(np.array([aligned]))[:2]
    )
    approaches = safety.report(flight, corridor.drift)
    nearest, size = (
        min(approaches, key=lambda each: each.distance),
        np.linalg.norm(flight.start[:3]) + np.linalg.norm(wanted[:3]),
    )
    fault, warnings = None, []
    if not misses[0] <= _MISS * size:
        fault = f"it misses the safe orbit by {misses[0]:.3g} m."
    elif nearest.distance < corridor.keep_out:
        when = f"if the burns from number {nearest.missed} on are missed" if nearest.missed else "as planned"
        advice = ' Try strategy = "optimal", or a larger safe orbit.' * (problem.strategy == "cotangential")
        fault = f"{when}, the chaser comes within {nearest.distance:.4g} m, inside the keep-out sphere.{advice}"

    corrected, mended = None, _hitting(problem, times, burns, aligned, exact=True)
    if (
        miss := np.linalg.norm((problem._flight(times, mended).at(np.array([aligned])).exact[0] - wanted)[:3])
    ) <= _MISS * size:
        closest = min(
            each.distance for each in safety.report(problem._flight(times, mended), corridor.drift, exact=True)
        )
        corrected = Corrected(
            burns=_listed(problem, times, mended),
            delta_v=np.linalg.norm(mended, axis=1).sum(),
            miss=miss,
            closest_approach=closest,
        )
        if closest < corridor.keep_out:
            warnings.append(
                f"In exact motion the corrected plan can come within {closest:.1f} m: add a margin to keep_out."
            )
    else:
        warnings.append(
            "No small change to the burns makes them hit in exact two-body motion: the model is out of range."
        )
    drift = problem._five_burns.drift if problem.strategy == "cotangential" else None
    if drift and not drift.least_orbits <= drift.orbits <= drift.most_orbits:
        limit = (
            f"more than the {drift.most_orbits} of Eq 69"
            if drift.orbits > drift.most_orbits
            else f"fewer than the {drift.least_orbits} of Eq 70"
        )
        warnings.append(
            f"{drift.orbits} drift orbits are {limit}, which costs more than the cotangential transfer alone."
        )
    return SafeApproachPlan(
        delta_v=np.linalg.norm(burns, axis=1).sum(),
        lower_bound=problem._lower_bound,
        burns=_listed(problem, times, burns),
        closest_approach=nearest.distance,
        safety=approaches,
        safe_orbit=problem._safe,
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
        warnings=warnings,
    )


def _hitting(problem: "SafeApproach", times: Array, burns: Array, aligned: float, exact: bool) -> Array:
    """The burns, changed in proportion to their sizes until they reach the safe orbit's state at a time."""
    motion, wanted = problem._about.motion, problem._about.to_state(problem._safe, aligned, "rtn")
    if not len(times):
        return burns
    sizes = np.linalg.norm(burns, axis=1)
    weights = np.repeat(np.sqrt(sizes / sizes.max() + 0.01), 3)
    remedy = weights[:, np.newaxis] * np.linalg.pinv(
        side_by_side(motion._effect(motion._anomaly(times))) * weights, 1e-6
    )
    for _ in range(30 if exact else 1):
        miss = np.nan_to_num(problem._flight(times, burns).at(np.array([aligned]))[exact][0] - wanted)
        change = (remedy @ motion._to_constants(motion._anomaly(aligned)) @ miss).reshape(-1, 3)
        burns = burns - change
        if not 1e-11 * sizes.sum() < np.abs(change).max() < 100 * sizes.sum():
            break
    return burns


def _listed(problem: "SafeApproach", times: Array, burns: Array) -> list[Burn]:
    turned = np.einsum("kij,kj->ki", problem._about._turning(times, "tangential")[:, :3, :3], burns)
    return [
        Burn(spacecraft="chaser", time=time, delta_v=burn, frame="tangential")
        for time, burn in zip(times, turned, strict=True)
    ]
