"""The global view of a large transfer: two-body Lambert arcs between every pair of times on a grid."""

import numpy as np

from rdvopt._models.elements import Elements
from rdvopt._models.legs import arc_pricer, period, routes_for
from rdvopt._problems.formation.voyage import Voyage

_PER_ORBIT, _LEAST, _MOST = 30, 50, 200


def lambert_seeds(voyage: Voyage, floor: float, most: int) -> list[Voyage]:
    """The cheapest local minima over the time of leaving, the time of arriving and the route, that clear the floor."""
    dynamics, mu, span = voyage.dynamics, voyage.dynamics.body.mu, voyage.span
    ends = np.array([voyage.start, voyage.target])
    orbits = np.column_stack(Elements.from_state(ends[:, :3], ends[:, 3:], mu))
    times = np.linspace(0, span, int(np.clip(_PER_ORBIT * span / period(orbits[:, 0].min(), mu), _LEAST, _MOST)))
    leaving, arriving = (
        dynamics._flown(ends[0], 0.0, times, False),
        dynamics._flown(ends[1], span, times[::-1].copy(), False)[::-1],
    )
    flights = np.where(times > times[:, np.newaxis], times - times[:, np.newaxis], np.nan)
    found = []
    for route in range(int(np.nanmax(routes_for(orbits, np.array([span]), mu, None))) + 1):
        arcs = arc_pricer(route > 0)(leaving[:, np.newaxis], arriving, flights, mu, route)
        costs = np.where(arcs.lowest_radius >= floor, np.linalg.norm(arcs[:2], axis=-1).sum(axis=0), np.inf)
        padded = np.pad(costs, 1, constant_values=np.inf)
        beside = np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).min(axis=(2, 3))
        for one, other in np.argwhere((costs <= beside) & np.isfinite(costs)):
            found.append(
                (costs[one, other], times[[one, other]], [arcs.departure[one, other], arcs.arrival[one, other]])
            )
    found.sort(key=lambda each: each[0])
    return [voyage.making(times, np.array(burns)) for _, times, burns in found[:most]]
