"""Beam search over a table of legs. It is many times broader than one that prices each leg as it goes.

A way is a tour so far, with the node of its last arrival. Those with the same objects and the same last are a group,
which is extended as one, and of which only the cheapest way to each node is kept.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._clock import checkpoint, is_over
from rdvopt._native.loops import compiled, compiled_lean
from rdvopt._problems.sequence.itinerary import first_wait_of, span_of
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.retiming import Dates
from rdvopt._problems.tour.leg_table import (
    DateGrid,
    LegTable,
    departure_for,
    floors_of,
    hop,
    padded,
    routes_of,
    typical_period,
)
from rdvopt._problems.tour.neighbours import Neighbours, cheapest_legs
from rdvopt._problems.tour.terms import Found, Terms, effort_for

SMALL = 64  # objects: every pair of them is priced
_NEIGHBOURS = 16
_WAYS, _TIMINGS = 40, 12  # for each unit of the beam's width, and in one group
_HURRIED_WAYS = 200
_ARCS, _ESTIMATES = 1e8, 6e6  # that a table may come to hold
_STEPS_PER_PERIOD, _PERIODS_UNDER_J2, _MOST_NODES = 80, 8, 4000
_ANY, _FIRST = -1, -2


def grid_for(terms: Terms, effort: float) -> DateGrid:
    objects, rules = terms.objects, terms.rules
    (least, most), spread = first_wait_of(rules), min(np.ptp(rules.flight_time), terms.slack)
    zero = least - rules.stay[0]
    latest = min(span_of(rules), most + terms.legs * (rules.flight_time[1] + rules.stay[1]))
    pairs = len(objects) * min(len(objects), 2 * _NEIGHBOURS if len(objects) > SMALL else SMALL)
    pairs *= routes_of(objects, np.array(rules.flight_time[1:])).size
    natural = typical_period(objects) * (_PERIODS_UNDER_J2 if objects.are_under_j2 else 1 / _STEPS_PER_PERIOD)
    affordable = math.sqrt(pairs * (latest - zero) * spread / (_ESTIMATES if objects.are_under_j2 else _ARCS) / effort)
    step = max(min(natural / math.sqrt(effort), spread / 10 or math.inf), affordable, (latest - zero) / _MOST_NODES)
    return DateGrid.of(
        rules, zero, latest, min(step, max(spread / 4, (latest - zero) / _MOST_NODES) if spread else step), terms.legs
    )


def is_fine(objects: Objects, grid: DateGrid) -> bool:
    return grid.step < typical_period(objects) / 24


class Ways(NamedTuple):
    rank: Array
    cost: Array
    group: Indices
    """A hash, and once they are sorted the group's number."""
    last: Indices
    node: Indices
    left: Indices
    """The node from which the last hop set out."""
    parent: Indices

    @classmethod
    def empty(cls, count: int) -> "Ways":
        return cls(*np.empty((2, count)), *np.empty((5, count), np.intp))

    def rows(self, chosen: Any) -> "Ways":
        return Ways(*(part[chosen] for part in self))


class _Step(NamedTuple):
    """What the ways of one length are extended by."""

    paths: Indices
    waits: int
    only: int
    """The one object to go to; or `_ANY`, or `_FIRST`."""
    barred: int
    within: Indices
    outlooks: Array
    """By node, before the hop and after it."""
    floors: Array
    credits: Array
    keys: Indices
    ceiling: float
    latest_rank: float
    """Beyond which a way does not wait."""


