"""Dynamic programming over legs that are priced on a grid of delays and flight times, forward or backward."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._native.loops import compiled

_LABELS = 24  # ways of arriving kept for each time, at flybys


@dataclass(frozen=True, eq=False)
class Arcs:
    """A leg's burns by the delay of its departure, its flight time and its route."""

    leaving: Array
    arriving: Array
    surcharge: Array
    """What each costs beyond its burns; infinite if it is not allowed."""

    @functools.cached_property
    def cheapest(self) -> tuple[Array, Indices]:
        """For a rendezvous, by delay and flight time: the least cost, and its route."""
        sizes = (np.sqrt(np.einsum("...i,...i", burn, burn)) for burn in (self.leaving, self.arriving))
        costs = np.fmin(sum(sizes) + self.surcharge, np.inf)
        return costs.min(axis=2), costs.argmin(axis=2)

    def backward(self, delays: int, is_free_at_the_end: bool) -> "Arcs":
        """The same leg with time reversed, so that it is by the delay of its arrival, counted back from the last."""
        flights = np.arange(self.leaving.shape[1])
        left = delays - 1 - np.arange(delays)[:, np.newaxis] - flights
        is_priced = (left >= 0) & (left < len(self.leaving))
        cells = left * is_priced, flights
        surcharge = np.where(is_priced[..., np.newaxis], self.surcharge[cells], np.inf)
        return Arcs(self.arriving[cells] * (not is_free_at_the_end), self.leaving[cells], surcharge)


class Arrivals(NamedTuple):
    """By delay, the best few ways to be at a target: their costs, and the burns that a flyby owes to their arcs."""

    cost: Array
    excess: Array

    @classmethod
    def free(cls, delays: int = 1) -> "Arrivals":
        return cls(np.zeros((delays, 1)), np.zeros((delays, 1, 3)))


class Step(NamedTuple):
    """A wait and a flight, in steps of the grid, and the place of its route."""

    wait: int
    flight: int
    route: int


class Sweep:
    """The cheapest ways through some legs, one after another, with the means to trace them back."""

    def __init__(self, start: Arrivals, delays: int, is_flyby: bool) -> None:
        self.delays, self.is_flyby = delays, is_flyby
        self.reached = [start]
        self.ready: list[Arrivals] = []
        self._waited_from: list[Indices] = []
        self._came_by: list[Indices] = []

    def wait(self, most: int) -> None:
        ready, waited_from = after_waiting(self.reached[-1], most, self.delays)
        self.ready.append(ready)
        self._waited_from.append(waited_from)

    def fly(self, arcs: Arcs) -> None:
        reached, came_by = after_flying(self.ready[-1], arcs, self.delays, self.is_flyby)
        self.reached.append(reached)
        self._came_by.append(came_by)

    def steps_to(self, legs: int, delay: int, label: int) -> list[Step]:
        """Those of one way to have flown so many legs."""
        steps = []
        for leg in reversed(range(legs)):
            flight, route, label = self._came_by[leg][delay, label]
            left, delay = delay - flight, self.arrived(leg, delay - flight)
            steps.append(Step(left - delay, flight, route))
        return steps[::-1]

    def arrived(self, leg: int, delay: int) -> int:
        """The delay before the wait, of the best way to be ready for a leg at this one."""
        return self._waited_from[leg][delay]


def ways_through(forward: Sweep, backward: Sweep, leg: int, dearer: float) -> list[tuple[float, list[Step]]]:
    """The cost and the steps of the best way through each valley in a leg's time of departure."""
    ready, left = forward.ready[leg], len(forward.ready) - leg
    rest = Arrivals(*(part[::-1][: len(ready.cost)] for part in backward.reached[left]))
    totals = ready.cost[:, :, np.newaxis] + rest.cost[:, np.newaxis]
    if forward.is_flyby:
        totals += np.linalg.norm(ready.excess[:, :, np.newaxis] + rest.excess[:, np.newaxis], axis=-1)
    ways = []
    for delay in valleys(totals.min(axis=(1, 2)), dearer):
        label, other = np.unravel_index(totals[delay].argmin(), totals[delay].shape)
        arrived = forward.arrived(leg, delay)
        after = backward.steps_to(left, forward.delays - 1 - delay, int(other))[::-1]
        waits = [delay - arrived, *(step.wait for step in after[:-1])]  # backward, a wait follows its leg
        after = [step._replace(wait=wait) for step, wait in zip(after, waits, strict=True)]
        ways.append((totals[delay].min(), forward.steps_to(leg, arrived, int(label)) + after))
    return ways


