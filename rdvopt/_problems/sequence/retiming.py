"""Better dates near a schedule's, by dynamic programming on ever finer grids about them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._models import drifting
from rdvopt._models.legs import period
from rdvopt._problems.sequence.objects import Objects

# From a leg's number, a column of departures and a row of arrivals, to the costs; and whether to see the ripple.
Costs = Callable[[int, Array, Array, bool], Array]

_NODES, _FINER, _MOST_PASSES = 12, 4, 4  # to each side; from one grid to the next; on one grid
_RIPPLE_NODES, _RIPPLE_STEPS = 70, 14  # to each side, and to a revolution
_EXACT = 1e-5  # seconds


class Dates(NamedTuple):
    departure: Array
    arrival: Array


class Limits(NamedTuple):
    waits: Array
    """The least and the most before each leg. The first counts from the start of the window."""
    flight_time: tuple[float, float]
    latest: float


def retimed(dates: Dates, limits: Limits, costs: Costs, step: float, objects: Objects) -> Dates:
    """Under J2, from a grid of this step down to hours; and then to minutes, if the objects' elements osculate."""
    lap = period(float(np.median(objects.timed[:, 0])), objects.rules.body.mu)
    while step > lap and not is_over():
        step = max(step / _FINER, lap)
        for _ in range(_MOST_PASSES):
            before, dates = (
                dates,
                _best_near(dates, limits, costs, step * np.arange(-_NODES, _NODES + 1, dtype=float), False),
            )
            if np.abs(np.subtract(dates, before)).max() < (_NODES - 0.5) * step:
                break
    if objects.described[:, drifting.RIPPLE].any() and not is_over():
        offsets = lap / _RIPPLE_STEPS * np.arange(-_RIPPLE_NODES, _RIPPLE_NODES + 1)
        dates = _best_near(dates, limits, costs, offsets, True)
    return dates


def leg_costs(objects: Objects, origins: Sequence[int], targets: Sequence[int]) -> Costs:
    """By the estimate, and by what has been flown."""

    def costs(leg: int, departure: Array, arrival: Array, has_ripple: bool) -> Array:
        ends = origins[leg], targets[leg]
        ratio = objects.flown.ratio(objects.catalog.names[ends[0]], objects.catalog.names[ends[1]], departure, arrival)
        delta_v = ratio * objects.estimates(*ends, departure, arrival, has_ripple)
        return delta_v + objects.surcharges(*ends, delta_v, departure, arrival)

    return costs


def _best_near(dates: Dates, limits: Limits, costs: Costs, offsets: Array, has_ripple: bool) -> Dates:
    """The dates as they are, if no others keep to the limits."""
    times = np.column_stack(dates).reshape(-1, 1) + offsets
    totals, before, sources = np.zeros(1), np.zeros(1), []
    for event, now in enumerate(times):
        leg, is_an_arrival = divmod(event, 2)
        least, most = limits.flight_time if is_an_arrival else limits.waits[leg]
        lasting = now - before[:, np.newaxis]
        is_allowed = (lasting >= least - _EXACT) & (lasting <= most + _EXACT) & (now <= limits.latest + _EXACT)
        rows, columns = np.nonzero(is_allowed & np.isfinite(totals)[:, np.newaxis])
        table = np.full(lasting.shape, math.inf)
        table[rows, columns] = totals[rows]
        if is_an_arrival and len(rows):
            table[rows, columns] += np.nan_to_num(
                costs(leg, before[rows], now[columns], has_ripple), nan=math.inf, posinf=math.inf
            )
        sources.append(table.argmin(axis=0))
        totals, before = table.min(axis=0), now
    if not np.isfinite(totals).any():
        return dates
    node, chosen = totals.argmin(), np.empty(len(times))
    for event in reversed(range(len(times))):
        chosen[event], node = times[event, node], sources[event][node]
    return Dates(chosen[::2], chosen[1::2])
