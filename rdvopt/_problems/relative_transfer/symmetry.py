"""Pontani's second property: some transfers are their own mirror image in time, and only half need be solved."""

import math

import numpy as np

from rdvopt._problems.relative_transfer.setting import End, Setting


def first_half(setting: Setting) -> Setting | None:
    """The half-size problem, or None where it would be wrong.

    Beside the paper's Eq 43 it needs a whole number of periods, or opposite radial velocities. Midway only the
    along-track position and the radial velocity are then fixed (Eqs 52 and 53).
    """
    motion, first, final = setting.motion, setting.start.state, setting.end.state
    steady = setting.acceleration and setting.exhaust_velocity == math.inf and not motion.eccentricity
    if setting.last is None or not steady or setting.start.ring.any() or setting.end.ring.any():
        return None
    n, half, radial_speeds = motion.mean_motion, (setting.last - motion.first) / 2, first[3] + final[3]
    changes = np.array([n, 0, n, 0, 1, 1]) * (final - first)
    faults = [*changes, n * first[2], first[5], math.sin(half) * radial_speeds]
    if np.abs(faults).max() > 1e-11 * np.abs(np.repeat([n, 1], 3) * [first, final]).max():
        return None
    middle = np.zeros(6)
    middle[3] = radial_speeds / 2 * round(math.cos(half))
    middle[1] = (first[1] + final[1]) / 2 + 2 * middle[3] / n * (1 - math.cos(half))
    return setting._replace(
        end=End(setting.end.ring, middle),
        duration=setting.duration / 2,
        last=motion.first + half,
        pinned=np.eye(6)[[1, 3]],
    )