def valleys(costs: Array, dearer: float) -> Indices:
    """The local minima that are at most so many times the least."""
    beside = np.pad(costs, 1, constant_values=np.inf)
    return np.flatnonzero(
        (costs < beside[:-2]) & (costs <= beside[2:]) & (costs <= costs.min() + (dearer - 1) * abs(costs.min()))
    )


def after_flying(ready: Arrivals, arcs: Arcs, delays: int, is_flyby: bool) -> tuple[Arrivals, Indices]:
    """Also the flight time, the route and the earlier way that each came by."""
    shape = min(len(ready.cost) + arcs.leaving.shape[1] - 1, delays), _LABELS if is_flyby else 1
    reached, came_by = Arrivals(np.full(shape, np.inf), np.zeros((*shape, 3))), np.zeros((*shape, 3), np.intp)
    if is_flyby:
        _relax(*ready, arcs.leaving, arcs.arriving, arcs.surcharge, *reached, came_by)
        return reached, came_by
    (costs, routes), count, flights = arcs.cheapest, len(ready.cost), arcs.leaving.shape[1]
    # Each row is one longer than it is read as, so that the next flight time lies one delay later.
    skewed = np.full((flights, count + flights), np.inf)
    skewed[:, :count] = (ready.cost[:, :1] + costs[:count]).T
    totals = skewed.ravel()[:-flights].reshape(flights, -1)[:, : shape[0]]
    flight, arrival = flights - 1 - totals[::-1].argmin(axis=0), np.arange(shape[0])  # of equals, the earliest to leave
    reached.cost[:, 0] = totals[flight, arrival]
    flight *= reached.cost[:, 0] < np.inf
    came_by[:, 0, 0], came_by[:, 0, 1] = flight, routes[np.minimum(arrival - flight, count - 1), flight]
    return reached, came_by


def after_waiting(reached: Arrivals, most: int, delays: int) -> tuple[Arrivals, Indices]:
    """The best way to be ready to leave at each delay, and the delay of the arrival that it came from."""
    cost = reached.cost
    source = np.arange(min(len(cost) + most, delays))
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
    surcharge: Array,
    next_cost: Array,
    next_excess: Array,
    came_by: Indices,
) -> None:
    """Extend every way of leaving a flyby by every arc. `excess` is the burn that it owes to its last arc."""
    for delay in range(len(cost)):
        if cost[delay, 0] == np.inf:  # the first label is the first to be filled
            continue
        for flight in range(min(leaving.shape[1], len(next_cost) - delay)):
            for route in range(leaving.shape[2]):
                if not surcharge[delay, flight, route] < np.inf:
                    continue
                burn, stop = leaving[delay, flight, route], arriving[delay, flight, route]
                best, source = np.inf, 0
                for label in range(cost.shape[1]):
                    total = cost[delay, label] + _norm_of_sum(burn, 1.0, excess[delay, label])
                    if total < best:
                        best, source = total, label
                best += surcharge[delay, flight, route]
                later = delay + flight
                slot = _slot_for(best, stop, next_cost[later], next_excess[later])
                if slot >= 0:
                    next_cost[later, slot] = best
                    came_by[later, slot, 0], came_by[later, slot, 1], came_by[later, slot, 2] = flight, route, source
                    for axis in range(3):
                        next_excess[later, slot, axis] = stop[axis]


@compiled
def _slot_for(total: float, stop: Array, costs: Array, excesses: Array) -> int:
    """The dearest label, if this arrival is cheaper and no other could be turned into it for less; or else -1."""
    dearest = 0
    for label in range(len(costs)):
        if costs[label] + _norm_of_sum(stop, -1.0, excesses[label]) <= total:
            return -1
        if costs[label] > costs[dearest]:
            dearest = label
    return dearest if total < costs[dearest] else -1


@compiled
def _norm_of_sum(a: Array, factor: float, b: Array) -> float:
    return math.sqrt((a[0] + factor * b[0]) ** 2 + (a[1] + factor * b[1]) ** 2 + (a[2] + factor * b[2]) ** 2)
