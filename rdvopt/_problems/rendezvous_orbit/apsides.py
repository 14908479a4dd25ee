"""How far a real fleet's apsides are from the one line that the model gives them all, and what J2 does about it."""

from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.bodies import Body
from rdvopt._models.secular import secular_rates
from rdvopt._problems.rendezvous_orbit.fleet import Fleet, elements_of
from rdvopt._problems.rendezvous_orbit.nodes import ALIGNED, waits_to_align

_NEGLIGIBLE = 1e-3  # of the fleet's delta-v


class Misalignment(NamedTuple):
    delta_v: float  # about what it would cost the fleet to turn its apsides into line
    waits: Array  # seconds for J2 to do that, for each spacecraft whose apsides count


def misalignment(fleet: Fleet, meeting: Array, body: Body, delta_v: float) -> Misalignment | None:
    """None where it is nothing beside the plan's delta-v. An angle that is left out is zero."""
    own = elements_of(fleet.orbits)
    rates, common = secular_rates(own, body), secular_rates(elements_of(meeting), body)
    nodes = np.nan_to_num(fleet.nodes) + rates.raan * fleet.ages
    angles, drift = fleet.periapses + rates.argument_of_periapsis * fleet.ages, rates.argument_of_periapsis
    # An equatorial orbit has no node of its own, so its periapsis counts from that of the others.
    is_flat = np.abs(np.sin(own.inclination)) <= ALIGNED
    turning = is_flat * np.cos(own.inclination)
    angles = angles + turning * (nodes - nodes[np.argmin(is_flat)])
    drift = drift + turning * (rates.raan - common.raan)
    lines = np.array([0, np.pi])  # planes are changed at the nodes
    if np.abs(own.inclination - meeting[2]).max() <= ALIGNED:
        lines, drift = angles[np.argsort(-own.eccentricity)[:64]], drift - common.argument_of_periapsis
    # Two burns turn the apsides for about half the cost of one.
    sizes = own.eccentricity * np.sqrt(body.mu / own.semilatus_rectum)
    cost = (np.abs(np.sin((angles - lines[:, np.newaxis]) / 2)) @ sizes).min()
    if cost <= _NEGLIGIBLE * delta_v + 1e-3:
        return None
    counts = sizes > _NEGLIGIBLE * sizes.max()
    return Misalignment(float(cost), waits_to_align(angles[counts], drift[counts], lines))
