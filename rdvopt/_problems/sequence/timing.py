"""The global view of a sequence: dynamic programming over a grid of times.

The grid is in delay: how much later an event is than on the quickest schedule that the bounds allow. Every path
through it therefore meets the bounds exactly, however coarse it is.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import has_no_grace, is_over
from rdvopt._errors import InputError
from rdvopt._models.legs import Leg, lap_sider, period, pricer, routes_for
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import Itinerary, floor_of, span_of
from rdvopt._problems.sequence.programming import Arcs, Arrivals, Step, Sweep, valleys, ways_through
from rdvopt._problems.sequence.retiming import Costs, Dates, Limits, leg_costs, retimed
from rdvopt._progress import steps
from rdvopt._units import day

_LEAST_ARCS, _MOST_ARCS = 1e4, 3e6  # priced for each leg
_HURRIED_ARCS = 500
_SHARE_UNDER_J2, COARSE_STEP = 0.02, 4 * day
_STEPS_PER_PERIOD = 60
_MOST_KEPT_ARCS = 4e6  # in all, for a sweep backward
_SCHEDULES, _DEARER = 4, 1.05  # how many are polished, and how much more than the best they may cost on the grid
_NARROW_SCHEDULES, _DEARER_IF_NARROW = 6, 1.3


class Grid(NamedTuple):
    step: float
    delays: int  # nodes
    flights: int
    coarse: bool  # whether the limit on work leaves too few steps in a period to see every minimum

    def steps_in(self, wait: Array) -> int:
        """From its least to its most."""
        return int((wait[1] - wait[0]) / self.step + 1e-9)


def grid_for(chain: Chain, slack: float, most_arcs: float = _MOST_ARCS) -> Grid:
    legs, (shortest, longest) = len(chain.waits), chain.rules.flight_time
    spread = min(longest - shortest, slack)
    reach = min(slack, legs * spread + np.ptp(chain.waits, axis=1).sum())
    quickest = period(chain.lowest_periapsis, chain.rules.body.mu)
    routes = routes_for(chain.timed, np.array([longest]), chain.rules.body.mu, chain.rules.max_revolutions).size

    def step_for(arcs: float) -> float:
        per_route = arcs / (routes if chain.winds else 1)
        return max(math.sqrt(reach * spread / per_route), reach / per_route, 1e-9 * longest)

    if chain.objects.are_under_j2:  # an estimate takes longer than an arc, and changes over days
        most_arcs, quickest = most_arcs * _SHARE_UNDER_J2, _STEPS_PER_PERIOD * 3 * quickest
    step = max(min(quickest / _STEPS_PER_PERIOD, step_for(_LEAST_ARCS)), step_for(most_arcs))
    flights = math.ceil(spread / step) if spread > step / 4 else 0
    step = spread / flights if flights else step
    return Grid(step, int(reach / step + 1e-9) + 1, flights + 1, step > quickest / 12)


def best_schedules(chain: Chain) -> list[dict[str, Any]]:
    """The cheapest path through the grid, and the next best of those in other valleys."""
    slack = chain.slack()
    if is_over() or (schedules := _through(chain, grid_for(chain, slack), is_over)) is None:
        schedules = _through(chain, grid_for(chain, slack, _HURRIED_ARCS), has_no_grace)
    return schedules or []


def priced_on(grid: Grid, chain: Chain, leg: int, delays: int, ends: list[int]) -> tuple[Array, Arcs]:
    """As `_price`, for the leg of this number between two of the chain's objects."""
    shortest = chain.rules.flight_time[0]
    departures = chain.waits[: leg + 1, 0].sum() + leg * shortest + grid.step * np.arange(delays)
    routes, legs = _price(chain, ends, departures, shortest + grid.step * np.arange(grid.flights))
    extra: Any = 0.0
    if chain.objects.pricing or chain.objects.have_windows or chain.rules.time_price:
        leaves = departures[:, np.newaxis, np.newaxis]
        arrives = leaves + (shortest + grid.step * np.arange(grid.flights))[:, np.newaxis]
        delta_v = np.linalg.norm(legs[: 1 if chain.rules.encounter == "flyby" else 2], axis=-1).sum(axis=0)
        extra = chain.objects.surcharges(ends[0], ends[1], delta_v, leaves, arrives)
        if not leg:  # the first object's window is for leaving it
            opens, closes = chain.objects.windows[ends[0]]
            extra = np.where((leaves > opens - 1e-6) & (leaves < closes + 1e-6), extra, np.inf)
        extra = extra + chain.rules.time_price * arrives * (leg == len(chain.waits) - 1)
    return routes, Arcs(
        legs.departure, legs.arrival, np.where(legs.lowest_radius >= floor_of(chain.rules), extra, np.inf)
    )


