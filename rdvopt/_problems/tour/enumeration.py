"""Every order of a small catalogue, timed on the grid of a sequence. Orders that begin alike share that work."""

import itertools
import math
from collections import defaultdict

import numpy as np

from rdvopt._clock import is_over
from rdvopt._problems.sequence import timing
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import first_wait_of
from rdvopt._problems.sequence.programming import Arrivals, after_flying, after_waiting
from rdvopt._problems.tour.terms import Found, Rows, Terms

_ARCS_IN_ALL = 2e7


def count_of_orders(terms: Terms) -> int:
    fixed = (terms.start is not None) + (terms.end is not None)
    return math.perm(len(terms.objects) - fixed, terms.visits - fixed)


def all_orders(terms: Terms, effort: float) -> list[Found] | None:
    """The cheapest first, and without those that cannot be flown. None if time runs out."""
    rules = terms.rules
    waits = np.array([first_wait_of(rules), *[rules.stay] * (terms.legs - 1)])
    chain, is_flyby = Chain(terms.objects, waits), rules.encounter == "flyby"
    share = effort * _ARCS_IN_ALL / count_of_orders(terms)
    grid = timing.grid_for(chain, chain.slack(), np.clip(share, 1e4, 1e6))
    reached: dict[Rows, Arrivals] = {(first,): Arrivals.free() for first in terms.starts.tolist()}
    for leg in range(terms.legs):
        ready = defaultdict(list)
        for rows, arrivals in reached.items():
            ready[rows[-1]].append((rows, after_waiting(arrivals, grid.steps_in(waits[leg]), grid.delays)[0]))
        reached = {}
        for (origin, ways), target in itertools.product(ready.items(), range(len(terms.objects))):
            if is_over():
                return None
            if ways := [(rows, way) for rows, way in ways if _may_follow(terms, rows, target)]:
                _, arcs = timing.priced_on(grid, chain, leg, len(ways[0][1].cost), [origin, target])
                reached |= {(*rows, target): after_flying(way, arcs, grid.delays, is_flyby)[0] for rows, way in ways}
    earliest, found = waits[:, 0].sum() + terms.legs * rules.flight_time[0], []
    for rows, each in reached.items():
        costs = each.cost.min(axis=1)
        prices = costs - rules.time_price * (earliest + grid.step * np.arange(len(costs)))
        found.append(Found(rows, float(costs.min()), float(prices.min())))
    return sorted((each for each in found if each.cost < math.inf), key=lambda each: (each.cost, each.rows))


def _may_follow(terms: Terms, rows: Rows, target: int) -> bool:
    if len(rows) == terms.legs and (terms.returns or terms.end is not None):
        return target == (rows[0] if terms.returns else terms.end)
    return target not in rows and target != terms.end
