"""Simulated annealing over a campaign's routes, in compiled code.

A move is up to three splices. Each takes some stops out of one mission and puts others in their place. An object that
is in no mission pays a price. A move is screened by its linear cost, and then accepted on its true one.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._native.loops import compiled_inline, compiled_lean
from rdvopt._problems.campaign import routes as timing
from rdvopt._problems.campaign.routes import BAND, NOBODY, Board, Routes, Scratch, base_of
from rdvopt._problems.tour.neighbours import Neighbours

LONGEST = 5  # stops in a splice
MISSION, FIRST, END, COUNT, STOPS = range(5)  # a splice's row: the places from FIRST to before END get COUNT stops
NODES = STOPS + LONGEST + 1  # a mission's given end may be added to those
WIDTH = NODES + LONGEST + 1
# Of a hundred moves, those up to each of these are of its kind. The rest put one object in the place of another.
_DROP, _REORDER, _CARRY, _INSERT, _SWAP = 4, 16, 26, 56, 68
_PATIENCE = 20  # true costs that refuse a move in a row, after which the dates are found afresh
_TRIES = 12  # places looked at for an object that has lost its own


class Walk(NamedTuple):
    near: Neighbours
    prices: Array
    """Of leaving each object out."""
    paid: Array
    """One number: what the move in hand adds to those that are paid."""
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


@compiled_inline
def _below(walk: Walk, count: int) -> int:
    """A random whole number, by Knuth's congruence."""
    walk.random[0] = walk.random[0] * 6364136223846793005 + 1442695040888963407
    return ((walk.random[0] >> 33) & 0x7FFFFFFF) * count >> 31


@compiled_inline
def _splice(walk: Walk, index: int, mission: int, first: int, end: int) -> None:
    row = walk.splices[index]
    row[MISSION], row[FIRST], row[END], row[COUNT] = mission, first, end, 0


@compiled_inline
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
    if first < (not board.is_launched) or end > size - board.has_ends or size + count == end - first:
        return np.inf
    if board.has_ends and end == size - 1:  # so that its date moves as freely as a last object's
        _add(walk, index, stops[end])
        row[END], end, count = size, size, count + 1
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