class TabledSearch:
    def __init__(self, terms: Terms, width: int) -> None:
        objects, effort = terms.objects, effort_for(width)
        self.terms, self._width, self.grid = terms, width, grid_for(terms, effort)
        self.table = LegTable.of(objects, self.grid)
        count = SMALL if len(objects) <= SMALL else int(_NEIGHBOURS * effort) + terms.visits // 2
        self._near = Neighbours.of(objects, self.grid, count)
        self.within = self.grid.within(objects.windows)
        self.time_prices = terms.rules.time_price * self.grid.arrival(np.arange(self.grid.nodes))
        self._keys = np.random.default_rng(0).integers(2**62, size=(3, len(objects)))
        self._keys[2] *= terms.returns

        self.visits_all = terms.visits == len(objects)
        cheapest = cheapest_legs(self.table, self._near, np.arange(len(objects)) if self.visits_all else None)
        cheapest = np.minimum.accumulate(np.minimum(cheapest, 1e9), axis=2)
        lengths = terms.rules.time_price * self.grid.step * (self.grid.shortest + np.arange(self.grid.flights))
        self._typical = np.minimum.accumulate(np.quantile(cheapest, 0.5 if self.visits_all else 0.2, (0, 1)) + lengths)
        self.usual_leg = abs(float(self._typical[-1]))
        self._credits = terms.credit_for(np.arange(len(objects)))
        if self.visits_all:  # a remote object is owed for, until it has been visited
            self._credits = np.median((cheapest + lengths).min(axis=2), axis=1).clip(max=4 * self.usual_leg)

    def first_nodes(self, row: int) -> range:
        """Those at which a tour may be on its first object."""
        (least, most), (opens, closes) = first_wait_of(self.terms.rules), self.terms.objects.windows[row]
        first, last = self.grid.within(np.array([[max(least, opens), min(most, closes)]]), self.grid.stay)[0]
        return range(first, last + 1)

    def levels(self) -> Iterator[None]:
        """Yields after each leg."""
        starts = np.array(
            [(row, node) for row in self.terms.starts.tolist() for node in self.first_nodes(row)], np.intp
        )
        row, node = starts.reshape(-1, 2).T.copy()
        if len(row) > 10 * _WAYS * self._width:
            row, node = (
                part[np.sort(np.random.default_rng(0).permutation(len(part))[: 10 * _WAYS * self._width])]
                for part in (row, node)
            )
        ways = Ways(np.zeros(len(row)), np.zeros(len(row)), row, row, node, node, row)
        self._history, self._paths = [ways], row[:, np.newaxis]
        for leg in range(self.terms.legs):
            if len(ways.cost):
                ways = self._extended(ways, leg)
                self._history.append(ways)
                self._paths = np.c_[self._paths[ways.parent], ways.last]
            yield

    def found(self, most: int) -> list[Found]:
        ways, found = self._history[-1], {}
        costs = ways.cost + self.time_prices[ways.node]
        for way in np.argsort(costs - self.terms.credit_for(self._paths).sum(axis=1), kind="stable").tolist():
            if (rows := tuple(self._paths[way].tolist())) not in found:
                found[rows] = Found(rows, costs[way], ways.cost[way], self._dates_of(way))
            if len(found) == most:
                break
        return list(found.values())

    def dates(self, left: Any, reached: Any) -> Dates:
        return Dates(self.grid.arrival(left) + self.grid.stay, self.grid.arrival(reached))

    def _dates_of(self, way: int) -> Dates:
        nodes = []
        for ways in self._history[:0:-1]:
            nodes.append((ways.left[way], ways.node[way]))
            way = ways.parent[way]
        return self.dates(*np.transpose(nodes[::-1]))

    def _outlook(self, legs_left: int) -> Array:
        """By node: what the time so far costs, and what the remaining legs are likely to."""
        if not legs_left:
            return self.time_prices
        each = np.arange(self.grid.nodes)[::-1] / legs_left - self.grid.shortest
        return self.time_prices + legs_left * np.interp(each, np.arange(self.grid.flights), self._typical, np.inf)

    def _extended(self, ways: Ways, leg: int) -> Ways:
        terms, left = self.terms, self.terms.legs - leg
        only = _ANY if left > 1 else _FIRST if terms.returns else _ANY if terms.end is None else terms.end
        outlooks = np.array([self._outlook(left), self._outlook(left - 1)])
        limits = terms.ceiling, ways.rank.max() + self.usual_leg
        barred = -1 if terms.end is None else terms.end
        step = _Step(
            self._paths,
            self.grid.waits * bool(leg),
            only,
            barred,
            self.within,
            outlooks,
            floors_of(self.grid, outlooks[1]),
            self._credits,
            self._keys,
            *limits,
        )
        most = _WAYS * self._width
        found, way, count, threshold = Ways.empty(3 * most + (len(self.within) + 1) * _TIMINGS), 0, 0, np.inf
        while True:
            checkpoint()
            last = min(way + (_HURRIED_WAYS if is_over() else 20 * _HURRIED_WAYS), len(ways.cost))
            way, count = _extend(self.table, self._near, step, ways, way, last, threshold, found, count, 3 * most)
            is_done = way == len(ways.cost) or (count and is_over())
            if is_done or count >= 3 * most:
                kept = _best(found.rows(slice(count)), most, is_last=left == 1)
                count, threshold = len(kept.cost), kept.rank[-1] if len(kept.cost) == most else threshold
                for part, own in zip(found, kept, strict=True):
                    part[:count] = own
            if is_done:
                _, first, group = np.unique(kept.group, return_index=True, return_inverse=True)
                return kept._replace(group=first[group]).rows(np.argsort(first[group], kind="stable"))


