"""Which orders of targets are worth timing: the designs of a tour."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError
from rdvopt._framework.design import Design, Values
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.starts import GivenBurn
from rdvopt._models.kepler import coast
from rdvopt._models.legs import LambertLegs, describer
from rdvopt._problems.sequence.calibration import Calibration
from rdvopt._problems.sequence.conics import Conics
from rdvopt._problems.sequence.flown_legs import time_to_fly
from rdvopt._problems.sequence.itinerary import Itinerary
from rdvopt._problems.sequence.plan import cost_in
from rdvopt._problems.tour.beam import BeamSearch
from rdvopt._problems.tour.enumeration import all_orders, count_of_orders
from rdvopt._problems.tour.local_search import improved
from rdvopt._problems.tour.tabled import SMALL, TabledSearch, grid_for, is_fine
from rdvopt._problems.tour.terms import Found, Rows, Terms, effort_for
from rdvopt._progress import steps

_GRID_PENALTY, _PENALTY_UNDER_J2 = 1.25, 1.08  # a tour may cost this much more on the grid than once it is timed
_CREDITS = (0.5, 2.0, 8.0)  # the worth of a tour's value in the beam's ranking, as shares of the budget
_IMPROVED = 3  # tours of all the objects that a local search starts from
_HURRYING = 0.15  # of the time of a step of the beam: to take it in a hurry, and to time and fly its leg
_MOST_AMENDED = 200  # orders that are timed where a subclass's constraints make the first ones dear
_MOST_ENUMERATED = 1000  # orders, or as many as the beam is wide


@dataclass(frozen=True, eq=False)
class Order(Design):
    rows: Rows
    """Of the catalogue."""
    schedules: Callable[[], Iterable[Values]] = tuple
    """Gives the times to start from."""
    score: float | None = None
    holds_budget: bool = False
    """Whether the budget is a constraint of the model, and not only checked."""
    timing: Conics | Calibration | None = None
    """The design of the sequence that times it."""
    improves: bool = False
    """Whether it is worth flying again for better dates."""
    others: tuple["Order", ...] = ()
    """Those to go on to, in a part of another problem."""

    def guesses(self) -> Iterable[Values]:
        return self.schedules()


def is_enumerated(terms: Terms, width: int) -> bool:
    return count_of_orders(terms) <= max(width, _MOST_ENUMERATED) and not terms.objects.are_under_j2


def is_tabled(terms: Terms, width: int) -> bool:
    """Under J2; and for a rendezvous with all of a small catalogue, if a table of its legs can be fine enough."""
    objects = terms.objects
    if objects.are_under_j2:
        return True
    is_whole = terms.visits == len(objects) <= SMALL and terms.rules.encounter == "rendezvous"
    return is_whole and is_fine(objects, grid_for(terms, effort_for(width)))


@dataclass
class OrderSearch:
    terms: Terms
    """With the most visits."""
    width: int
    wanted: int  # how many orders are timed in any case
    budget: float | None
    search: Search

    def cheapest(self, visits: int) -> Iterator[Found]:
        """The best on the grid, and then more for as long as one of them may beat the best in hand."""
        terms = self._with(visits)
        for rank, found in enumerate(self._found(terms, self.width)):
            wanted, penalty = self.wanted, 1.0
            if is_enumerated(terms, self.width):  # that grid is finer, so fewer are in doubt
                wanted, penalty = wanted if self.search.is_embedded else wanted // 2, _GRID_PENALTY
            elif rank >= max(wanted, _MOST_AMENDED):
                return
            if rank >= wanted and not self._may_gain(terms, found, penalty):
                return
            yield found

    def longest(self) -> Iterator[Found]:
        """Double and bisect the number of visits with a narrow beam, then add to it with the full one."""
        reached, beyond = 1, self.terms.visits + 1
        while beyond - reached > 1:
            visits = min(2 * reached, (reached + beyond) // 2)
            yield from self._found(self._with(visits), max(self.width // 10, 1), may_be_none=True)[:2]
            if self._most_visits() >= visits:
                reached = visits
            else:
                beyond = visits
        for visits in range(max(reached, 2), self.terms.visits + 1):
            yield from self.cheapest(visits)
            if self._most_visits() < visits:
                if self._most_visits():
                    return
                raise InfeasibleError(f"The search found no tour of {visits} visits within the budget.", proved=False)

    def most_valuable(self, values: Array) -> Iterator[Found]:
        """For each number of visits, the beam ranks by cost less value, at several rates between the two."""
        assert self.budget is not None
        found: dict[Rows, Found] = {}
        for visits in range(2, self.terms.visits + 1):
            before = len(found)
            rates = np.r_[0, _CREDITS] * self.budget / (np.sort(values)[-visits:].sum() or 1)
            for rate in rates[:1] if is_enumerated(self._with(visits), self.width) else rates:
                terms = replace(self._with(visits), credits=rate * values)
                if rate:  # or else the beam would fill with tours that are only just beyond the budget
                    terms = replace(terms, ceiling=min(terms.ceiling, self.budget * (1 + (self._penalty - 1) / 3)))
                found |= {each.rows: each for each in self._found(terms, max(self.width // 4, 1), may_be_none=True)}
            if len(found) == before or self.search.stopped:
                break
        if not found:
            raise InfeasibleError("The search found no tour of 2 visits within the budget.", proved=False)

        def value(each: Found) -> float:
            return values[list(set(each.rows))].sum()

        sure = sorted(
            (each for each in found.values() if each.price <= self.budget), key=lambda each: (-value(each), each.cost)
        )
        for rank, each in enumerate(sure[:_MOST_AMENDED]):
            if rank >= self.wanted // 2 and self._most_visits():
                break
            yield each
        failures = 0
        for each in sorted(found.values(), key=lambda each: each.price):  # the grid may have overpriced them
            best = self.search.best
            if each.price > self.budget and not (best and best.status.usable and value(each) <= (best.objective or 0)):
                yield each
                if (failures := failures + (self.search.best is best)) >= self.wanted:
                    return

    @property
    def _penalty(self) -> float:
        return _PENALTY_UNDER_J2 if self.terms.objects.are_under_j2 else _GRID_PENALTY

    def _with(self, visits: int) -> Terms:
        return replace(self.terms, visits=visits, ceiling=self._penalty * (self.budget or math.inf))

    def _most_visits(self) -> int:
        best = self.search.best
        return len(best.plan.visits) - self.terms.returns if best and best.status.usable else 0

    def _may_gain(self, terms: Terms, found: Found, penalty: float) -> bool:
        best, is_affordable = self.search.best, found.price < penalty * (self.budget or math.inf)
        if best is None or not self._most_visits():
            return is_affordable
        if not (is_amended(best) or is_enumerated(terms, self.width)):
            return False
        return (
            found.cost < penalty * (cost_in(best.plan) or 0) if self._most_visits() == terms.visits else is_affordable
        )

    def _found(self, terms: Terms, width: int, may_be_none: bool = False) -> list[Found]:
        found = None
        try:
            if is_enumerated(terms, self.width):
                found = all_orders(terms, effort_for(width))
            if found is None:
                found = (self._by_the_table if is_tabled(terms, width) else self._by_the_beam)(terms, width)
        except InfeasibleError:
            if may_be_none:
                return []
            raise
        found = [each for each in found if each.price < terms.ceiling]
        if not (found or may_be_none):
            within = "within the budget" if self.budget else "that clears the body"
            within += " and keeps to the objects' windows" * terms.objects.have_windows
            raise InfeasibleError(f"The search found no tour of {terms.visits} visits {within}.", proved=False)
        return found

    def _by_the_beam(self, terms: Terms, width: int) -> list[Found]:
        beams = BeamSearch(terms, effort=effort_for(width))
        beam, seconds = beams.first_beam(), []
        with steps(f"Choosing {terms.visits} visits", terms.legs) as advance:
            while beam.path.shape[1] <= terms.legs and len(beam.cost):
                began = time.perf_counter()
                beam = beams.extended(beam, width)
                seconds.append(time.perf_counter() - began)
                if len(seconds) > 1:  # the first also loads the kernels
                    self.search.reserve(_HURRYING * seconds[-1] * (terms.visits - len(seconds) / 2))
                advance()
        return beams.found(beam)

    def _by_the_table(self, terms: Terms, width: int) -> list[Found]:
        self.search.reserve(time_to_fly(terms.legs) if terms.objects.are_under_j2 else 0.01 * terms.legs)
        beams = TabledSearch(terms, width)
        with steps(f"Choosing {terms.visits} visits", terms.legs) as advance:
            for _ in beams.levels():
                advance()
        found = beams.found(_MOST_AMENDED)
        if not beams.visits_all:
            return found
        better = {each.rows: each for each in (*found, *(improved(beams, each) for each in found[:_IMPROVED]))}
        return sorted(better.values(), key=lambda each: each.cost)


def rows_met(rules: Itinerary, timed: Array, start: int, burns: tuple[GivenBurn, ...]) -> Rows:
    """The objects that a rendezvous tour's burns lead to: at the end of each leg, the nearest not yet met."""
    mu = rules.body.mu
    states = describer(LambertLegs)(timed, mu)
    rows = [start]
    for leaving, arriving in zip(burns[::2], burns[1::2], strict=False):
        position, velocity = coast(states[rows[-1], :3], states[rows[-1], 3:], leaving.time, mu)
        position, _ = coast(position, velocity + leaving.delta_v, arriving.time - leaving.time, mu)
        places, _ = coast(states[:, :3], states[:, 3:], arriving.time, mu)
        distances = np.linalg.norm(places - position, axis=1)
        distances[rows] = np.inf
        rows.append(int(np.nan_to_num(distances, nan=np.inf).argmin()))
    return tuple(rows)
