"""Rendezvous legs on one grid of dates, priced by native code when a search first asks for them.

An object is reached at a node of the grid, and can be left after the least stay. A hop is that stay and a flight.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._models.legs import period, routes_for
from rdvopt._native.kernel import routine_of
from rdvopt._native.loops import compiled, compiled_inline, compiled_lean
from rdvopt._native.tiles import LANES, run_kernel
from rdvopt._problems.sequence.itinerary import Itinerary, floor_of
from rdvopt._problems.sequence.objects import Objects

_MOST_BYTES = 200e6  # beyond that, a block makes way for another
_SCATTER = 2654435761  # Knuth's multiplier


class DateGrid(NamedTuple):
    zero: float
    """The arrival that the first node stands for."""
    step: float
    nodes: int
    stay: float
    """The least."""
    shortest: int
    """The steps in the shortest hop."""
    flights: int
    """How many lengths of hop there are."""
    waits: int
    """The steps by which a stay may be longer."""

    @classmethod
    def of(cls, rules: Itinerary, zero: float, latest: float, step: float, legs: int = 1) -> "DateGrid":
        """With about this step. The longest flight is on it, unless so many legs need the shortest to be."""
        stay, room = rules.stay[0], latest - zero
        least = stay + rules.flight_time[0]
        most = max(min(stay + rules.flight_time[1], room - (legs - 1) * least), least)
        wanted, step = step, most / math.ceil(most / step - 1e-9)
        if legs * step * math.ceil(least / step - 1e-9) > (room + legs * least) / 2:
            step = least / math.ceil(least / wanted - 1e-9)
        shortest, longest = math.ceil(least / step - 1e-9), int(most / step + 1e-9)
        nodes, waits = int(room / step + 1e-9) + 1, int(min(rules.stay[1] - stay, room) / step + 1e-9)
        return cls(zero, step, max(nodes, 1), stay, shortest, longest - shortest + 1, waits)

    @property
    def flight_times(self) -> Array:
        return self.step * (self.shortest + np.arange(self.flights)) - self.stay

    def arrival(self, nodes: Any) -> Any:
        return self.zero + self.step * np.asarray(nodes)

    def within(self, windows: Array, after: float = 0.0) -> Indices:
        """The first node and the last of each, for an event so long `after` the arrival.

        One that falls between two nodes gets both.
        """
        places = np.clip((windows - after - self.zero) / self.step, -2, self.nodes + 1)
        nodes = np.c_[np.ceil(places[:, 0] - 1e-9), np.floor(places[:, 1] + 1e-9)]
        is_between = (nodes[:, 0] > nodes[:, 1]) & (windows[:, 1] >= np.maximum(windows[:, 0], 0))
        nodes[is_between] = nodes[is_between, ::-1]
        nodes[windows[:, 1] < 0] = 0, -1
        return np.c_[np.maximum(nodes[:, 0], 0), np.minimum(nodes[:, 1], self.nodes - 1)].astype(np.intp)


class LegTable(NamedTuple):
    grid: DateGrid
    kernel: int
    objects: Array
    flight_times: Array
    routes: Array
    """For each flight time, padded with NaN."""
    tile: Array
    tags: Indices
    blocks: Any
    """Each has a pair's costs by flight time, for `LANES` nodes of departure."""
    least: Any
    """Of each block, by flight time."""

    @classmethod
    def of(cls, objects: Objects, grid: DateGrid, is_priced: bool = True) -> "LegTable":
        """Unless it `is_priced`, it has the legs' delta-v whatever a subclass makes of that."""
        rules, flight_times = objects.rules, grid.flight_times
        routes = routes_of(objects, flight_times)
        kernel, rows = objects.leg_kernel(bool(np.nanmax(routes)), is_priced)
        tile = np.zeros((2 * rows.shape[1] + 6, LANES))
        tile[-3], tile[-2] = rules.body.mu, floor_of(rules)
        wanted = len(rows) ** 2 * (grid.nodes // LANES + 1)
        slots = min(wanted, int(_MOST_BYTES / (4 * LANES * grid.flights + 8)) | 1)
        blocks = np.empty((slots, grid.flights, LANES), np.float32)
        address = routine_of(kernel).address()
        return cls(
            grid,
            address,
            np.ascontiguousarray(rows),
            flight_times,
            routes,
            tile,
            np.zeros(slots, np.intp),
            blocks,
            np.empty(blocks.shape[:2], np.float32),
        )


def routes_of(objects: Objects, flight_times: Array) -> Array:
    rules, typical = objects.rules, np.median(objects.timed, axis=0, keepdims=True)
    if not objects.legs.winds:
        return np.zeros((len(flight_times), 1))
    return routes_for(typical, flight_times, rules.body.mu, rules.max_revolutions)


def typical_period(objects: Objects) -> float:
    return period(float(np.median(objects.timed[:, 0])), objects.rules.body.mu)


@compiled_inline
def block_of(table: LegTable, origin: int, target: int, chunk: int) -> int:
    """Where the costs are for the nodes from `chunk * LANES` on. They stay there until the next is asked for."""
    count, chunks = len(table.objects), table.grid.nodes // LANES + 1
    key = (origin * count + target) * chunks + chunk
    slot = key if len(table.tags) == count * count * chunks else key * _SCATTER % len(table.tags)
    if table.tags[slot] != key + 1:
        _fill(table, origin, target, chunk, slot)
        table.tags[slot] = key + 1
    return slot


@compiled_lean
def _fill(table: LegTable, origin: int, target: int, chunk: int, slot: int) -> None:
    tile, grid, width = table.tile, table.grid, table.objects.shape[1]
    for lane in range(LANES):
        for column in range(width):
            tile[column, lane] = table.objects[origin, column]
            tile[width + column, lane] = table.objects[target, column]
        tile[2 * width, lane] = grid.zero + grid.stay + grid.step * (chunk * LANES + lane)
    for flight in range(grid.flights):
        table.blocks[slot, flight], table.least[slot, flight] = np.inf, np.inf
        for route in table.routes[flight]:
            if np.isnan(route):
                break
            tile[2 * width + 1], tile[2 * width + 2] = table.flight_times[flight], route
            run_kernel(table.kernel, tile)
            for lane in range(LANES):
                table.blocks[slot, flight, lane] = min(table.blocks[slot, flight, lane], tile[-1, lane])
                table.least[slot, flight] = min(table.least[slot, flight], tile[-1, lane])


@compiled_lean
def leg_at(table: LegTable, origin: int, target: int, node: int, flight: int) -> float:
    return table.blocks[block_of(table, origin, target, node // LANES), flight, node % LANES]


@compiled_lean
def hop(
    table: LegTable,
    origin: int,
    target: int,
    ready: Any,
    first: int,
    last: int,
    floors: Array,
    limit: float,
    reached: Any,
) -> tuple[int, int]:
    """From the costs of being ready to leave at some nodes, to those of arriving, and the range of those nodes.

    `ready` is infinite outside its nodes. An arrival may be left out if it comes to `limit` with its node's outlook,
    of which `floors` has the least over `LANES` nodes. All three are `padded`.
    """
    grid, blocks, least = table.grid, table.blocks, table.least
    low, high = grid.nodes, -1
    for node in range(first // LANES * LANES + grid.shortest, last + grid.shortest + grid.flights + LANES):
        reached[node] = np.inf
    for base in range(first // LANES * LANES, last + 1, LANES):
        cheapest = np.inf
        for lane in range(LANES):
            cheapest = min(cheapest, ready[base + lane])
        if cheapest == np.inf:
            continue
        slot = block_of(table, origin, target, base // LANES)
        for flight in range(grid.flights):
            arrival = base + grid.shortest + flight
            if cheapest + least[slot, flight] + floors[arrival] < limit:
                low, high = min(low, arrival), max(high, arrival + LANES - 1)
                for lane in range(np.uintp(LANES)):  # with no sign to test, this becomes vector instructions
                    total = ready[np.uintp(base) + lane] + blocks[slot, flight, lane]
                    reached[np.uintp(arrival) + lane] = min(reached[np.uintp(arrival) + lane], total)
    return low, min(high, grid.nodes - 1)


def floors_of(grid: DateGrid, outlook: Array) -> Array:
    extended = np.r_[outlook, np.full(len(padded(grid)) - len(outlook) + LANES, np.inf)]
    return np.lib.stride_tricks.sliding_window_view(extended, LANES).min(axis=1)


@compiled_lean
def departure_for(table: LegTable, origin: int, target: int, ready: Any, first: int, last: int, node: int) -> int:
    """The node from which the best hop to this one leaves."""
    best, found, shortest = np.inf, first, table.grid.shortest
    for leaving in range(max(first, node - shortest - table.grid.flights + 1), min(last, node - shortest) + 1):
        if ready[leaving] < best:
            total = ready[leaving] + leg_at(table, origin, target, leaving, node - shortest - leaving)
            if total < best:
                best, found = total, leaving
    return found


@compiled
def padded(grid: DateGrid) -> Any:
    """A cost for each node, with room for a hop beyond the last."""
    return np.full(grid.nodes + grid.shortest + grid.flights + 2 * LANES, np.inf, np.float32)
