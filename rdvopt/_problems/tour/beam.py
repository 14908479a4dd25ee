"""Beam search over targets and a grid of times, with every leg that is kept priced on an exact Lambert arc.

As in the timing of a sequence, a time is a count of steps of delay behind the quickest schedule.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._clock import checkpoint, is_over
from rdvopt._models.kepler import coast
from rdvopt._models.legs import LambertLegs, arc_pricer, describer, period, routes_for
from rdvopt._native.kernel import FusedKernel, Kernel
from rdvopt._problems.sequence.itinerary import Itinerary, floor_of, slack_of
from rdvopt._problems.tour.shortlist import shortlist

_LEAST_FLIGHTS, _MOST_FLIGHTS, _MOST_DELAYS = 10, 60, 1500
_USUAL_WIDTH = 1000
_STEPS_PER_PERIOD = 24
_SHORTLIST = 24
_TIMINGS = 8  # of one set of targets with the same last, so that the beam holds many tours and not one many times
_HURRIED_WIDTH, _HURRIED_DELAYS = 4, 4  # to finish with, once time is up
_BATCH = 200_000  # arcs priced at once


def effort_for(width: int) -> float:
    """How many times finer and broader than usual a beam's other limits are, so that none undoes a wider beam."""
    return max(math.sqrt(width / _USUAL_WIDTH), 1.0)


class Beam(NamedTuple):
    """Partial tours, one a row."""

    path: Indices
    delay: Indices
    cost: Array
    excess: Array  # the burn that a flyby owes to the arc that it came on

    def rows(self, chosen: Any) -> "Beam":
        return Beam(*(part[chosen] for part in self))


@functools.cache
def tour_pricer(winding: bool) -> Kernel:
    def tour_leg(
        leaving: Any, excess: Any, arriving: Any, flight_time: Any, mu: Any, route: Any, radius: Any, flyby: Any
    ) -> Any:
        leg = arc_pricer(winding)(leaving, arriving, flight_time, mu, route)
        cost = casadi.norm_2(leg.departure + excess) + (1 - flyby) * casadi.norm_2(leg.arrival)
        return casadi.if_else(leg.lowest_radius >= radius, cost, math.inf), flyby * leg.arrival

    return FusedKernel(tour_leg, leaving=6, excess=3, arriving=6)


