"""The tour problem."""

import functools
import itertools
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pydantic

from rdvopt._algebra.model import Model, contents_of
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._framework.design import Values
from rdvopt._framework.plan import Optimum, Plan, with_fault
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import guesses_of
from rdvopt._inputs import Name, Positive, Speed
from rdvopt._models.catalog import Catalog
from rdvopt._models.orbits import Orbit
from rdvopt._problems.sequence.plan import SequencePlan, cost_in, price_in
from rdvopt._problems.sequence.problem import Sequence
from rdvopt._problems.sequence.retiming import Dates
from rdvopt._problems.sequence.tracks import tracks_of
from rdvopt._problems.tour.orders import Order, OrderSearch, is_enumerated, rows_met
from rdvopt._problems.tour.plan import Alternative, TourPlan
from rdvopt._problems.tour.selection import Place, Selection
from rdvopt._problems.tour.terms import Found, Rows, Terms, effort_for
from rdvopt._solvers.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_VISITS = 200


class Tour(Selection):
    """Which objects of a catalogue to visit, in which order and when."""

    _varying_fields = ()

    start: Place = None
    """An object of the catalogue, a planet or another orbit. Left out, the tour starts wherever is best."""
    end: Place = None
    """Likewise, where it has to end."""
    returns: bool = False
    """Whether it ends where it started. That is no further visit."""
    visits: Annotated[int, pydantic.Field(ge=2, le=_MOST_VISITS)] | None = None
    """The start and the end count. With a budget, this is the most that are wanted."""
    budget: Positive[Speed] | None = None
    """If given, the tour makes as many visits as it can for this delta-v, or gathers the most of the `values`."""
    beam_width: Annotated[int, pydantic.Field(ge=1, le=100_000)] = 1000
    """How many partial tours the search keeps at each step. A wider beam also has a finer grid of times."""
    keep: Annotated[int, pydantic.Field(ge=1, le=1000)] = 5
    """How many tours to report."""

    @property
    def objective_unit(self) -> str:
        return "m/s" if self.budget is None else "in value" if self._is_given("values") else "visits"

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.visits is None and self.budget is None:
            raise InputError("visits: say how many visits to make, or give a budget of delta-v to spend.")
        if self._is_given("values") and self.budget is None:
            raise InputError("values: they are gathered within a budget of delta-v. Give one.")
        if (count := len(self._objects)) < (wanted := 2 if self.budget else self.visits or 2):
            raise InputError(f"visits: {wanted} are wanted, and there are only {count} objects to visit.")
        terms, _ = self._terms, self._values  # which refuse unknown names
        if terms.end is not None and (terms.returns or terms.end == terms.start):
            raise InputError("end: to come back to the start, set returns = true and leave end out.")
        return self

    def sequence(self, targets: Catalog) -> Sequence:
        """The problem that times one choice of `targets`. Override it to hold tours to a constraint of your own."""
        return Sequence(targets=targets, **self._fields_for(targets))

    def designs(self, search: Search) -> Iterator[Order]:
        if given := self._given_order(search):
            yield given
            if search.best and search.best.status == Status.OPTIMAL and self.budget is None:
                return
        wanted = int((2 * self.keep + 6) * effort_for(self.beam_width))
        if self._objects.are_under_j2:  # each is flown, and the grid's order is seldom far wrong
            wanted = max(self.keep, 2)
        orders = OrderSearch(self._terms, self.beam_width, wanted, self.budget, search)
        if search.is_embedded:
            first, *others = self._orders_for_a_part(orders)
            yield replace(first, others=tuple(others))
            return
        offered = set()
        for found in self._searched(orders):
            if found.rows not in offered:
                offered.add(found.rows)
                yield self._order(found.rows, found.dates)
        if self._objects.are_under_j2 and (best := search.best) and best.status.usable and not is_amended(best):
            yield from self._timed_again(replace(best.design, improves=True), best)

    def formulate(self, model: Model) -> None:
        """The model of the sequence that times the design's targets, which a subclass may add to."""
        order = self._design_for(model)
        self._sequence(order.rows).formulate(model)
        if order.holds_budget:
            model.subject_to("budget", model["total_price"] <= self.budget, scale=self.budget)
            if not contents_of(model).is_objective_replaced and self.time_price:
                contents_of(model).own_constraints = len(contents_of(model).constraints)

    def fly(self, values: Optimum) -> TourPlan:
        rows = self._design_for(values).rows
        plan = TourPlan(**dict(self._sequence(rows).fly(values)), value=self._value_of(rows))
        if (price := price_in(plan, self.time_price)) > (self.budget or np.inf) * (1 + 1e-6):
            return with_fault(plan, f"it takes {price:.6g} m/s, which is beyond the budget.")
        return plan

    def refine(self, design: Order, solution: Solution) -> Iterator[Order]:
        plan = solution.plan
        is_too_dear = isinstance(plan, SequencePlan) and price_in(plan, self.time_price) > (self.budget or np.inf)
        if is_too_dear and (is_amended(solution) or self.time_price) and not design.holds_budget:
            yield replace(design, holds_budget=True, others=())  # another objective may have spent too freely
        if not (is_too_dear and self._objects.are_under_j2) or design.holds_budget:
            yield from self._timed_again(design, solution)
        yield from design.others

    def with_alternatives(self, plan: Plan, others: Iterable[Solution]) -> Plan:
        assert isinstance(plan, SequencePlan)
        tours: dict[tuple[str, ...], Any] = {tuple(visit.name for visit in plan.visits): plan}
        for other in others:
            if len(other.plan.visits) == len(plan.visits) or self._is_given("values"):
                tours.setdefault(tuple(visit.name for visit in other.plan.visits), other.plan)
        kept = itertools.islice(tours.values(), 1, self.keep)
        alternatives = tuple(
            Alternative(**{field: getattr(each, field, None) for field in Alternative.model_fields}) for each in kept
        )
        return plan.model_copy(update={"alternatives": alternatives})

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.sequence.figure import draw

        draw(self._objects, solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        return tracks_of(self._objects, solution.plan.visits, solution.burns or ())

    def _objective_of(self, plan: Plan) -> float | None:
        return cost_in(plan)

    def _global_search(self) -> str:
        if is_enumerated(self._terms, self.beam_width):
            return "every order on a grid of times"
        return f"a beam of {self.beam_width} tours on a grid of times"

    def _sharing(self, design: Order | None) -> tuple[Hashable, Values] | None:
        if design is None or design.holds_budget or design.timing or type(self) is not Tour:
            return None
        return self._sequence(design.rows)._sharing(None)

    def _searched(self, orders: OrderSearch) -> Iterator[Found]:
        if self.budget is None:
            return orders.cheapest(self._terms.visits)
        return orders.most_valuable(self._values) if self._is_given("values") else orders.longest()

    def _order(self, rows: Rows, dates: Dates | None = None) -> Order:
        score = None if self.budget is None else self._value_of(rows) if self._is_given("values") else len(set(rows))
        sequence = self._sequence(rows)
        schedules = sequence.guesses if dates is None else functools.partial(sequence._guesses_near, dates)
        return Order(rows, schedules, None if score is None else float(score))

    def _timed_again(self, order: Order, solution: Solution) -> Iterator[Order]:
        sequence = self._sequence(order.rows)
        if self._objects.are_under_j2:
            timings = sequence._refined(order.timing, solution, order.improves)
        else:
            timings = sequence.refine(order.timing, solution)
        for timing in timings:
            yield replace(order, timing=timing, schedules=functools.partial(guesses_of, timing), others=())

    def _value_of(self, rows: Rows) -> float | None:
        return float(self._values[list(set(rows))].sum()) if self._is_given("values") else None

    def _orders_for_a_part(self, orders: OrderSearch) -> list[Order]:
        """With a budget, they have as many visits as the tour makes by itself."""
        visits = self.visits or 2
        if self.budget is not None:
            if not (alone := orders.search.solve(self)).status.usable:
                raise InfeasibleError(alone.message, proved=alone.proved)
            if self._is_given("values"):
                return [replace(self._order(alone.design.rows), holds_budget=True)]
            visits = len(alone.plan.visits) - self._terms.returns
        found = itertools.islice(orders.cheapest(visits), orders.wanted)
        return [replace(self._order(each.rows, each.dates), holds_budget=self.budget is not None) for each in found]

    def _given_order(self, search: Search) -> Order | None:
        """That of the user's start, if this tour could have it."""
        start, terms, catalog = search.start, self._terms, self._objects.catalog
        is_on_arcs = self.encounter == "rendezvous" and not self._objects.are_under_j2
        if isinstance(start, Solution) and isinstance(start.plan, SequencePlan):
            names = [visit.name for visit in start.plan.visits]
            if not set(names) <= set(catalog.names):
                return None
            rows = tuple(map(catalog.index, names))
        elif search.burns and terms.start is not None and is_on_arcs:
            rows = rows_met(self, self._objects.timed, terms.start, search.burns)
        else:
            return None
        visits = len(set(rows))
        has_the_length = visits == self.visits if self.budget is None else 2 <= visits <= terms.visits
        has_the_ends = terms.start in (None, rows[0]) and terms.end in (None, rows[-1])
        if not (
            has_the_length
            and has_the_ends
            and len(rows) == visits + terms.returns
            and (rows[0] == rows[-1]) == terms.returns
        ):
            return None
        if isinstance(start, Solution):
            return replace(self._order(rows), schedules=tuple)
        guess = self._sequence(rows).guess_from(search.burns or ())
        return replace(self._order(rows), schedules=lambda: [guess])

    def _sequence(self, rows: Rows) -> Sequence:
        if rows not in self._sequences:
            self._sequences[rows] = self.sequence(self._objects.catalog[rows])
            self._sequences[rows]._share(self._objects, rows)
        return self._sequences[rows]

    @functools.cached_property
    def _sequences(self) -> dict[Rows, Sequence]:
        return {}

    @property
    def _places(self) -> dict[str, Name | Orbit | None]:
        return {"start": self.start, "end": self.end if self._is_given("end") else None}

    @functools.cached_property
    def _terms(self) -> Terms:
        start, end = (self._row_of(field) for field in self._places)
        visits = min(self.visits or _MOST_VISITS, len(self._objects))
        return Terms(self._objects, start, end, self._is_given("returns"), visits)