def _through(chain: Chain, grid: Grid, gives_up: Callable[[], bool]) -> list[dict[str, Any]] | None:
    forward = Sweep(Arrivals.free(), grid.delays, chain.rules.encounter == "flyby")
    routes, kept = [], []
    with steps("Timing the legs", len(chain.waits)) as advance:
        for leg, wait in enumerate(chain.waits):
            if gives_up():
                return None
            forward.wait(grid.steps_in(wait))
            own, arcs = priced_on(grid, chain, leg, len(forward.ready[-1].cost), [leg, leg + 1])
            forward.fly(arcs)
            routes.append(own)
            if chain.winds and len(chain.waits) * grid.delays * own.size <= _MOST_KEPT_ARCS:
                kept.append(arcs)
            advance()

    cost = forward.reached[-1].cost
    ends = valleys(cost.min(axis=1), _DEARER)
    ends = ends[np.argsort(cost.min(axis=1)[ends], kind="stable")[:_SCHEDULES]]
    ways = [forward.steps_to(len(routes), delay, cost[delay].argmin()) for delay in ends]
    if len(kept) == len(routes) and ways and not is_over():
        ways += _in_other_valleys(forward, kept, [grid.steps_in(wait) for wait in chain.waits], ways)
    schedules = []
    for way in ways:
        waits, flights, _ = grid.step * np.transpose(way)
        chosen = [own[step.flight, step.route] for own, step in zip(routes, way, strict=True)]
        waits, flights = chain.waits[:, 0] + waits, chain.rules.flight_time[0] + flights
        if chain.objects.are_under_j2:
            arrival = np.cumsum(waits + flights)
            schedules.append(schedule_at(chain, retimed_under_j2(chain, Dates(arrival - flights, arrival), grid.step)))
        else:
            schedules.append(_schedule(chain, waits, flights, chosen))
    return schedules


def retimed_under_j2(chain: Chain, dates: Dates, step: float, latest: float | None = None) -> Dates:
    """The best near some that are on a grid of this step."""
    limits = Limits(chain.waits, chain.rules.flight_time, span_of(chain.rules) if latest is None else latest)
    return retimed(dates, limits, _costs_under_j2(chain), step, chain.objects)


def cost_under_j2(chain: Chain, dates: Dates) -> float:
    costs = _costs_under_j2(chain)
    return sum(float(costs(leg, *own, True)) for leg, own in enumerate(zip(*dates, strict=True)))


def _costs_under_j2(chain: Chain) -> Costs:
    legs = len(chain.waits)
    own = leg_costs(chain.objects, range(legs), range(1, legs + 1))
    return lambda leg, departure, arrival, has_ripple: (
        own(leg, departure, arrival, has_ripple) + chain.rules.time_price * arrival * (leg == legs - 1)
    )


def schedule_at(chain: Chain, dates: Dates) -> dict[str, Any]:
    waits = np.clip(dates.departure - np.r_[0, dates.arrival[:-1]], *chain.waits.T)
    return _schedule(chain, waits, np.clip(dates.arrival - dates.departure, *chain.rules.flight_time))


def _in_other_valleys(forward: Sweep, legs: list[Arcs], waits: list[int], known: list[list[Step]]) -> list[list[Step]]:
    """Beside a whole or a half lap a valley can be so narrow that the grid sees only its sides."""
    backward = Sweep(Arrivals.free(forward.delays), forward.delays, forward.is_flyby)
    for arcs, most in zip(legs[::-1], [0, *waits[:0:-1]], strict=True):
        backward.wait(most)
        backward.fly(arcs.backward(forward.delays, forward.is_flyby and arcs is legs[-1]))
    found = [way for leg in range(len(legs)) for way in ways_through(forward, backward, leg, _DEARER_IF_NARROW)]
    ways = list(known)
    for _, way in sorted(found):
        if all(np.abs(np.subtract(way, other) * [1, 1, 4]).max() > 3 for other in ways):
            ways.append(way)
        if len(ways) == len(known) + _NARROW_SCHEDULES:
            break
    return ways[len(known) :]


def even_schedule(chain: Chain) -> dict[str, Any]:
    """Equal flight times, each by its cheapest route."""
    waits, (shortest, longest) = chain.waits[:, 0], chain.rules.flight_time
    flight_times = np.full(len(waits), min(shortest + chain.slack() / len(waits), longest))
    return _schedule(chain, waits, flight_times)


def schedule_of(chain: Chain, burn_times: Array) -> dict[str, Any]:
    """That which has its burns at these times. A flyby has none to end its last leg, which takes what time is left."""
    legs, is_flyby = len(chain.waits), chain.rules.encounter == "flyby"
    if chain.objects.are_under_j2:
        raise InputError(
            'start: with legs = "j2" burns do not tell the dates. Give a solution, or flight_time and wait.'
        )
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
        ends = chain.objects.described[:-1], chain.objects.described[1:]
        schedule["lap_side"] = lap_sider(chain.objects.arc_rules.sense)(
            *ends, departures, flight_times, chain.rules.body.mu
        )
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
    return routes, pricer(chain.legs, chain.winds)(*chain.objects.smoothed[ends], *times, mu, routes)
