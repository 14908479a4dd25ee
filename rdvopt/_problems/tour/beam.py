"""Beam search over targets and a grid of times, with each leg priced as it is met: for flybys, and large catalogues.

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
from rdvopt._models.legs import ArcRules, LambertLegs, arc_pricer, describer, pricer
from rdvopt._native.kernel import FusedKernel, Kernel
from rdvopt._problems.sequence.itinerary import first_wait_of, floor_of
from rdvopt._problems.tour.leg_table import routes_of, typical_period
from rdvopt._problems.tour.shortlist import shortlist
from rdvopt._problems.tour.terms import Found, Rows, Terms

_LEAST_FLIGHTS, _MOST_FLIGHTS, _MOST_DELAYS = 10, 60, 1500
_STEPS_PER_PERIOD = 24
_SHORTLIST, _FAVOURITES = 24, 12  # the targets that look cheapest, and those of most value
_TIMINGS = 8  # of one set of targets with the same last, so that the beam holds many tours and not one many times
_HURRIED_WIDTH, _HURRIED_DELAYS = 4, 4  # to finish with, once time is up
_BATCH = 200_000  # arcs priced at once


class Beam(NamedTuple):
    """Partial tours, one a row."""

    path: Indices
    delay: Indices
    cost: Array
    excess: Array  # the burn that a flyby owes to the arc that it came on

    def rows(self, chosen: Any) -> "Beam":
        return Beam(*(part[chosen] for part in self))


@functools.cache
def tour_pricer(winding: bool, rules: ArcRules) -> Kernel:
    def tour_leg(
        leaving: Any, excess: Any, arriving: Any, flight_time: Any, mu: Any, route: Any, radius: Any, flyby: Any
    ) -> Any:
        leg = arc_pricer(winding, rules)(leaving, arriving, flight_time, mu, route)
        cost = casadi.norm_2(leg.departure + excess) + (1 - flyby) * casadi.norm_2(leg.arrival)
        return casadi.if_else(leg.lowest_radius >= radius, cost, math.inf), flyby * leg.arrival

    return FusedKernel(tour_leg, leaving=6, excess=3, arriving=6)


@dataclass
class BeamSearch:
    terms: Terms
    shortlisted: int = _SHORTLIST
    effort: float = 1.0

    def __post_init__(self) -> None:
        self.objects, self.rules, self.slack = self.terms.objects, self.terms.rules, self.terms.slack
        rules = self.rules
        self.states = describer(LambertLegs)(self.objects.timed, rules.body.mu)
        self.keys = np.random.default_rng(0).integers(2**62, size=(2, len(self.objects)))
        if self.objects.pricing or not self.objects.are_exact:  # of which the shortlist knows nothing
            self.shortlisted *= 4
        spread = min(rules.flight_time[1] - rules.flight_time[0], self.slack)
        finer = math.sqrt(self.effort)
        wanted = typical_period(self.objects) / _STEPS_PER_PERIOD / finer
        flights = int(np.clip(spread / wanted, finer * _LEAST_FLIGHTS, finer * _MOST_FLIGHTS)) * (
            spread > 1e-3 * wanted
        )
        self.step = spread / flights if flights else wanted
        self.flight_times = rules.flight_time[0] + self.step * np.arange(flights + 1)
        self.routes = routes_of(self.objects, self.flight_times)
        self.last_delay = int(self.slack / self.step + 1e-9)

    def first_beam(self) -> Beam:
        starts, (least, most) = self.terms.starts, first_wait_of(self.rules)
        count = int(self.effort * (_MOST_DELAYS // 10 if len(starts) == 1 else 3))
        opens, closes = ((self.objects.windows[starts] - least) / self.step).T
        first = np.ceil(np.maximum(opens, 0))
        last = np.minimum(closes, min((most - least) / self.step, self.last_delay))
        is_open = first < last + 1
        delays = np.linspace(first[is_open], np.maximum(first, last)[is_open] + 1e-9, count).astype(np.intp)
        pairs = np.unique(np.c_[delays.ravel(), np.tile(starts[is_open], count)], axis=0)
        return Beam(pairs[:, 1:], pairs[:, 0], np.zeros(len(pairs)), np.zeros((len(pairs), 3)))

    def found(self, beam: Beam) -> list[Found]:
        """From the last beam."""
        costs = beam.cost + self.rules.time_price * self._arrival(self.terms.legs - 1, beam.delay)
        found: dict[Rows, Found] = {}
        for rows, cost, price in zip(map(tuple, beam.path.tolist()), costs.tolist(), beam.cost.tolist(), strict=True):
            found.setdefault(rows, Found(rows, cost, price))
        return list(found.values())

    def _arrival(self, leg: int, delay: Any) -> Any:
        shortest, stay = self.rules.flight_time[0], self.rules.stay[0]
        return first_wait_of(self.rules)[0] + leg * (shortest + stay) + shortest + self.step * delay

    def extended(self, beam: Beam, width: int) -> Beam:
        """The best partial tours with one more visit, among those that cost less than the ceiling."""
        if not is_over() and (found := self._extended(beam, width, is_hurried=False)):
            return found
        found = self._extended(beam.rows(slice(_HURRIED_WIDTH)), _HURRIED_WIDTH, is_hurried=True)
        assert found is not None
        return found

    def _extended(self, beam: Beam, width: int, is_hurried: bool) -> Beam | None:
        """None if time runs out, unless it has already."""
        rules, mu = self.rules, self.rules.body.mu
        legs = beam.path.shape[1] - 1
        earliest = self._arrival(legs, 0) - rules.flight_time[0]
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
            share = beam.delay[0] + (self.last_delay - beam.delay[0]) / (self.terms.legs - legs)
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
                chosen, cost, excess = self._priced(beam.rows(rows), leaving[rows], flights, targets, count, arrival)
                cheapest[rows, flights] = cost.min(axis=1)
                ranks = cost = (cost + beam.cost[rows, np.newaxis]).ravel()
                if self.terms.credits is not None:
                    earned = self.terms.credits[beam.path[rows]].sum(axis=1, keepdims=True) + self.terms.credits[chosen]
                    ranks = np.where(cost < self.terms.ceiling, cost - earned.ravel(), np.inf)
                best = np.argpartition(ranks, min(width, len(cost) - 1))[:width]
                best = best[cost[best] < self.terms.ceiling]
                parents = rows[best // chosen.shape[1]]
                found.append(
                    (parents, chosen.ravel()[best], np.full(len(best), delay), cost[best], excess.reshape(-1, 3)[best])
                )
        parents, last, *rest = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return self._narrowed(
            beam.path, parents, Beam(last, *rest), width, self._outlook(cheapest, self.terms.legs - legs - 1)
        )

    def _priced(
        self, beam: Beam, leaving: Array, flights: Indices, targets: Array, count: int, arrival: float
    ) -> tuple[Indices, Array, Array]:
        """The targets for each row, the cost of each leg by its cheapest route, and what it leaves owing."""
        objects, mu, floor = self.objects, self.rules.body.mu, floor_of(self.rules)
        flight_time, origins = self.flight_times[flights, np.newaxis], beam.path[:, -1:]
        is_flyby, winds = self.rules.encounter == "flyby", bool(np.nanmax(self.routes))
        is_closing = beam.path.shape[1] == self.terms.legs and (self.terms.returns or self.terms.end is not None)
        if is_closing:
            chosen = beam.path[:, :1] if self.terms.returns else np.full_like(origins, self.terms.end)
        else:
            chosen = self._shortlist(beam, leaving, flight_time[:, 0], targets, count, arrival)
        ends, owing = (leaving[:, np.newaxis], targets[chosen]), beam.excess[:, np.newaxis]
        cost, excess = np.full(chosen.shape, np.inf), np.zeros((*chosen.shape, 3))
        for route in self.routes[flights].T[..., np.newaxis]:
            if objects.are_exact:
                price = tour_pricer(winds, objects.arc_rules)
                other, owed = price(ends[0], owing, ends[1], flight_time + 0 * route, mu, route, floor, is_flyby)
            else:
                described = objects.smoothed[origins], objects.smoothed[chosen]
                leg = pricer(objects.legs, winds)(*described, arrival - flight_time, flight_time + 0 * route, mu, route)
                other = np.linalg.norm(leg.departure + owing, axis=-1) + (not is_flyby) * np.linalg.norm(
                    leg.arrival, axis=-1
                )
                other, owed = np.where(leg.lowest_radius >= floor, other, np.inf), is_flyby * leg.arrival
            np.copyto(excess, owed, where=(other < cost)[..., np.newaxis])
            cost = np.fmin(cost, other)
        if objects.pricing or objects.have_windows:
            extra = objects.surcharges(origins, chosen, np.minimum(cost, 1e30), arrival - flight_time, arrival)
            cost = np.nan_to_num(cost + extra, nan=np.inf, posinf=np.inf)
        for barred in () if is_closing else (*beam.path.T[..., np.newaxis], self.terms.end):
            cost[chosen == barred] = np.inf
        return chosen, cost, excess

    def _shortlist(
        self, beam: Beam, leaving: Array, flight_time: Array, targets: Array, count: int, arrival: float
    ) -> Indices:
        mu, is_flyby, among = self.rules.body.mu, self.rules.encounter == "flyby", np.arange(len(targets))
        if self.objects.have_windows:
            opens, closes = self.objects.windows.T
            among = (
                np.flatnonzero((opens <= arrival) & (arrival <= closes))
                if ((opens <= arrival) & (arrival <= closes)).any()
                else among
            )
            targets = targets[among]
        chosen = shortlist(leaving, beam.excess, flight_time, targets, mu, is_flyby, count)
        chosen = among[chosen] if self.objects.have_windows else chosen
        if self.terms.credits is None or count >= len(among):
            return chosen
        favourites = among[np.argsort(-self.terms.credits[among], kind="stable")[:_FAVOURITES]]
        return np.hstack([chosen, np.tile(favourites, (len(chosen), 1))])

    def _outlook(self, cheapest: Array, legs_left: int) -> Callable[[Indices], Any]:
        """What the remaining legs are likely to cost after a delay, going by this leg's prices for each flight time.

        Without it the search would spend the whole window on its first legs, which are cheaper the longer they are.
        """
        known = np.flatnonzero(np.isfinite(cheapest).any(axis=0))
        if not legs_left or not known.size:
            return lambda delay: 0
        quartiles = [np.quantile(column[np.isfinite(column)], 0.25) for column in cheapest.T[known]]
        typical = np.minimum.accumulate(quartiles + self.rules.time_price * self.step * known)
        return lambda delay: legs_left * np.interp((self.last_delay - delay) / legs_left, known, typical)

    def _narrowed(
        self, paths: Indices, parents: Indices, found: Beam, width: int, outlook: Callable[[Indices], Any]
    ) -> Beam:
        """The best `width` of the extensions, whose `path` holds only their last visits."""
        earned = self.terms.credit_for(paths).sum(axis=1)[parents] + self.terms.credit_for(found.path)
        late = self.rules.time_price * self.step * found.delay
        order = np.argsort(found.cost + late + outlook(found.delay) - earned, kind="stable")
        tours = self.keys[0][paths].sum(axis=1)[parents] + self.keys[1][found.path]  # a hash of the set and its last
        if self.rules.encounter == "rendezvous":  # then of two ways to one place and time only the cheaper counts
            order = order[np.sort(np.unique((tours + found.delay)[order], return_index=True)[1])]
        by_tour = np.argsort(tours[order], kind="stable")
        grouped = tours[order][by_tour]
        timing = np.arange(len(grouped)) - np.searchsorted(grouped, grouped)
        kept = order[np.sort(by_tour[timing < _TIMINGS * self.effort])[:width]]
        return found.rows(kept)._replace(path=np.column_stack([paths[parents[kept]], found.path[kept]]))
