"""Every order of a small catalogue, timed on the grid of a sequence. Orders that begin alike share that work."""

import itertools
import math
from collections import defaultdict

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._models.legs import LambertLegs
from rdvopt._problems.sequence import timing
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import Itinerary, span_of
from rdvopt._problems.sequence.programming import Arrivals, after_flying, after_waiting

Rows = tuple[int, ...]

_ARCS_IN_ALL = 2e7


def count_of_orders(objects: int, has_a_start: bool, visits: int) -> int:
    return math.perm(objects - has_a_start, visits - has_a_start)


def all_orders(
    rules: Itinerary, timed: Array, start: int | None, visits: int, effort: float
) -> dict[Rows, float] | None:
    """What each costs, the cheapest first and without those that cannot be flown. None if time runs out."""
    waits = np.array([(0.0, span_of(rules) if rules.initial_wait else 0.0), *[rules.stay] * (visits - 2)])
    chain, objects = Chain(rules, LambertLegs, (), timed, waits), range(len(timed))
    is_flyby = rules.encounter == "flyby"
    share = effort * _ARCS_IN_ALL / count_of_orders(len(timed), start is not None, visits)
    grid = timing.grid_for(chain, chain.slack(), np.clip(share, 1e4, 1e6))
    reached: dict[Rows, Arrivals] = {(first,): Arrivals.free() for first in (objects if start is None else [start])}
    for leg in range(visits - 1):
        ready = defaultdict(list)
        for rows, arrivals in reached.items():
            ready[rows[-1]].append((rows, after_waiting(arrivals, grid.steps_in(waits[leg]), grid.delays)[0]))
        reached = {}
        for (origin, ways), target in itertools.product(ready.items(), objects):
            if is_over():
                return None
            if ways := [(rows, way) for rows, way in ways if target not in rows]:
                _, arcs = timing.priced_on(grid, chain, leg, len(ways[0][1].cost), [origin, target])
                reached |= {(*rows, target): after_flying(way, arcs, grid.delays, is_flyby)[0] for rows, way in ways}
    costs = sorted((float(each.cost.min()), rows) for rows, each in reached.items())
    return {rows: cost for cost, rows in costs if cost < math.inf}