@compiled_inline
def _neighbours_of(board: Board, routes: Routes, walk: Walk, stop: int) -> tuple[int, int]:
    date = min(routes.node[stop] // walk.near.every, len(walk.near.rows) - 1)
    return date, board.rows[stop]


@compiled_inline
def _any_stop(routes: Routes, walk: Walk) -> int:
    while True:
        stop = _below(walk, len(routes.mission))
        if routes.mission[stop] != NOBODY:
            return stop


@compiled_inline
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
                cost = _screened(board, routes, scratch, walk, index) if _are_apart(walk, index + 1) else np.inf
                if cost < most:
                    return cost
    return np.inf


@compiled_inline
def _proposed(board: Board, routes: Routes, scratch: Scratch, walk: Walk, allowance: float) -> int:
    """How many splices make a move that passes the screening; none if it does not."""
    stop, kind = _any_stop(routes, walk), _below(walk, 100)
    walk.paid[0] = 0.0
    if kind < _DROP:
        return _dropped(board, routes, scratch, walk, stop, allowance)
    if kind < _REORDER:
        return _reordered(board, routes, scratch, walk, stop, allowance)
    return _joined(board, routes, scratch, walk, stop, kind, allowance)


@compiled_inline
def _dropped(board: Board, routes: Routes, scratch: Scratch, walk: Walk, stop: int, allowance: float) -> int:
    _splice(walk, 0, routes.mission[stop], routes.place[stop], routes.place[stop] + 1)
    spare = allowance - _screened(board, routes, scratch, walk, 0)
    return _with_one_lost(board, routes, scratch, walk, 1, stop, spare)


@compiled_inline
def _reordered(board: Board, routes: Routes, scratch: Scratch, walk: Walk, stop: int, allowance: float) -> int:
    """A few stops from this one on, reversed or turned round."""
    mission, place = routes.mission[stop], routes.place[stop]
    length = min(2 + _below(walk, LONGEST - 1), routes.sizes[mission] - place)
    turn = _below(walk, length)
    _splice(walk, 0, mission, place, place + length)
    for step in range(length):
        source = (step + turn) % length if turn else length - 1 - step
        _add(walk, 0, routes.stops[mission, place + source])
    if length > 1 and _screened(board, routes, scratch, walk, 0) < allowance:
        return 1
    return 0


@compiled_inline
def _joined(board: Board, routes: Routes, scratch: Scratch, walk: Walk, stop: int, kind: int, allowance: float) -> int:
    """One of a stop's neighbours comes beside it, or takes the place of it or of one beside it."""
    date, row = _neighbours_of(board, routes, walk, stop)
    choices = walk.near.rows.shape[2]
    if _below(walk, 3):
        choices = (choices + 1) // 2
    other, mission = walk.near.rows[date, row, _below(walk, choices)], routes.mission[stop]
    replaces = int(kind >= _INSERT)
    place = routes.place[stop] + _below(walk, 2 + replaces) - replaces
    if other == stop or place < (not board.is_launched) or place + replaces > routes.sizes[mission]:
        return 0
    lost = routes.stops[mission, place] if replaces else NOBODY
    _splice(walk, 0, mission, place, place + replaces)
    count, spare = 1, allowance
    if routes.mission[other] == NOBODY:
        _add(walk, 0, other)
        walk.paid[0] = -walk.prices[other]
        spare += walk.prices[other]
    else:
        _taken(routes, walk, other, 2 + _below(walk, 3) if kind < _CARRY else 1)
        if _INSERT <= kind < _SWAP:
            _add(walk, 1, lost)
            lost = NOBODY
        if not _are_apart(walk, 2):
            return 0
        count, spare = 2, spare - _screened(board, routes, scratch, walk, 1)
    own, figures = _screened(board, routes, scratch, walk, 0), routes.figures[mission]
    room = 1.1 * figures[timing.ROOM] * figures[timing.BY_PRICE] + figures[timing.BY_VISIT]
    if own > room and routes.mission[other] != mission:
        return 0
    return _with_one_lost(board, routes, scratch, walk, count, lost, spare - own)


@compiled_inline
def _taken(routes: Routes, walk: Walk, stop: int, most: int) -> None:
    """Some stops from this one on go to the first splice, one way round or the other. The second leaves them out."""
    mission, place = routes.mission[stop], routes.place[stop]
    length, is_reversed = min(most, routes.sizes[mission] - place), _below(walk, 2)
    for step in range(length):
        source = length - 1 - step if is_reversed else step
        _add(walk, 0, routes.stops[mission, place + source])
    _splice(walk, 1, mission, place, place + length)


@compiled_inline
def _with_one_lost(
    board: Board, routes: Routes, scratch: Scratch, walk: Walk, count: int, lost: int, spare: float
) -> int:
    """The count of splices, once an object that has lost its place is paid for or has another, with what is spare."""
    if not spare > 0:
        return 0
    if lost == NOBODY:
        return count
    if walk.prices[lost] < spare:
        walk.paid[0] += walk.prices[lost]
        return count
    if _rehomed(board, routes, scratch, walk, count, lost, spare) < np.inf:
        return count + 1
    return 0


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


@compiled_inline
def _is_spliced(walk: Walk, count: int, mission: int) -> bool:
    """With no splices, all count as that."""
    is_spliced = not count
    for index in range(count):
        is_spliced |= walk.splices[index, MISSION] == mission
    return is_spliced


@compiled_inline
def _is_touched(board: Board, walk: Walk, count: int, mission: int) -> bool:
    return board.gap >= 0 or _is_spliced(walk, count, mission)


@compiled_lean
def _tried(board: Board, routes: Routes, scratch: Scratch, walk: Walk, count: int) -> float:
    """The true change in cost, with the best dates; infinite if a limit is broken."""
    missions, change, latest = len(routes.sizes), 0.0, board.prices.grid.nodes - 1
    for mission in range(missions):
        if _is_touched(board, walk, count, mission):
            timing.sweep_forward(board, routes, scratch, mission, scratch.forward)
    for mission in range(missions - 1, -1, -1):
        if _is_touched(board, walk, count, mission):
            if not timing.trace(board, routes, scratch, mission, latest, not _is_spliced(walk, count, mission)):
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
        count = _proposed(board, routes, scratch, walk, allowance)
        if not count:
            continue
        if _make(routes, walk, count) and _tried(board, routes, scratch, walk, count) + walk.paid[0] < allowance:
            _keep(board, routes, scratch, walk, count)
            refusals = 0
            continue
        _undo(routes, walk, count)
        refusals += 1
        if refusals == _PATIENCE and board.gap >= 0:
            redated(board, routes, scratch, walk)
            refusals = 0
