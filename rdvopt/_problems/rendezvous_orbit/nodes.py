"""How long J2 takes to give a real fleet the shared line of nodes that the model assumes."""

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.bodies import Body
from rdvopt._models.secular import secular_rates
from rdvopt._problems.rendezvous_orbit.fleet import Fleet, elements_of

_ALIGNED = 1e-6  # radians between planes


def node_waits(fleet: Fleet, meeting: Array, body: Body) -> Array | None:
    """Seconds from the latest epoch that each spacecraft coasts until its node is the meeting orbit's.

    The meeting orbit's node is chosen to keep the longest wait short. None where the nodes agree or are not given.
    """
    rates = secular_rates(elements_of(fleet.orbits), body).raan
    age = np.nan_to_num(np.fmax.reduce(fleet.epochs) - fleet.epochs)
    nodes = fleet.nodes + rates * age
    tilted = np.minimum(np.abs(np.sin(fleet.orbits[:, 2])), abs(np.sin(meeting[2]))) > _ALIGNED
    if not (counted := tilted & np.isfinite(nodes)).any():
        return None
    nodes, closing = nodes[counted], rates[counted] - secular_rates(elements_of(meeting), body).raan
    if np.abs(np.exp(1j * nodes) - np.exp(1j * nodes[0])).max() < _ALIGNED:
        return None
    slowest = nodes[np.argsort(np.abs(closing))[:64]]
    choices = np.r_[slowest, np.linspace(0, 2 * np.pi, 180, endpoint=False)][:, np.newaxis]
    ahead = np.mod((choices - nodes) * np.where(closing < 0, -1, 1), 2 * np.pi)
    each = ahead / (np.abs(closing) + 1e-300)
    waits = np.zeros(len(counted))
    waits[counted] = each[np.argmin(each.max(axis=1))]
    return np.where(waits < 1e100, waits, np.inf)
