"""Simulated annealing over a campaign's routes, in compiled code.

A move is up to three splices. Each takes some stops out of one mission and puts others in their place. An object that
is in no mission pays a price. A move is screened by its linear cost, and then accepted on its true one.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._native.loops import compiled_lean
from rdvopt._problems.campaign import routes as timing
from rdvopt._problems.campaign.routes import BAND, NOBODY, Board, Routes, Scratch, base_of
from rdvopt._problems.tour.neighbours import Neighbours

LONGEST = 5  # stops in a splice
MISSION, FIRST, END, COUNT, STOPS = range(5)  # a splice's row: the places from FIRST to before END get COUNT stops
NODES = STOPS + LONGEST
WIDTH = NODES + LONGEST
_PATIENCE = 20  # true costs that refuse a move in a row, after which the dates are found afresh
_TRIES = 12  # places looked at for an object that has lost its own


class Walk(NamedTuple):
    near: Neighbours
    prices: Array
    """Of leaving each object out."""
    values: Array
    hop: int
    """The usual, in nodes."""
    random: Indices
    splices: Indices
    saved: Indices
    """The rows of the missions that a move changes, each with its size last."""
    saved_nodes: Indices
    best: Array
    """The value left out, and the cost."""
    best_stops: Indices
    best_sizes: Indices
    best_nodes: Indices
    """Of the arrivals, and of the departures that lead to them."""


@compiled_lean
def _below(walk: Walk, count: int) -> int:
    """A random whole number, by Knuth's congruence."""
    walk.random[0] = walk.random[0] * 6364136223846793005 + 1442695040888963407
    return ((walk.random[0] >> 33) & 0x7FFFFFFF) * count >> 31


@compiled_lean
def _splice(walk: Walk, index: int, mission: int, first: int, end: int) -> None:
    row = walk.splices[index]
    row[MISSION], row[FIRST], row[END], row[COUNT] = mission, first, end, 0


@compiled_lean
def _add(walk: Walk, index: int, stop: int) -> None:
    row = walk.splices[index]
    row[STOPS + row[COUNT]] = stop
    row[COUNT] += 1


