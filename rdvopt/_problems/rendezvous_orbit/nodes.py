"""How long J2 takes to give a real fleet the shared line of nodes that the model assumes."""

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.bodies import Body
from rdvopt._models.secular import secular_rates
from rdvopt._problems.rendezvous_orbit.fleet import Fleet, elements_of

ALIGNED = 1e-6  # radians between planes


def node_waits(fleet: Fleet, meeting: Array, body: Body) -> Array | None:
    """Seconds from the latest epoch that each spacecraft coasts until its node is the meeting orbit's.

    The meeting orbit's node is chosen to keep the longest wait short. None where the nodes agree; one that is left
    out is zero.
    """
    rates, common = secular_rates(elements_of(fleet.orbits), body).raan, elements_of(meeting)
    nodes = np.nan_to_num(fleet.nodes) + rates * fleet.ages
    is_alike_all_round = max(abs(np.sin(common.inclination)), common.eccentricity) <= ALIGNED
    counted = np.abs(np.sin(fleet.orbits[:, 2])) > ALIGNED
    if is_alike_all_round or not counted.any():
        return None
    nodes, closing = nodes[counted], rates[counted] - secular_rates(common, body).raan
    if np.abs(np.exp(1j * nodes) - np.exp(1j * nodes[0])).max() < ALIGNED:
        return None
    choices = np.r_[nodes[np.argsort(np.abs(closing))[:64]], np.linspace(0, 2 * np.pi, 180, endpoint=False)]
    waits = np.zeros(len(counted))
    waits[counted] = waits_to_align(nodes, closing, choices)
    return waits


def waits_to_align(angles: Array, rates: Array, choices: Array) -> Array:
    """Seconds until each angle has drifted to that one of the choices which keeps the longest wait short."""
    ahead = np.mod((choices[:, np.newaxis] - angles) * np.where(rates < 0, -1, 1), 2 * np.pi)
    each = ahead / (np.abs(rates) + 1e-300)
    waits = each[np.argmin(each.max(axis=1))]
    return np.where(waits < 1e15, waits, np.inf)
