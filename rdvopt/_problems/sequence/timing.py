"""The global view of a sequence: dynamic programming over a grid of times.

The grid is in delay: how much later an event is than on the quickest schedule that the bounds allow. Every path
through it therefore meets the bounds exactly, however coarse it is.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._clock import has_no_grace, is_over
from rdvopt._errors import InputError
from rdvopt._models.legs import Leg, period, pricer, routes_for, side_of_a_lap
from rdvopt._native.loops import compiled
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import Itinerary, floor_of, span_of
from rdvopt._progress import steps

_LEAST_ARCS, _MOST_ARCS = 1e4, 3e6  # priced for each leg
_HURRIED_ARCS = 500
_STEPS_PER_PERIOD = 60
_LABELS = 24  # ways of arriving kept for each time, at flybys
_SCHEDULES = 4


class Grid(NamedTuple):
    step: float
    delays: int  # nodes
    flights: int
    coarse: bool  # whether the limit on work leaves too few steps in a period to see every minimum


def grid_for(chain: Chain, slack: float, most_arcs: float = _MOST_ARCS) -> Grid:
    legs, (shortest, longest) = len(chain.waits), chain.rules.flight_time
    spread = min(longest - shortest, slack)
    reach = min(slack, legs * spread + np.ptp(chain.waits, axis=1).sum())
    quickest = period(chain.lowest_periapsis, chain.rules.body.mu)
    routes = routes_for(chain.timed, np.array([longest]), chain.rules.body.mu, chain.rules.max_revolutions).size

    def step_for(arcs: float) -> float:
        per_route = arcs / (routes if chain.winds else 1)
        return max(math.sqrt(reach * spread / per_route), reach / per_route, 1e-9 * longest)

    step = max(min(quickest / _STEPS_PER_PERIOD, step_for(_LEAST_ARCS)), step_for(most_arcs))
    flights = math.ceil(spread / step) if spread > step / 4 else 0
    step = spread / flights if flights else step
    return Grid(step, int(reach / step + 1e-9) + 1, flights + 1, step > quickest / 12)


def best_schedules(chain: Chain) -> list[dict[str, Any]]:
    """The cheapest path through the grid, and the next best of those that end in another valley."""
    slack = chain.slack()
    if is_over() or (schedules := _through(chain, grid_for(chain, slack), is_over)) is None:
        schedules = _through(chain, grid_for(chain, slack, _HURRIED_ARCS), has_no_grace)
    return schedules or []


class Arrivals(NamedTuple):
    """By delay, the best few ways to be at a target: their costs, and the burns that a flyby owes to their arcs."""

    cost: Array
    excess: Array


def at_the_start() -> Arrivals:
    return Arrivals(np.zeros((1, 1)), np.zeros((1, 1, 3)))


def priced_on(grid: Grid, chain: Chain, leg: int, delays: int, ends: list[int]) -> tuple[Array, Leg]:
    """As `_price`, for the leg of this number between two of the chain's objects."""
    shortest = chain.rules.flight_time[0]
    earliest = chain.waits[: leg + 1, 0].sum() + leg * shortest
    return _price(chain, ends, earliest + grid.step * np.arange(delays), shortest + grid.step * np.arange(grid.flights))


def after_flying(ready: Arrivals, arcs: Leg, grid: Grid, rules: Itinerary) -> tuple[Arrivals, Indices]:
    """Also the flight time, the route and the earlier way that each came by."""
    is_flyby = rules.encounter == "flyby"
    shape = min(len(ready.cost) + grid.flights - 1, grid.delays), _LABELS if is_flyby else 1
    reached, came_by = Arrivals(np.full(shape, np.inf), np.zeros((*shape, 3))), np.zeros((*shape, 3), np.intp)
    _relax(*ready, arcs.departure, arcs.arrival, arcs.lowest_radius >= floor_of(rules), is_flyby, *reached, came_by)
    return reached, came_by


