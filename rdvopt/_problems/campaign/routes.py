"""The missions that a search has in hand, as arrays for compiled code: their dates, and what they cost.

A stop is an object, or an orbit that a mission starts or ends on. Each has a band of nodes about its date. Dynamic
programming finds the cheapest way to each of those and onward from it, with the missions' costs taken as linear in
their legs. A change to a route is then priced from its two sides alone, and that includes moving every date.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._native.bands import relax
from rdvopt._native.loops import compiled_inline, compiled_lean
from rdvopt._native.tiles import LANES, run_kernel
from rdvopt._problems.campaign.costs import Mission
from rdvopt._problems.tour.leg_table import LegTable, block_of, leg_at

BAND = LANES
NOBODY = -1
# For each mission. The weights are the slopes of its cost, and `ROOM` is what its legs' prices may yet grow by.
COST, RANKED, ROOM, BY_PRICE, BY_VISIT, BY_START, BY_END, TOTAL = range(8)
FIGURES = 8
_START, _END = Mission._fields.index("start"), Mission._fields.index("end")
_FREE = np.zeros(BAND, np.float32)
_NUDGE = 0.02
_POWER = 6  # of the costs, whose sum then stands for the largest


class Board(NamedTuple):
    """All that stays the same during a search."""

    prices: LegTable
    delta_v: LegTable
    factors: Any
    """By origin and target: the flown cost over the estimate."""
    rows: Indices
    """Of each stop, in the tables."""
    within: Indices
    """The first and the last node of each stop."""
    opening: Indices
    """Those at which a mission may start."""
    first_start: int
    """The stops are the objects, then each mission's given end, and from here on each mission's given start."""
    gap: int
    """The nodes from one mission's last arrival to the next one's first; negative if they fly at once."""
    is_launched: bool
    has_ends: bool
    cost: int
    """The address of the kernel."""
    vehicle: Array
    """As `Vehicle`; with no exhaust velocity if there is none."""
    budget: float
    is_largest: bool


class Routes(NamedTuple):
    stops: Indices
    """A row for each mission."""
    sizes: Indices
    mission: Indices
    """Of each stop, or `NOBODY`."""
    place: Indices
    node: Indices
    """Of each stop's arrival. Its band is about that."""
    left: Indices
    """The node from which the hop to it sets out."""
    forward: Any
    backward: Any
    figures: Array
    scale: Array
    """One number: about the largest cost."""


class Scratch(NamedTuple):
    """For a trial, and for the legs that have been looked up."""

    forward: Any
    node: Indices
    left: Indices
    figures: Array
    legs: Any
    """From each stop to the one that last followed it, by flight time and by the node in its band."""
    tags: Indices
    bands: Any
    tile: Array
    spent: Array


