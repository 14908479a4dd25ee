"""The strategy of section V: a cotangential transfer, some orbits of drift, a plane change, and one tangent burn."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._framework.plan import Record
from rdvopt._models.cotangential import Cotangential
from rdvopt._models.relative_elements import RelativeElements
from rdvopt._models.safe_orbits import touching_orbits

MOST_DRIFT_ORBITS = 60


class Drift(Record):
    """The figures of the paper's Table 2, in metres."""

    orbits: int
    """How many the chaser drifts for."""
    most_orbits: int
    """Beyond this the chaser rises past the touching orbit (Eq 69)."""
    least_orbits: int
    """Short of this it falls back below the first (Eq 70)."""
    heights: tuple[float, float]
    """The two that those limits come from."""
    along_track: tuple[float, float, float]
    """C4 at the second, the fourth and the fifth burn."""
    cotangential_delta_v: float
    """Of the cotangential transfer, in m/s."""
    lower_bound: float
    """On the cotangential transfer (Eq 19)."""


class FiveBurns(NamedTuple):
    times: Array
    burns: Array  # in the tangential frame
    drift: Drift


def five_burns(about: RelativeElements, start: Array, safe: Array, first_time: float, orbits: int) -> FiveBurns:
    """`start` holds at time 0."""
    motion, height = about.motion, float(about.height(start))
    level, touching = touching_orbits(about, safe)[height > 0]
    transfer, level_height = Cotangential(about, level - start), float(about.height(level))
    try:
        (_, anomaly), (first, second) = manoeuvres = transfer.starting_at(float(about.true_anomaly(first_time)))
    except InputError:
        raise InputError(
            "first_burn: the start meets the drift orbit just then, so no transfer begins there. Change it."
        ) from None
    times = np.array([first_time, about.time_at(anomaly, first_time), 0, 0, 0])
    times[3] = times[1] + orbits * motion.period
    times[4] = about.time_at(touching, times[3])
    tilt = (safe - start)[4:]
    times[2] = about.time_at(math.atan2(tilt[1], tilt[0]), times[1])

    controls = about.control(times)
    raised = (
        about.transition(times[1] - times[0]) @ (about.transition(times[0]) @ start + controls[0] @ first)
        + controls[1] @ second
    )
    wanted = (about.transition(times[3] - times[4]) @ level)[3]
    each_orbit = -3 * math.pi / math.sqrt(1 - motion.eccentricity**2)  # of C4, for each metre of height
    room, lift = (wanted - raised[3]) / each_orbit, float(about.height(controls[1][:, 0]))
    if room / level_height < 1:
        raise InputError(
            f"start.along_track: there is too little room along the track for one orbit of drift. Start at least "
            f"{abs((level_height - room) * each_orbit):.0f} m farther {'behind' if level_height < 0 else 'ahead'}."
        )
    hurry = np.array([(room / orbits - level_height) / lift, 0, 0])
    sideways = np.array([0, tilt @ controls[2][4:, 1] / np.sum(controls[2][4:, 1] ** 2), 0])
    burns = np.array(
        [first, second + hurry, sideways, -hurry, Cotangential(about, safe - level).at_tangency().burns[0]]
    )
    before = level_height - lift * second[0]
    drift = Drift(
        orbits=orbits,
        most_orbits=math.floor(room / level_height),
        least_orbits=max(math.ceil(room / before), 1) if before else 1,
        heights=(level_height, before),
        along_track=(raised[3], wanted, level[3]),
        cotangential_delta_v=manoeuvres.delta_v,
        lower_bound=transfer.lower_bound(),
    )
    return FiveBurns(times, burns, drift)