def _through(chain: Chain, grid: Grid, gives_up: Callable[[], bool]) -> list[dict[str, Any]] | None:
    flight_times = chain.rules.flight_time[0] + grid.step * np.arange(grid.flights)
    waits, reached, trail = chain.waits, at_the_start(), []
    with steps("Timing the legs", len(waits)) as advance:
        for leg, wait in enumerate(waits):
            if gives_up():
                return None
            ready, waited_from = after_waiting(reached, grid, wait)
            routes, arcs = priced_on(grid, chain, leg, len(ready.cost), [leg, leg + 1])
            reached, came_by = after_flying(ready, arcs, grid, chain.rules)
            trail.append((waited_from, came_by, routes))
            advance()

    cost = reached.cost
    totals, schedules = cost.min(axis=1), []
    beside = np.pad(totals, 1, constant_values=np.inf)
    valleys = np.flatnonzero((totals < beside[:-2]) & (totals <= beside[2:]) & (totals <= 1.05 * totals.min()))
    for delay in valleys[np.argsort(totals[valleys], kind="stable")[:_SCHEDULES]]:
        label, path = cost[delay].argmin(), []
        for waited_from, came_by, routes in reversed(trail):
            flight, route, label = came_by[delay, label]
            left, delay = delay - flight, waited_from[delay - flight]
            path.append((flight_times[flight], routes[flight, route], grid.step * (left - delay)))
        flown, chosen, waited = np.array(path[::-1]).T
        schedules.append(_schedule(chain, waits[:, 0] + waited, flown, chosen))
    return schedules


def even_schedule(chain: Chain) -> dict[str, Any]:
    """Equal flight times, each by its cheapest route."""
    waits, (shortest, longest) = chain.waits[:, 0], chain.rules.flight_time
    flight_times = np.full(len(waits), min(shortest + chain.slack() / len(waits), longest))
    return _schedule(chain, waits, flight_times)


def schedule_of(chain: Chain, burn_times: Array) -> dict[str, Any]:
    """That which has its burns at these times. A flyby has none to end its last leg, which takes what time is left."""
    legs, is_flyby = len(chain.waits), chain.rules.encounter == "flyby"
    if len(burn_times) != (wanted := legs if is_flyby else 2 * legs):
        raise InputError(f"start: this sequence has {wanted} burns, not {len(burn_times)}.")
    if is_flyby:
        departures, arrivals = burn_times, np.r_[burn_times[1:], span_of(chain.rules)]
    else:
        departures, arrivals = burn_times[::2], burn_times[1::2]
    flight_times = np.clip(arrivals - departures, *chain.rules.flight_time)
    return _schedule(chain, departures - np.r_[0, arrivals[:-1]], flight_times)


def _schedule(chain: Chain, waits: Array, flight_times: Array, routes: Any = None) -> dict[str, Any]:
    """The model's variables and choices. By default each leg takes its cheapest route."""
    departures = np.cumsum(waits + flight_times) - flight_times
    routes = _cheapest_routes(chain, departures, flight_times) if routes is None else routes
    schedule = {"flight_time": flight_times, "route": routes} | ({"wait": waits} if chain.may_wait else {})
    if chain.may_lap:
        ends = chain.described[:-1], chain.described[1:]
        schedule["lap_side"] = side_of_a_lap(*ends, departures, flight_times, chain.rules.body.mu)
    return schedule


def _cheapest_routes(chain: Chain, departures: Array, flight_times: Array) -> list[float]:
    chosen = []
    for leg in range(len(departures)):
        routes, arcs = _price(chain, [leg, leg + 1], departures[[leg]], flight_times[[leg]])
        chosen.append(routes.item(penalised_costs(arcs, chain.rules).argmin()))
    return chosen