def _best(ways: Ways, most: int, is_last: bool) -> Ways:
    """In order of rank. The last are all kept, to be other tours than the best."""
    order = np.argsort(ways.rank, kind="stable")
    if not is_last:
        order = order[np.sort(np.unique((ways.group + ways.node)[order], return_index=True)[1])]
        by_group = np.argsort(ways.group[order], kind="stable")
        groups = ways.group[order][by_group]
        order = order[np.sort(by_group[np.arange(len(groups)) - np.searchsorted(groups, groups) < 2 * _TIMINGS])]
    return ways.rows(order[:most])


@compiled
def _extend(
    table: LegTable,
    near: Neighbours,
    step: _Step,
    ways: Ways,
    way: int,
    until: int,
    threshold: float,
    found: Ways,
    count: int,
    full: int,
) -> tuple[int, int]:
    """Whole groups, from this way on. Returns the way that it has come to, and how many have now been found."""
    grid, ready, reached = table.grid, padded(table.grid), padded(table.grid)
    source, seen = np.zeros(grid.nodes, np.intp), np.full(len(table.objects), -1)
    targets, ranks = np.empty(len(table.objects), np.intp), np.empty(grid.nodes)
    while way < until and count < full:
        path = step.paths[way]
        credit, key = step.credits[path].sum(), step.keys[0][path].sum() + step.keys[2, path[0]]
        group, (way, first, last) = way, _get_ready(step, ways, way, credit, ready, source)
        for target in targets[: _targets(near, step, path, first, last, group, seen, targets)]:
            earned = credit + step.credits[target]
            low, high = hop(table, path[-1], target, ready, first, last, step.floors, threshold + earned, reached)
            low, high = max(low, step.within[target, 0]), min(high, step.within[target, 1])
            limit, below = threshold, 0
            for node in range(low, high + 1):
                ranks[node] = (
                    reached[node] + step.outlooks[1, node] - earned if reached[node] < step.ceiling else np.inf
                )
                below += ranks[node] < limit
            if below > _TIMINGS:
                limit = np.partition(ranks[low : high + 1], _TIMINGS)[_TIMINGS] + 1e-6
            most = count + _TIMINGS
            for node in range(low, high + 1 if below else low):
                if ranks[node] < limit and count < most:
                    left = departure_for(table, path[-1], target, ready, first, last, node)
                    found.rank[count], found.cost[count] = ranks[node], reached[node]
                    found.group[count] = key + step.keys[0, target] + step.keys[1, target]
                    found.last[count], found.node[count] = target, node
                    found.left[count], found.parent[count] = left, source[left]
                    count += 1
        ready[first : last + 1] = np.inf
    return way, count


@compiled_lean
def _get_ready(step: _Step, ways: Ways, way: int, credit: float, ready: Any, source: Indices) -> tuple[int, int, int]:
    """The cost of leaving at each node, for this way's group. Returns the next group's way, and the range of nodes."""
    group, first, last = ways.group[way], len(source), 0
    while way < len(ways.group) and ways.group[way] == group:
        cost, arrived = ways.cost[way], ways.node[way]
        for node in range(arrived, min(arrived + step.waits + 1, len(source))):
            if node > arrived and cost + step.outlooks[0, node] - credit > step.latest_rank:
                break
            if cost < ready[node]:
                ready[node], source[node] = cost, way
            first, last = min(first, node), max(last, node)
        way += 1
    return way, first, last


@compiled
def _targets(
    near: Neighbours, step: _Step, path: Indices, first: int, last: int, mark: int, seen: Indices, targets: Indices
) -> int:
    """Fills in those that may come next, and counts them."""
    if step.only != _ANY:
        targets[0] = path[0] if step.only == _FIRST else step.only
        return 1
    count = 0
    seen[path] = mark
    for date in range(first // near.every, last // near.every + 1):
        for target in near.rows[date, path[-1]]:
            if seen[target] != mark and target != step.barred:
                seen[target], targets[count] = mark, target
                count += 1
    return count
