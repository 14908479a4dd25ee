"""Which orders of targets are worth timing: the designs of a tour."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError
from rdvopt._framework.design import Design, Values
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.starts import GivenBurn
from rdvopt._models.kepler import coast
from rdvopt._models.legs import LambertLegs, describer
from rdvopt._problems.sequence.conics import Conics
from rdvopt._problems.sequence.itinerary import Itinerary
from rdvopt._problems.tour.beam import BeamSearch, effort_for
from rdvopt._problems.tour.enumeration import Rows, all_orders, count_of_orders
from rdvopt._progress import steps

_GRID_PENALTY = 1.25  # a tour may cost this much more on the grid than once it is timed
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
    conics: Conics | None = None
    others: tuple["Order", ...] = ()
    """Those to go on to, in a part of another problem."""

    def guesses(self) -> Iterable[Values]:
        return self.schedules()


def is_enumerated(objects: int, has_a_start: bool, visits: int, width: int) -> bool:
    return count_of_orders(objects, has_a_start, visits) <= max(width, _MOST_ENUMERATED)


class _Found(NamedTuple):
    rows: Rows
    cost: float  # on the beam's grid


@dataclass
class OrderSearch:
    rules: Itinerary
    timed: Array
    start: int | None
    width: int
    wanted: int  # how many orders are timed in any case
    budget: float | None
    search: Search

    def cheapest(self, visits: int) -> Iterator[Rows]:
        """The best on the grid, and then more for as long as one of them may beat the best in hand."""
        for rank, (rows, cost) in enumerate(self._found(visits, self.width)):
            wanted = self.wanted
            if self.is_enumerated(visits):  # that grid is finer, so fewer are in doubt
                cost, wanted = cost / _GRID_PENALTY, wanted if self.search.is_embedded else wanted // 2
            elif rank >= max(wanted, _MOST_AMENDED):
                return
            if rank >= wanted and not self._may_gain(visits, cost):
                return
            yield rows

    def longest(self, most: int) -> Iterator[Rows]:
        """Double and bisect the number of visits with a narrow beam, then add to it with the full one."""
        reached, beyond = 1, most + 1
        while beyond - reached > 1:
            visits = min(2 * reached, (reached + beyond) // 2)
            yield from (each.rows for each in self._found(visits, max(self.width // 10, 1), may_be_none=True)[:2])
            if self._most_visits() >= visits:
                reached = visits
            else:
                beyond = visits
        for visits in range(max(reached, 2), most + 1):
            yield from self.cheapest(visits)
            if self._most_visits() < visits:
                raise InfeasibleError(f"The search found no tour of {visits} visits within the budget.", proved=False)

    def is_enumerated(self, visits: int) -> bool:
        return is_enumerated(len(self.timed), self.start is not None, visits, self.width)

    def _most_visits(self) -> int:
        best = self.search.best
        return len(best.plan.visits) if best and best.status.usable else 0

    def _may_gain(self, visits: int, cost: float) -> bool:
        best = self.search.best
        if best is None or not self._most_visits():
            return self.budget is None or cost < self.budget
        if not (is_amended(best) or self.is_enumerated(visits)):
            return False
        return cost < (best.plan.delta_v if self._most_visits() == visits else self.budget or math.inf)

    def _found(self, visits: int, width: int, may_be_none: bool = False) -> list[_Found]:
        ceiling, effort, costs = _GRID_PENALTY * (self.budget or math.inf), effort_for(width), None
        try:
            if self.is_enumerated(visits):
                costs = all_orders(self.rules, self.timed, self.start, visits, effort)
            costs = self._by_the_beam(visits, width, ceiling) if costs is None else costs
        except InfeasibleError:
            if may_be_none:
                return []
            raise
        found = [_Found(rows, cost) for rows, cost in costs.items() if cost < ceiling]
        if not (found or may_be_none):
            within = "within the budget" if self.budget else "that clears the body"
            raise InfeasibleError(f"The search found no tour of {visits} visits {within}.", proved=False)
        return found

    def _by_the_beam(self, visits: int, width: int, ceiling: float) -> dict[Rows, float]:
        beams = BeamSearch(self.rules, self.timed, self.start, visits, effort=effort_for(width))
        beam, seconds = beams.first_beam(), []
        with steps(f"Choosing {visits} visits", visits - 1) as advance:
            while beam.path.shape[1] < visits and len(beam.cost):
                began = time.perf_counter()
                beam = beams.extended(beam, width, ceiling)
                seconds.append(time.perf_counter() - began)
                if len(seconds) > 1:  # the first also loads the kernels
                    self.search.reserve(_HURRYING * seconds[-1] * (visits - len(seconds) / 2))
                advance()
        costs: dict[Rows, float] = {}
        for rows, cost in zip(map(tuple, beam.path.tolist()), beam.cost.tolist(), strict=True):
            costs.setdefault(rows, cost)
        return costs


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