def penalised_costs(arcs: Leg, rules: Itinerary) -> Array:
    """For choosing among routes: one that is too low comes after any other, and one that does not exist last."""
    costs = np.linalg.norm(arcs[:2], axis=-1).sum(axis=0) + 1e9 * (arcs.lowest_radius < floor_of(rules))
    return np.nan_to_num(costs, nan=np.inf)


def _price(chain: Chain, ends: list[int], departures: Array, flight_times: Array) -> tuple[Array, Leg]:
    """The routes for each flight time, and the arcs by departure, flight time and route."""
    routes, mu = np.zeros((len(flight_times), 1)), chain.rules.body.mu
    if chain.winds:
        routes = routes_for(chain.timed[ends], flight_times, mu, chain.rules.max_revolutions)
    times = departures[:, np.newaxis, np.newaxis], flight_times[:, np.newaxis] + 0 * routes  # NaN where no route is
    return routes, pricer(chain.legs, chain.winds)(*chain.described[ends], *times, mu, routes)


def after_waiting(reached: Arrivals, grid: Grid, wait: Array) -> tuple[Arrivals, Indices]:
    """The best way to be ready to leave at each delay, and the delay of the arrival that it came from."""
    cost, most = reached.cost, int((wait[1] - wait[0]) / grid.step + 1e-9)
    source = np.arange(min(len(cost) + most, grid.delays))
    if most:
        totals = np.pad(cost[:, 0], (0, len(source) - len(cost)), constant_values=np.inf)
        covered = 1  # the window of waits doubles each time
        while covered <= most:
            shift = min(covered, most + 1 - covered)
            earlier = np.r_[source[:shift], source[:-shift]][: len(source)]
            source, covered = np.where(totals[earlier] < totals[source], earlier, source), covered + shift
        return Arrivals(totals[source, np.newaxis], np.zeros((len(source), 1, 3))), source
    return reached, source


@compiled
def _relax(
    cost: Array,
    excess: Array,
    leaving: Array,
    arriving: Array,
    allowed: Any,
    flyby: bool,
    next_cost: Array,
    next_excess: Array,
    came_by: Indices,
) -> None:
    """Extend every way of leaving by every arc. `excess` is the burn that a flyby owes to the arc that it came on."""
    for delay in range(len(cost)):
        for flight in range(min(leaving.shape[1], len(next_cost) - delay)):
            for route in range(leaving.shape[2]):
                if not allowed[delay, flight, route]:
                    continue
                burn, stop = leaving[delay, flight, route], arriving[delay, flight, route]
                best, source = np.inf, 0
                for label in range(cost.shape[1]):
                    total = cost[delay, label] + _norm_of_sum(burn, 1.0, excess[delay, label])
                    if total < best:
                        best, source = total, label
                if not flyby:
                    best += _norm_of_sum(stop, 0.0, stop)
                later = delay + flight
                slot = _slot_for(best, stop, next_cost[later], next_excess[later], flyby)
                if slot >= 0:
                    next_cost[later, slot] = best
                    came_by[later, slot, 0], came_by[later, slot, 1], came_by[later, slot, 2] = flight, route, source
                    for axis in range(3 if flyby else 0):
                        next_excess[later, slot, axis] = stop[axis]


@compiled
def _slot_for(total: float, stop: Array, costs: Array, excesses: Array, flyby: bool) -> int:
    """The dearest label, if this arrival is cheaper and no other could be turned into it for less; or else -1."""
    dearest = 0
    for label in range(len(costs)):
        if flyby and costs[label] + _norm_of_sum(stop, -1.0, excesses[label]) <= total:
            return -1
        if costs[label] > costs[dearest]:
            dearest = label
    return dearest if total < costs[dearest] else -1


@compiled
def _norm_of_sum(a: Array, factor: float, b: Array) -> float:
    return math.sqrt((a[0] + factor * b[0]) ** 2 + (a[1] + factor * b[1]) ** 2 + (a[2] + factor * b[2]) ** 2)
