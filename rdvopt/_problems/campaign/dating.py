"""A layout off the grid: its missions as sequences, their dates, and what the estimate makes of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._problems.campaign.brief import Brief, Layout, Route
from rdvopt._problems.campaign.costs import Mission, combined
from rdvopt._problems.sequence import timing
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import span_of, vehicle_of
from rdvopt._problems.sequence.vehicle import MassBudget


def chain_of(brief: Brief, rows: Sequence[int], first: tuple[float, float] | None = None) -> Chain:
    """`first` is the range of the first departure."""
    waits = [first or (0.0, span_of(brief.rules)), *[brief.rules.stay] * (len(rows) - 2)]
    return Chain(brief.objects.chosen(rows), np.array(waits))


def starts_allowed(brief: Brief, mission: int, row: int) -> tuple[float, float]:
    (least, most), (opens, closes) = brief.opening(mission), brief.objects.windows[row]
    return max(least, opens), min(most, closes, brief.latest)


def mission_of(brief: Brief, legs: Sequence[Any], price: Any, start: Any, end: Any) -> tuple[Mission, MassBudget]:
    """From its legs' delta-v, as numbers or as symbols."""
    vehicle = vehicle_of(brief.rules)
    masses = vehicle.budget(legs, brief.is_launched) if vehicle else MassBudget(0.0, 0.0, 0.0)
    visits = len(legs) + brief.is_launched
    return Mission(sum(legs), price, visits, masses.launch_mass, masses.propellant, start, end), masses


def retimed(brief: Brief, layout: Layout, step: float) -> Layout:
    """Under J2, each mission on ever finer grids, within the room that those before and after it leave."""
    if not brief.objects.are_under_j2:
        return layout
    routes, apart, stay = list(layout.routes), (brief.gap or 0) + brief.rules.stay[0], brief.first_stay
    for index, route in enumerate(routes):
        (earliest, last_start), latest = starts_allowed(brief, index, route.rows[0]), brief.latest
        if brief.gap is not None:
            earliest = max(earliest, routes[index - 1].end + apart if index else 0)
            latest = min(latest, routes[index + 1].start - apart if index + 1 < len(routes) else math.inf)
        if len(route.rows) > 1:
            chain = chain_of(brief, route.rows, (earliest + stay[0], last_start + stay[1]))
            dates = timing.retimed_under_j2(chain, route.dates, step, latest)
            routes[index] = Route(route.rows, min(dates.departure[0] - stay[0], last_start), dates)
    return Layout(layout.missed, combined([_estimate(brief, each) for each in routes], brief.is_largest), tuple(routes))


def ratios_of(brief: Brief, route: Route) -> Array:
    """Of each leg's true cost to its estimate, as far as is known."""
    if not brief.objects.are_under_j2:
        return np.ones(len(route.rows) - 1)
    names = [brief.objects.catalog.names[row] for row in route.rows]
    legs = zip(names, names[1:], *route.dates, strict=False)
    return np.array([brief.objects.flown.ratio(*leg) for leg in legs])


def _estimate(brief: Brief, route: Route) -> float:
    objects, dates = brief.objects, route.dates
    origins, targets = list(route.rows[:-1]), list(route.rows[1:])
    legs, price = np.zeros(0), 0.0
    if targets:
        legs = ratios_of(brief, route) * objects.estimates(origins, targets, *dates, True)
        price = float((legs + objects.surcharges(origins, targets, legs, *dates)).sum())
    return float(brief.cost(np.array(mission_of(brief, legs.tolist(), price, route.start, route.end)[0])))