@compiled_inline
def base_of(board: Board, node: int) -> int:
    return max(min(node - BAND // 2, board.prices.grid.nodes - BAND), 0)


@compiled_inline
def _legs(board: Board, scratch: Scratch, origin: int, base: int, target: int) -> None:
    """Looks them up into the origin's own place, unless they are there."""
    table, legs, tag = board.prices, scratch.legs, base * len(board.rows) + target + 1
    if scratch.tags[origin] == tag:
        return
    scratch.tags[origin], one, other = tag, board.rows[origin], board.rows[target]
    skipped, factor = base % LANES, board.factors[one, other]
    for flight in range(table.grid.flights):
        _clear(legs[origin, flight])
    for part in range(2 if skipped else 1):
        block = table.blocks[block_of(table, one, other, base // LANES + part)]
        for flight in range(table.grid.flights):
            relax(legs[origin, flight], _FREE, 0, block[flight], skipped - part * LANES, factor)


@compiled_inline
def _clear(band: Any) -> None:
    for lane in range(BAND):
        band[lane] = np.inf


@compiled_inline
def _waits_at(board: Board, stop: int) -> int:
    return board.prices.grid.waits if stop < board.first_start else 0


@compiled_inline
def flown_to(
    board: Board,
    scratch: Scratch,
    origin: int,
    since: int,
    before: Any,
    target: int,
    base: int,
    weight: float,
    after: Any,
) -> None:
    """From the costs in the origin's band, which starts at the node `since`, to those in the target's."""
    grid, ready, legs, waits = board.prices.grid, scratch.bands[0], scratch.legs, _waits_at(board, origin)
    _legs(board, scratch, origin, since, target)
    _clear(ready)
    for wait in range(min(waits + 1, BAND)):
        relax(ready, before, -wait, _FREE, 0, 1.0)
    _clear(after)
    for flight in range(grid.flights):
        shift = base - since - grid.shortest - flight
        relax(after, ready, shift, legs[origin, flight], shift, weight)
    _keep_within(board.within[target, 0] - base, board.within[target, 1] - base, after)


@compiled_inline
def _keep_within(first: int, last: int, band: Any) -> None:
    for lane in range(min(first, BAND)):
        band[lane] = np.inf
    for lane in range(max(last + 1, 0), BAND):
        band[lane] = np.inf


@compiled_inline
def begun_at(board: Board, routes: Routes, forward: Any, mission: int, stop: int, base: int, after: Any) -> None:
    """The costs of a mission's starting in a stop's band, after all that the missions before it do."""
    follows, best, lane, since, last = board.gap >= 0 and mission > 0, np.inf, 0, 0, 0
    if follows:
        last = routes.stops[mission - 1, routes.sizes[mission - 1] - 1]
        since = base_of(board, routes.node[last])
    for own in range(BAND):
        while follows and lane < BAND and since + lane + board.gap <= base + own:
            best = min(best, forward[last, lane] + routes.figures[mission - 1, BY_END] * (since + lane))
            lane += 1
        after[own] = (best if follows else 0.0) + routes.figures[mission, BY_START] * (base + own)
    if not follows:
        _keep_within(board.opening[0] - base, board.opening[1] - base, after)
    _keep_within(board.within[stop, 0] - base, board.within[stop, 1] - base, after)


@compiled_inline
def ended_at(board: Board, routes: Routes, mission: int, base: int, onward: Any) -> None:
    """The costs of all that comes after a mission's ending in a band."""
    leads, best, lane, until, first = board.gap >= 0 and mission + 1 < len(routes.sizes), np.inf, BAND - 1, 0, 0
    if leads:
        first = routes.stops[mission + 1, 0]
        until = base_of(board, routes.node[first])
    for own in range(BAND - 1, -1, -1):
        while leads and lane >= 0 and base + own + board.gap <= until + lane:
            best = min(best, routes.backward[first, lane] + routes.figures[mission + 1, BY_START] * (until + lane))
            lane -= 1
        onward[own] = (best if leads else 0.0) + routes.figures[mission, BY_END] * (base + own)


@compiled_lean
def sweep_forward(board: Board, routes: Routes, scratch: Scratch, mission: int, forward: Any) -> None:
    stop = routes.stops[mission, 0]
    base, weight = base_of(board, routes.node[stop]), routes.figures[mission, BY_PRICE]
    begun_at(board, routes, forward, mission, stop, base, forward[stop])
    for place in range(1, routes.sizes[mission]):
        origin, since, stop = stop, base, routes.stops[mission, place]
        base = base_of(board, routes.node[stop])
        flown_to(board, scratch, origin, since, forward[origin], stop, base, weight, forward[stop])


@compiled_lean
def sweep_backward(board: Board, routes: Routes, scratch: Scratch, mission: int) -> None:
    grid, backward, legs, leaving = board.prices.grid, routes.backward, scratch.legs, scratch.bands[0]
    weight, target, base = routes.figures[mission, BY_PRICE], NOBODY, 0
    for place in range(routes.sizes[mission] - 1, -1, -1):
        stop = routes.stops[mission, place]
        since = base_of(board, routes.node[stop])
        if target == NOBODY:
            ended_at(board, routes, mission, since, backward[stop])
        else:
            _legs(board, scratch, stop, since, target)
            _clear(leaving)
            for flight in range(grid.flights):
                shift = since + grid.shortest + flight - base
                relax(leaving, backward[target], shift, legs[stop, flight], 0, weight)
            _clear(backward[stop])
            for wait in range(min(_waits_at(board, stop) + 1, BAND)):
                relax(backward[stop], leaving, wait, _FREE, 0, 1.0)
        _keep_within(board.within[stop, 0] - since, board.within[stop, 1] - since, backward[stop])
        target, base = stop, since
    total = np.inf
    for lane in range(BAND):
        total = min(total, routes.forward[target, lane] + backward[target, lane])
    routes.figures[mission, TOTAL] = total


@compiled_lean
def trace(board: Board, routes: Routes, scratch: Scratch, mission: int, latest: int, is_as_before: bool) -> bool:
    """The best dates of a trial that ends by some node, and their figures. False if none keep to the limits.

    A mission whose stops are as before keeps its figures, if it keeps its dates.
    """
    grid, forward, weight = board.prices.grid, scratch.forward, routes.figures[mission, BY_PRICE]
    if not _ends_by(board, routes, scratch, mission, latest):
        return False
    price = 0.0
    for place in range(routes.sizes[mission] - 1, 0, -1):
        origin, stop = routes.stops[mission, place - 1], routes.stops[mission, place]
        best, own = np.inf, 0.0
        since = base_of(board, routes.node[origin])
        for flight in range(grid.flights):
            leaves = scratch.node[stop] - grid.shortest - flight - since
            for lane in range(max(leaves - _waits_at(board, origin), 0), leaves + 1 if leaves < BAND else 0):
                total = forward[origin, lane] + weight * scratch.legs[origin, flight, leaves]
                if total < best:
                    best, own = total, scratch.legs[origin, flight, leaves]
                    scratch.node[origin], scratch.left[stop] = since + lane, since + leaves
        price += own
        is_as_before &= scratch.node[stop] == routes.node[stop] and scratch.left[stop] == routes.left[stop]
        scratch.spent[place - 1] = (
            own if board.delta_v.kernel == board.prices.kernel else _delta_v(board, scratch, origin, stop)
        )
    first, last = scratch.node[routes.stops[mission, 0]], scratch.node[routes.stops[mission, routes.sizes[mission] - 1]]
    if is_as_before and first == routes.node[routes.stops[mission, 0]]:
        for figure in range(FIGURES):
            scratch.figures[mission, figure] = routes.figures[mission, figure]
        return True
    return appraise(
        board, scratch, routes.sizes[mission] - 1, price, first, last, routes.scale[0], scratch.figures[mission]
    )


@compiled_lean
def _ends_by(board: Board, routes: Routes, scratch: Scratch, mission: int, latest: int) -> bool:
    """Chooses the last arrival, if there is any."""
    stop, best = routes.stops[mission, routes.sizes[mission] - 1], np.inf
    base = base_of(board, routes.node[stop])
    for lane in range(min(BAND, latest - base + 1)):
        total = scratch.forward[stop, lane] + routes.figures[mission, BY_END] * (base + lane)
        if total < best:
            best, scratch.node[stop] = total, base + lane
    return best < np.inf


@compiled_lean
def _delta_v(board: Board, scratch: Scratch, origin: int, target: int) -> float:
    one, other, left = board.rows[origin], board.rows[target], scratch.left[target]
    flight = scratch.node[target] - left - board.prices.grid.shortest
    return board.factors[one, other] * leg_at(board.delta_v, one, other, left, flight)


@compiled_lean
def appraise(
    board: Board, scratch: Scratch, legs: int, price: float, first: int, last: int, scale: float, figures: Array
) -> bool:
    """Fills in a mission's figures, from the delta-v of its legs in `spent`. False if it breaks a limit."""
    tile, step = scratch.tile, board.prices.grid.step
    more = _describe(board, scratch, legs, 1 + _NUDGE, 0, price, first, last)
    dearer = _cost(board, tile)
    _describe(board, scratch, legs, 1.0, 1, price, first, last)
    with_a_visit = _cost(board, tile)
    used = _describe(board, scratch, legs, 1.0, 0, price, first, last)
    cost = _cost(board, tile)
    slope = (abs(cost) / scale) ** (_POWER - 1) + 0.02 if board.is_largest else 1.0
    figures[COST] = cost
    figures[RANKED] = cost * ((slope - 0.02) / _POWER + 0.02) if board.is_largest else cost
    nudge = _NUDGE * (price + 1)
    figures[ROOM] = (1 - used) * nudge / (more - used) if more > used else np.inf
    figures[BY_PRICE] = max(slope * (dearer - cost) / nudge, 1e-12)
    figures[BY_VISIT] = slope * (with_a_visit - cost)
    for figure, place in ((BY_START, _START), (BY_END, _END)):
        time = tile[place]
        tile[place] += step
        figures[figure], tile[place] = slope * (_cost(board, tile) - cost), time
    return used <= 1 and math.isfinite(cost)


@compiled_inline
def _cost(board: Board, tile: Array) -> float:
    run_kernel(board.cost, tile)
    return tile[_END + 1]


@compiled_inline
def _describe(
    board: Board, scratch: Scratch, legs: int, stretch: float, more: int, price: float, first: int, last: int
) -> float:
    """A `Mission` into the tile, with its legs stretched and some more visits. Gives the most that it uses of a limit.

    The masses are `Vehicle`'s, which compiled code cannot call.
    """
    grid, tile, extra = board.prices.grid, scratch.tile, stretch - 1
    exhaust_velocity, mass, is_known_at_launch = board.vehicle[0], board.vehicle[1], board.vehicle[2]
    kit, early = board.vehicle[3], board.is_launched + more
    delta_v, propellant = extra, 0.0
    mass -= early * kit if is_known_at_launch else 0
    for count in range(legs + 1):  # the last is only a nudge, which a mission with no legs needs too
        own = extra if count == legs else stretch * scratch.spent[count if is_known_at_launch else legs - 1 - count]
        delta_v, left = delta_v + own * (count < legs), kit * (count < legs)
        if exhaust_velocity and is_known_at_launch:
            burnt = -mass * math.expm1(-own / exhaust_velocity)
            mass, propellant = mass - burnt - left, propellant + burnt
        elif exhaust_velocity:
            burnt = (mass + left) * math.expm1(own / exhaust_velocity)
            mass, propellant = mass + burnt + left, propellant + burnt
    tile[0], tile[1], tile[2] = delta_v, stretch * price + extra, legs + early
    tile[3], tile[4] = board.vehicle[1] if is_known_at_launch else mass + early * kit, propellant
    tile[_START] = grid.zero + grid.step * first + grid.stay * (not board.is_launched)
    tile[_END] = grid.zero + grid.step * last
    used = max(tile[1] / board.budget, propellant / board.vehicle[4])
    return max(used, 1 - mass / board.vehicle[1]) if is_known_at_launch else used
