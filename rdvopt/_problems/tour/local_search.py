"""A tour of all the objects, improved by moving a few of them at a time, with all its dates found afresh."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._clock import is_over
from rdvopt._native.loops import compiled, compiled_lean
from rdvopt._problems.tour.leg_table import LegTable, departure_for, floors_of, hop, padded
from rdvopt._problems.tour.tabled import TabledSearch
from rdvopt._problems.tour.terms import Found

_LONGEST_MOVED, _MOST_SWEEPS = 3, 20
_HOPELESS = 1.5  # usual legs, by which a trial may fall behind the tour in hand before it is given up


def improved(search: TabledSearch, found: Found) -> Found:
    terms, order = search.terms, np.array(found.rows)
    first = int(terms.start is not None or terms.returns)
    last = len(order) - (terms.end is not None or terms.returns)
    timer = _Timer(search)
    best = timer.cost(order, 0, np.inf)
    for _ in range(_MOST_SWEEPS):
        before = best
        for places, since in _moves(first, last, len(order)):
            if is_over():
                break
            if timer.trial(order[places], since) < best - 1e-6 * abs(best):
                order, best = order[places], timer.cost(order[places], 0, np.inf)
        if best == before:
            break
    return timer.found(order, best) if best < found.cost - 1e-6 * abs(found.cost) else found


def _moves(first: int, last: int, count: int) -> Iterator[tuple[list[int], int]]:
    """New places for the visits, and the first that changes: a run reversed or turned round, or its ends exchanged."""
    for low in range(first, last - 1):
        for high in range(low + 2, last + 1):
            run = list(range(low, high))
            turns = {each % len(run) for moved in range(1, _LONGEST_MOVED + 1) for each in (moved, -moved)} - {0}
            others = [run[::-1], [run[-1], *run[1:-1], run[0]], *(run[turn:] + run[:turn] for turn in sorted(turns))]
            for other in dict.fromkeys(map(tuple, others)):
                yield [*range(low), *other, *range(high, count)], low


class _Timer:
    """Holds the costs of reaching each visit of the tour in hand, from which a trial goes on."""

    def __init__(self, search: TabledSearch) -> None:
        self._search, count = search, search.terms.legs + 1
        self._kept, self._tried = np.tile(padded(search.grid), (2, count, 1))
        self._scores, self._floors = np.full(count, np.inf), floors_of(search.grid, search.time_prices)

    def cost(self, order: Indices, since: int, margin: float) -> float:
        """Makes it the tour in hand."""
        cost = self._timed(order, since, margin, self._kept)
        self._scores = (self._kept[:, : self._search.grid.nodes] + self._search.time_prices).min(axis=1)
        return cost

    def trial(self, order: Indices, since: int) -> float:
        self._tried[max(since - 1, 0)] = self._kept[max(since - 1, 0)]
        return self._timed(order, since, _HOPELESS * self._search.usual_leg, self._tried)

    def found(self, order: Indices, cost: float) -> Found:
        search, nodes = self._search, []
        node = int((self._kept[-1, : search.grid.nodes] + search.time_prices).argmin())
        price = float(self._kept[-1, node])
        for leg in reversed(range(len(order) - 1)):
            waits, ready = search.grid.waits * bool(leg), padded(search.grid)
            first, last = _waited(self._kept[leg], waits, search.time_prices, np.inf, ready)
            left = departure_for(search.table, order[leg], order[leg + 1], ready, first, last, node)
            nodes.append((left, node))
            node = max(left - waits, 0) + int(self._kept[leg, max(left - waits, 0) : left + 1].argmin())
        return Found(tuple(order.tolist()), cost, price, search.dates(*np.transpose(nodes[::-1])))

    def _timed(self, order: Indices, since: int, margin: float, reached: Any) -> float:
        search = self._search
        if not since:
            reached[0] = np.inf
            reached[0, list(search.first_nodes(order[0]))] = 0
        limits = self._scores + margin
        return _onward(
            search.table, order, max(since, 1), search.within, search.time_prices, self._floors, limits, reached
        )


@compiled
def _onward(
    table: LegTable,
    order: Indices,
    since: int,
    within: Indices,
    prices: Array,
    floors: Array,
    limits: Array,
    reached: Any,
) -> float:
    """The best total; infinite as soon as a visit cannot be reached within its limit."""
    ready, best = padded(table.grid), np.inf
    for visit in range(since, len(order)):
        first, last = _waited(reached[visit - 1], table.grid.waits * (visit > 1), prices, limits[visit], ready)
        own, target = reached[visit], order[visit]
        if first > last:
            return np.inf
        own[:] = np.inf
        high = min(
            hop(table, order[visit - 1], target, ready, first, last, floors, limits[visit], own)[1], within[target, 1]
        )
        own[: within[target, 0]], own[high + 1 :], ready[first : last + 1] = np.inf, np.inf, np.inf
        best = np.inf
        for node in range(first, high + 1):
            best = min(best, own[node] + prices[node])
        if not best < limits[visit]:
            return np.inf
    return best


@compiled_lean
def _waited(reached: Any, waits: int, prices: Array, limit: float, ready: Any) -> tuple[int, int]:
    """Fills in the costs of being ready to leave that are within a limit, and gives the range of their nodes."""
    first, last = len(prices), -1
    for arrived in range(len(prices)):
        for node in range(arrived, min(arrived + waits + 1, len(prices)) if reached[arrived] < np.inf else 0):
            if reached[arrived] + prices[node] > limit or (node > arrived and reached[node] <= reached[arrived]):
                break
            ready[node] = min(ready[node], reached[arrived])
            first, last = min(first, node), max(last, node)
    return first, last
