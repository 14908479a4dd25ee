"""A chaser's burns near a target: from the frames that they are given in, and as its own flight about the body."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._framework.design import Values
from rdvopt._framework.flying import was_changed
from rdvopt._framework.plan import Burn, Plan
from rdvopt._framework.starts import GivenBurn
from rdvopt._missions.burns import Burns
from rdvopt._missions.misfits import feels_j2, flown_under_j2
from rdvopt._models.bodies import Body, top_of_the_air
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.kepler import kepler
from rdvopt._models.local_frames import local_turning, rtn_axes
from rdvopt._models.orbits import Orbit
from rdvopt._models.relative import LinearMotion
from rdvopt._models.relative_flight import RelativeFlight

NOTABLE = 0.05  # of the largest separation: a miss outside the linear model that earns a warning
_FELT = 0.01  # radians by which J2 turns the orbit
_Plan = TypeVar("_Plan", bound=Plan)


def in_rtn(motion: LinearMotion, burns: Sequence[GivenBurn | Burn], usual_frame: str) -> Burns:
    """By time."""
    if any(burn.frame == "inertial" for burn in burns):
        raise InputError("start: near a target, a burn's frame is rtn, lvlh or tangential, and not inertial.")
    times = [burn.time for burn in burns]
    turned = [burn.delta_v @ local_turning(motion, burn.time, burn.frame or usual_frame)[:3, :3] for burn in burns]
    return Burns.of(times, turned)


def burns_in(values: Values, motion: LinearMotion, of_variables: Burns) -> Burns:
    """By anomaly. A subclass's `fly` may have changed the model's variables, or else its common outputs."""
    times = motion.anomaly_at(values["burn_times"]) if was_changed(values, "burn_times") else of_variables.times
    return Burns.of(times, values["burns"] if was_changed(values, "burns") else of_variables.vectors)


def chaser_names(reference: Orbit) -> list[str]:
    return ["chaser"] if reference.epoch and reference.epoch.dated else []


def chaser_tracks(flight: RelativeFlight, reference: Orbit, body: Body, duration: float) -> list[Track]:
    """None unless the reference has a date and every segment is a burn."""
    is_impulsive = all(segment.on == segment.off for segment in flight.segments)
    if not (reference.epoch and reference.epoch.dated and duration and is_impulsive):
        return []
    start, burns = _in_inertial_axes(flight, reference, body)
    return [
        Track("chaser", Dynamics(body=body, epoch=reference.epoch), start, list(zip(*burns, strict=True)), duration)
    ]


def is_turned_by_j2(reference: Orbit, body: Body, duration: float) -> bool:
    """Enough to matter between two spacecraft that are close together."""
    elements = reference.elements(body)
    turned = body.j2 * (body.radius / elements.semilatus_rectum) ** 2 * elements.mean_motion(body.mu) * duration
    return feels_j2(body, float(elements.periapsis_radius)) and bool(turned > _FELT)


def miss_under_j2(flight: RelativeFlight, reference: Orbit, body: Body, duration: float) -> float | None:
    """How far J2 moves the end of a flight of burns, as the target sees it."""
    dynamics, target = Dynamics(body=body), np.concatenate(reference.state(body))
    start, _ = _in_inertial_axes(flight, reference, body)
    times, vectors = Burns.of([each.on for each in flight.segments], [each.vector for each in flight.segments])
    targets = flown_under_j2(dynamics, target, Burns.of(), np.r_[times, duration])
    axes = rtn_axes(targets[:, :3], targets[:, 3:])  # each burn is made in those that the target then has
    chaser = flown_under_j2(dynamics, start, Burns(times, np.einsum("ki,kij->kj", vectors, axes[:-1])), [duration])
    seen = axes[-1] @ (chaser[0] - targets[-1])[:3]
    miss = float(np.linalg.norm(seen - flight.at(np.array([duration])).exact[0, :3]))
    return miss if math.isfinite(miss) else None


def about_j2_nearby(miss: float | None, reach: float) -> list[str]:
    """`reach` is the largest separation."""
    if miss is None or miss <= NOTABLE * reach:
        return []
    return [f"This plan leaves out J2, which moves its end by {miss:.4g} m: expect to correct it in flight."]


def warned_of_the_air(plan: _Plan, reference: Orbit, body: Body) -> _Plan:
    periapsis = float(reference.elements(body).periapsis_radius)
    if periapsis >= top_of_the_air(body):
        return plan
    warning = f"The reference orbit comes down to {periapsis - body.radius:.0f} m, in the atmosphere. Were km meant?"
    return plan.model_copy(update={"warnings": (warning, *plan.warnings)})


def _in_inertial_axes(flight: RelativeFlight, reference: Orbit, body: Body) -> tuple[Array, Burns]:
    """The first state, and the burns."""
    r, v = reference.state(body)
    offset, rate = flight.start.reshape(2, 3) @ rtn_axes(r, v)
    start = np.r_[r + offset, v + rate + np.cross(np.cross(r, v), offset) / (r @ r)]
    vectors = [segment.vector @ rtn_axes(*kepler(r, v, segment.on, body.mu)) for segment in flight.segments]
    return start, Burns.of([segment.on for segment in flight.segments], vectors)