@compiled_lean
def _screened(board: Board, routes: Routes, scratch: Scratch, walk: Walk, index: int) -> float:
    """What one splice adds to the linear cost. It also chooses the bands of its stops."""
    row, bands = walk.splices[index], scratch.bands
    mission, first, end, count = row[MISSION], row[FIRST], row[END], row[COUNT]
    stops, size, figures = routes.stops[mission], routes.sizes[mission], routes.figures[mission]
    if first < (not board.is_launched) or end > size or size + count == end - first:
        return np.inf
    spare = walk.hop * (count + 1 - (end - first)) // 2
    earlier = (
        routes.node[stops[first - 1]] if first else routes.node[stops[0]] - (walk.hop + 2 * spare) // 2 - walk.hop // 2
    )
    later = (
        routes.node[stops[end]]
        if end < size
        else routes.node[stops[size - 1]] + (walk.hop + 2 * spare) // 2 + walk.hop // 2
    )
    origin, since, band = NOBODY, 0, bands[1]
    if first:
        origin, since, band = stops[first - 1], base_of(board, earlier), routes.forward[stops[first - 1]]
    for step in range(count + (end < size)):
        stop, node = (
            (row[STOPS + step], earlier + (later - earlier) * (step + 1) // (count + 1))
            if step < count
            else (stops[end], later)
        )
        if step < count:
            row[NODES + step] = node
        base, after = base_of(board, node), bands[1 + step % 2]
        if origin == NOBODY:
            timing.begun_at(board, routes, routes.forward, mission, stop, base, after)
        else:
            timing.flown_to(board, scratch, origin, since, band, stop, base, figures[timing.BY_PRICE], after)
        origin, since, band = stop, base, after
    onward = routes.backward[origin] if end < size else bands[3]
    if end == size:
        timing.ended_at(board, routes, mission, since, onward)
    total = np.inf
    for lane in range(BAND):
        total = min(total, band[lane] + onward[lane])
    return total - figures[timing.TOTAL] + figures[timing.BY_VISIT] * (count - end + first)


@compiled_lean
def _neighbours_of(board: Board, routes: Routes, walk: Walk, stop: int) -> tuple[int, int]:
    date = min(routes.node[stop] // walk.near.every, len(walk.near.rows) - 1)
    return date, board.rows[stop]


@compiled_lean
def _any_stop(routes: Routes, walk: Walk) -> int:
    while True:
        stop = _below(walk, len(routes.mission))
        if routes.mission[stop] != NOBODY:
            return stop


@compiled_lean
def _are_apart(walk: Walk, count: int) -> bool:
    """Whether the last splice leaves a stop between itself and each of the others."""
    last = walk.splices[count - 1]
    for other in walk.splices[: count - 1]:
        if other[MISSION] == last[MISSION] and other[FIRST] <= last[END] and last[FIRST] <= other[END]:
            return False
    return True


@compiled_lean
def _rehomed(board: Board, routes: Routes, scratch: Scratch, walk: Walk, index: int, lost: int, most: float) -> float:
    """As a further splice, beside a neighbour; or infinity if no place is found that costs less than `most`."""
    for _ in range(_TRIES):
        stop = _any_stop(routes, walk)
        date, row = _neighbours_of(board, routes, walk, stop)
        for rank in range(walk.near.rows.shape[2] // 2):
            if walk.near.rows[date, row, rank] == lost:
                place = routes.place[stop] + _below(walk, 2)
                _splice(walk, index, routes.mission[stop], place, place)
                _add(walk, index, lost)
                if _are_apart(walk, index + 1) and (cost := _screened(board, routes, scratch, walk, index)) < most:
                    return cost
    return np.inf


@compiled_lean
def _proposed(board: Board, routes: Routes, scratch: Scratch, walk: Walk, allowance: float) -> tuple[int, float]:
    """Some splices that pass the screening, or none; and the change in the prices of the objects left out."""
    stop, kind = _any_stop(routes, walk), _below(walk, 100)
    mission, place, stops = routes.mission[stop], routes.place[stop], routes.stops[routes.mission[stop]]
    if kind < 4:
        _splice(walk, 0, mission, place, place + 1)
        if place < (not board.is_launched):
            return 0, 0.0
        gain = _screened(board, routes, scratch, walk, 0)
        if gain + walk.prices[stop] < allowance:
            return 1, walk.prices[stop]
        return (2 if _rehomed(board, routes, scratch, walk, 1, stop, allowance - gain) < np.inf else 0), 0.0
    if kind < 16:
        length = min(2 + _below(walk, LONGEST - 1), routes.sizes[mission] - place)
        turn = _below(walk, length)
        _splice(walk, 0, mission, place, place + length)
        for step in range(length):
            _add(walk, 0, stops[place + ((step + turn) % length if turn else length - 1 - step)])
        return int(length > 1 and _screened(board, routes, scratch, walk, 0) < allowance), 0.0

    date, row = _neighbours_of(board, routes, walk, stop)
    choices = walk.near.rows.shape[2]
    other = walk.near.rows[date, row, _below(walk, choices if _below(walk, 3) == 0 else (choices + 1) // 2)]
    if other == stop:
        return 0, 0.0
    theirs, there, lost = routes.mission[other], routes.place[other], NOBODY
    if kind < 56:
        place += _below(walk, 2)
        _splice(walk, 0, mission, place, place)
    else:
        place += _below(walk, 3) - 1
        if not (not board.is_launched) <= place < routes.sizes[mission] or stops[place] == other:
            return 0, 0.0
        lost = stops[place]
        _splice(walk, 0, mission, place, place + 1)
    count, paid, cost = 1, 0.0, 0.0
    if theirs == NOBODY:
        _add(walk, 0, other)
        paid = -walk.prices[other]
    else:
        length = min(2 + _below(walk, 3), routes.sizes[theirs] - there) if kind < 26 else 1
        is_reversed = _below(walk, 2)
        for step in range(length):
            _add(walk, 0, routes.stops[theirs, there + (length - 1 - step if is_reversed else step)])
        _splice(walk, 1, theirs, there, there + length)
        if lost != NOBODY and kind < 68:
            _add(walk, 1, lost)
            lost = NOBODY
        if not _are_apart(walk, 2):
            return 0, 0.0
        count, cost = 2, _screened(board, routes, scratch, walk, 1)
        if cost == np.inf:
            return 0, 0.0
    own = _screened(board, routes, scratch, walk, 0)
    if (
        theirs != mission
        and own
        > 1.1 * routes.figures[mission, timing.ROOM] * routes.figures[mission, timing.BY_PRICE]
        + routes.figures[mission, timing.BY_VISIT]
    ):
        return 0, 0.0
    spare = allowance - cost - own - paid
    if lost == NOBODY or not spare > 0:
        return count * (spare > 0), paid
    if walk.prices[lost] < spare:
        return count, paid + walk.prices[lost]
    return (count + 1 if _rehomed(board, routes, scratch, walk, count, lost, spare) < np.inf else 0), paid


@compiled_lean
def _make(routes: Routes, walk: Walk, count: int) -> bool:
    """The splices, with what they replace saved. False if they leave a mission with nothing."""
    for index in range(count):
        row = walk.splices[index]
        for place in range(routes.sizes[row[MISSION]]):
            walk.saved[index, place] = routes.stops[row[MISSION], place]
        walk.saved[index, -1] = routes.sizes[row[MISSION]]
        for step in range(row[COUNT]):
            walk.saved_nodes[index, step] = routes.node[row[STOPS + step]]
    for index in range(count):
        mission, size, place = walk.splices[index, MISSION], 0, 0
        while place <= walk.saved[index, -1]:
            skipped = 0
            for row in walk.splices[:count]:
                if row[MISSION] == mission and row[FIRST] == place:
                    for step in range(row[COUNT]):
                        routes.stops[mission, size], routes.node[row[STOPS + step]] = (
                            row[STOPS + step],
                            row[NODES + step],
                        )
                        size += 1
                    skipped = row[END] - place
            if not skipped and place < walk.saved[index, -1]:
                routes.stops[mission, size] = walk.saved[index, place]
                size += 1
            place += max(skipped, 1)
        routes.sizes[mission] = size
    for row in walk.splices[:count]:  # noqa: SIM110
        if not routes.sizes[row[MISSION]]:
            return False
    return True


@compiled_lean
def _undo(routes: Routes, walk: Walk, count: int) -> None:
    for index in range(count):
        row = walk.splices[index]
        routes.sizes[row[MISSION]] = walk.saved[index, -1]
        for place in range(walk.saved[index, -1]):
            routes.stops[row[MISSION], place] = walk.saved[index, place]
        for step in range(row[COUNT]):
            routes.node[row[STOPS + step]] = walk.saved_nodes[index, step]


@compiled_lean
def _is_touched(board: Board, walk: Walk, count: int, mission: int) -> bool:
    """With no splices, all are."""
    is_touched = board.gap >= 0 or not count
    for index in range(count):
        is_touched |= walk.splices[index, MISSION] == mission
    return is_touched


@compiled_lean
def _tried(board: Board, routes: Routes, scratch: Scratch, walk: Walk, count: int) -> float:
    """The true change in cost, with the best dates; infinite if a limit is broken."""
    missions, change, latest = len(routes.sizes), 0.0, board.prices.grid.nodes - 1
    for mission in range(missions):
        if _is_touched(board, walk, count, mission):
            timing.sweep_forward(board, routes, scratch, mission, scratch.forward)
    for mission in range(missions - 1, -1, -1):
        if _is_touched(board, walk, count, mission):
            if not timing.trace(board, routes, scratch, mission, latest):
                return np.inf
            change += scratch.figures[mission, timing.RANKED] - routes.figures[mission, timing.RANKED]
            latest = scratch.node[routes.stops[mission, 0]] - board.gap if board.gap >= 0 else latest
    return change


@compiled_lean
def _keep(board: Board, routes: Routes, scratch: Scratch, walk: Walk, count: int) -> None:
    missions = len(routes.sizes)
    for index in range(count):
        for place in range(walk.saved[index, -1]):
            routes.mission[walk.saved[index, place]] = NOBODY
    for mission in range(missions):
        if _is_touched(board, walk, count, mission):
            for figure in range(timing.FIGURES):
                routes.figures[mission, figure] = scratch.figures[mission, figure]
            for place in range(routes.sizes[mission]):
                stop = routes.stops[mission, place]
                routes.mission[stop], routes.place[stop] = mission, place
                routes.node[stop], routes.left[stop] = scratch.node[stop], scratch.left[stop]
            timing.sweep_forward(board, routes, scratch, mission, routes.forward)
    for mission in range(missions - 1, -1, -1):
        if _is_touched(board, walk, count, mission):
            timing.sweep_backward(board, routes, scratch, mission)
    _note(board, routes, walk)


@compiled_lean
def _note(board: Board, routes: Routes, walk: Walk) -> None:
    """The best so far: the least value left out, and then the least cost."""
    missed, cost = 0.0, 0.0
    for stop in range(len(walk.values)):
        missed += walk.values[stop] * (routes.mission[stop] == NOBODY)
    for own in routes.figures[:, timing.COST]:
        cost = max(cost, own) if board.is_largest else cost + own
    if missed < walk.best[0] - 1e-9 or (missed <= walk.best[0] + 1e-9 and cost < walk.best[1]):
        walk.best[0], walk.best[1] = missed, cost
        for mission, size in enumerate(routes.sizes):
            walk.best_sizes[mission] = size
            for place in range(size):
                stop = walk.best_stops[mission, place] = routes.stops[mission, place]
                walk.best_nodes[0, stop], walk.best_nodes[1, stop] = routes.node[stop], routes.left[stop]


@compiled_lean
def redated(board: Board, routes: Routes, scratch: Scratch, walk: Walk) -> bool:
    """Finds all the dates afresh, unless there are none within the limits."""
    is_possible = _tried(board, routes, scratch, walk, 0) < np.inf
    if is_possible:
        _keep(board, routes, scratch, walk, 0)
    return is_possible


@compiled_lean
def anneal(board: Board, routes: Routes, scratch: Scratch, walk: Walk, temperature: float, moves: int) -> None:
    refusals = 0
    for _ in range(moves):
        allowance = -temperature * math.log((_below(walk, 1 << 30) + 1) / (1 << 30))
        count, paid = _proposed(board, routes, scratch, walk, allowance)
        if not count:
            continue
        if _make(routes, walk, count) and _tried(board, routes, scratch, walk, count) + paid < allowance:
            _keep(board, routes, scratch, walk, count)
            refusals = 0
            continue
        _undo(routes, walk, count)
        if (refusals := refusals + 1) == _PATIENCE and board.gap >= 0:
            redated(board, routes, scratch, walk)
            refusals = 0