@dataclass
class BeamSearch:
    """For tours of one length. `timed` are the catalogue's orbits, with the start's as row `start` if there is one."""

    rules: Itinerary
    timed: Array
    start: int | None
    visits: int
    shortlisted: int = _SHORTLIST
    effort: float = 1.0

    def __post_init__(self) -> None:
        rules, mu = self.rules, self.rules.body.mu
        self.slack = slack_of(rules, self.visits - 1, (self.visits - 2) * rules.stay[0])
        self.states = describer(LambertLegs)(self.timed, mu)
        self.keys = np.random.default_rng(0).integers(2**62, size=(2, len(self.timed)))
        typical = np.median(self.timed, axis=0, keepdims=True)
        spread = min(rules.flight_time[1] - rules.flight_time[0], self.slack)
        finer = math.sqrt(self.effort)
        wanted = period(typical[0, 0], mu) / _STEPS_PER_PERIOD / finer
        flights = int(np.clip(spread / wanted, finer * _LEAST_FLIGHTS, finer * _MOST_FLIGHTS)) * (
            spread > 1e-3 * wanted
        )
        self.step = spread / flights if flights else wanted
        self.flight_times = rules.flight_time[0] + self.step * np.arange(flights + 1)
        self.routes = routes_for(typical, self.flight_times, mu, rules.max_revolutions)
        self.last_delay = int(self.slack / self.step + 1e-9)

    def first_beam(self) -> Beam:
        starts = np.arange(len(self.timed)) if self.start is None else np.array([self.start])
        waits = np.zeros(1, np.intp)
        if self.rules.initial_wait:
            most = int(self.effort * (_MOST_DELAYS // 10 if self.start is not None else 3))
            waits = np.unique(np.linspace(0, self.last_delay, most, dtype=np.intp))
        path, delay = (grid.ravel() for grid in np.meshgrid(starts, waits))
        return Beam(path[:, np.newaxis], delay, np.zeros(len(path)), np.zeros((len(path), 3)))

    def extended(self, beam: Beam, width: int, ceiling: float) -> Beam:
        """The best partial tours with one more visit, among those that cost less than the ceiling."""
        if not is_over() and (found := self._extended(beam, width, ceiling, is_hurried=False)):
            return found
        found = self._extended(beam.rows(slice(_HURRIED_WIDTH)), _HURRIED_WIDTH, ceiling, is_hurried=True)
        assert found is not None
        return found

    def _extended(self, beam: Beam, width: int, ceiling: float, is_hurried: bool) -> Beam | None:
        """None if time runs out, unless it has already."""
        rules, mu = self.rules, self.rules.body.mu
        legs = beam.path.shape[1] - 1
        earliest = legs * (rules.flight_time[0] + rules.stay[0])
        if legs and (extra := int((rules.stay[1] - rules.stay[0]) / self.step + 1e-9)):
            stays = np.unique(np.linspace(0, extra, int(4 * math.sqrt(self.effort)), dtype=np.intp))
            beam = beam.rows(np.repeat(np.arange(len(beam.cost)), len(stays)))
            beam = beam._replace(delay=beam.delay + np.resize(stays, len(beam.cost)))
        here = self.states[beam.path[:, -1]]
        leaving = np.hstack(coast(here[:, :3], here[:, 3:], earliest + self.step * beam.delay, mu))
        least, most = int(self.shortlisted * math.sqrt(self.effort)), int(256 * self.effort)
        count = max(least, min(width // len(beam.cost), most)) + legs + 1

        found, cheapest = [], np.full((len(beam.cost), len(self.flight_times)), np.inf)
        delays = np.unique(np.unique(beam.delay)[:, np.newaxis] + np.arange(len(self.flight_times)))
        delays = delays[delays <= self.last_delay]
        if is_hurried:  # those nearest an even share of the time that is left
            share = beam.delay[0] + (self.last_delay - beam.delay[0]) / (self.visits - 1 - legs)
            delays = delays[np.argsort(np.abs(delays - share))[:_HURRIED_DELAYS]]
        for delay in delays:
            arrival = earliest + rules.flight_time[0] + self.step * delay
            targets = np.hstack(coast(self.states[:, :3], self.states[:, 3:], arrival, mu))
            able = np.flatnonzero((beam.delay <= delay) & (beam.delay > delay - len(self.flight_times)))
            for rows in np.array_split(able, math.ceil(len(able) * min(count, len(targets)) / _BATCH)):
                checkpoint()
                if not is_hurried and is_over():
                    return None
                flights = delay - beam.delay[rows]
                chosen, cost, excess = self._priced(beam.rows(rows), leaving[rows], flights, targets, count)
                cheapest[rows, flights] = cost.min(axis=1)
                cost = (cost + beam.cost[rows, np.newaxis]).ravel()
                best = np.argpartition(cost, min(width, len(cost) - 1))[:width]
                best = best[cost[best] < ceiling]
                parents = rows[best // chosen.shape[1]]
                found.append(
                    (parents, chosen.ravel()[best], np.full(len(best), delay), cost[best], excess.reshape(-1, 3)[best])
                )
        parents, last, *rest = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return self._narrowed(
            beam.path, parents, Beam(last, *rest), width, self._outlook(cheapest, self.visits - legs - 2)
        )

    def _priced(
        self, beam: Beam, leaving: Array, flights: Indices, targets: Array, count: int
    ) -> tuple[Indices, Array, Array]:
        """The shortlist for each row, the cost of each leg by its cheapest route, and what it leaves owing."""
        body, flyby = self.rules.body, self.rules.encounter == "flyby"
        flight_time, floor = self.flight_times[flights], floor_of(self.rules)
        chosen = shortlist(leaving, beam.excess, flight_time, targets, body.mu, flyby, count)
        ends = leaving[:, np.newaxis], beam.excess[:, np.newaxis], targets[chosen]
        price = tour_pricer(bool(np.nanmax(self.routes)))
        cost, excess = np.full(chosen.shape, np.inf), np.zeros((*chosen.shape, 3))
        for route in self.routes[flights].T[..., np.newaxis]:
            other, owed = price(*ends, flight_time[:, np.newaxis] + 0 * route, body.mu, route, floor, flyby)
            np.copyto(excess, owed, where=(other < cost)[..., np.newaxis])
            cost = np.fmin(cost, other)
        for visited in beam.path.T:
            cost[chosen == visited[:, np.newaxis]] = np.inf
        return chosen, cost, excess

    def _outlook(self, cheapest: Array, legs_left: int) -> Callable[[Indices], Any]:
        """What the remaining legs are likely to cost after a delay, going by this leg's prices for each flight time.

        Without it the search would spend the whole window on its first legs, which are cheaper the longer they are.
        """
        known = np.flatnonzero(np.isfinite(cheapest).any(axis=0))
        if not legs_left or not known.size:
            return lambda delay: 0
        typical = np.minimum.accumulate(
            [np.quantile(column[np.isfinite(column)], 0.25) for column in cheapest.T[known]]
        )
        return lambda delay: legs_left * np.interp((self.last_delay - delay) / legs_left, known, typical)

    def _narrowed(
        self, paths: Indices, parents: Indices, found: Beam, width: int, outlook: Callable[[Indices], Any]
    ) -> Beam:
        """The best `width` of the extensions, whose `path` holds only their last visits."""
        order = np.argsort(found.cost + outlook(found.delay), kind="stable")
        tours = self.keys[0][paths].sum(axis=1)[parents] + self.keys[1][found.path]  # a hash of the set and its last
        if self.rules.encounter == "rendezvous":  # then of two ways to one place and time only the cheaper counts
            order = order[np.sort(np.unique((tours + found.delay)[order], return_index=True)[1])]
        by_tour = np.argsort(tours[order], kind="stable")
        grouped = tours[order][by_tour]
        timing = np.arange(len(grouped)) - np.searchsorted(grouped, grouped)
        kept = order[np.sort(by_tour[timing < _TIMINGS * self.effort])[:width]]
        return found.rows(kept)._replace(path=np.column_stack([paths[parents[kept]], found.path[kept]]))
