"""A chaser's burns near a target: from the frames that they are given in, and as its own flight about the body."""

from collections.abc import Sequence

import numpy as np

from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._framework.design import Values
from rdvopt._framework.flying import was_changed
from rdvopt._framework.plan import Burn
from rdvopt._framework.starts import GivenBurn
from rdvopt._missions.burns import Burns
from rdvopt._models.bodies import Body
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.kepler import kepler
from rdvopt._models.local_frames import local_turning, rtn_axes
from rdvopt._models.orbits import Orbit
from rdvopt._models.relative import LinearMotion
from rdvopt._models.relative_flight import RelativeFlight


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
    r, v = reference.state(body)
    offset, rate = flight.start.reshape(2, 3) @ rtn_axes(r, v)
    start = np.r_[r + offset, v + rate + np.cross(np.cross(r, v), offset) / (r @ r)]
    burns = [(segment.on, segment.vector @ rtn_axes(*kepler(r, v, segment.on, body.mu))) for segment in flight.segments]
    return [Track("chaser", Dynamics(body=body, epoch=reference.epoch), start, burns, duration)]
