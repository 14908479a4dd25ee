"""The global view of a large transfer: two-body Lambert arcs between every pair of times on a grid."""

import numpy as np

from rdvopt._clock import checkpoint
from rdvopt._missions.burns import Burns
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.elements import Elements
from rdvopt._models.legs import arc_pricer, period, routes_for

_PER_ORBIT, _LEAST, _MOST = 30, 50, 200


def lambert_seeds(transfer: Transfer, floor: float, most: int, most_revolutions: int = 30) -> list[Transfer]:
    """The cheapest local minima over the time of leaving, the time of arriving and the route, that clear the floor."""
    motion, span = transfer.motion, transfer.span
    mu = motion.body.mu
    ends = np.array([transfer.start, transfer.target])
    orbits = np.column_stack(Elements.from_state(ends[:, :3], ends[:, 3:], mu))
    times = np.linspace(0, span, int(np.clip(_PER_ORBIT * span / period(orbits[:, 0].min(), mu), _LEAST, _MOST)))
    leaving, arriving = (
        motion.coast(ends[0], 0.0, times, False),
        motion.coast(ends[1], span, times[::-1].copy(), False)[::-1],
    )
    flights = np.where(times > times[:, np.newaxis], times - times[:, np.newaxis], np.nan)
    found = []
    for route in range(int(np.nanmax(routes_for(orbits, np.array([span]), mu, most_revolutions))) + 1):
        checkpoint()
        arcs = arc_pricer(route > 0)(leaving[:, np.newaxis], arriving, flights, mu, route)
        costs = np.where(arcs.lowest_radius >= floor, np.linalg.norm(arcs[:2], axis=-1).sum(axis=0), np.inf)
        padded = np.pad(costs, 1, constant_values=np.inf)
        beside = np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).min(axis=(2, 3))
        for one, other in np.argwhere((costs <= beside) & np.isfinite(costs)):
            found.append(
                (costs[one, other], times[[one, other]], [arcs.departure[one, other], arcs.arrival[one, other]])
            )
    found.sort(key=lambda each: each[0])
    return [transfer.making(Burns.of(times, burns)) for _, times, burns in found[:most]]
