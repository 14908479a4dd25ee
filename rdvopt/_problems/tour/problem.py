"""The tour problem."""

import functools
import itertools
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import Orbits, body_of, one_orbit, window_of
from rdvopt._framework.design import Values
from rdvopt._framework.plan import Optimum, Plan, with_fault
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._inputs import Name, Positive, Speed
from rdvopt._models.catalog import Catalog, joined
from rdvopt._models.orbits import Orbit
from rdvopt._models.planets import planet_named
from rdvopt._problems.sequence.itinerary import Itinerary, timed_and_clear, tracks_of
from rdvopt._problems.sequence.plan import SequencePlan
from rdvopt._problems.sequence.problem import Sequence
from rdvopt._problems.tour.beam import effort_for
from rdvopt._problems.tour.enumeration import Rows
from rdvopt._problems.tour.orders import Order, OrderSearch, is_enumerated, rows_met
from rdvopt._problems.tour.plan import Alternative, TourPlan
from rdvopt._solvers.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_VISITS = 200


def _name_or_orbit(given: Any, info: pydantic.ValidationInfo) -> Any:
    if planet_named(given) and not _has_a_row(info.data.get("catalog"), given):
        return one_orbit(given, body_of(info), window_of(info))
    given = one_orbit(given, body_of(info), window_of(info)) if isinstance(given, dict) else given
    return Orbit.model_validate(given) if isinstance(given, dict) else str(given) if type(given) is int else given


def _has_a_row(catalog: Catalog | None, name: str) -> bool:
    try:
        return catalog is None or catalog.index(name) >= 0
    except InputError:
        return False


class Tour(Itinerary):
    """Which objects of a catalogue to visit, in which order and when."""

    _varying_fields = ()

    catalog: Orbits
    """The objects to choose from."""
    start: Annotated[Name | Orbit | None, pydantic.BeforeValidator(_name_or_orbit)] = None
    """An object of the catalogue, a planet or another orbit. Left out, the tour starts wherever is best."""
    visits: Annotated[int, pydantic.Field(ge=2, le=_MOST_VISITS)] | None = None
    """The start counts. With a budget, this is the most that are wanted."""
    budget: Positive[Speed] | None = None
    """If given, the tour makes as many visits as it can for this delta-v."""
    beam_width: Annotated[int, pydantic.Field(ge=1, le=100_000)] = 1000
    """How many partial tours the search keeps at each step. A wider beam also has a finer grid of times."""
    keep: Annotated[int, pydantic.Field(ge=1, le=1000)] = 5
    """How many tours to report."""

    @property
    def objective_unit(self) -> str:
        return "m/s" if self.budget is None else "visits"

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.visits is None and self.budget is None:
            raise InputError("visits: say how many visits to make, or give a budget of delta-v to spend.")
        if (count := len(self._timed)) < (wanted := 2 if self.budget else self.visits or 2):
            raise InputError(f"visits: {wanted} are wanted, and there are only {count} objects to visit.")
        _ = self._start_row  # an unknown start is refused here
        return self

    def sequence(self, targets: Catalog) -> Sequence:
        """The problem that times one choice of `targets`. Override it to hold tours to a constraint of your own."""
        return Sequence(targets=targets, **{name: getattr(self, name) for name in Itinerary.model_fields})

    def designs(self, search: Search) -> Iterator[Order]:
        if given := self._given_order(search):
            yield given
            if search.best and search.best.status == Status.OPTIMAL and self.budget is None:
                return
        wanted = int((2 * self.keep + 6) * effort_for(self.beam_width))
        orders = OrderSearch(self, self._timed, self._start_row, self.beam_width, wanted, self.budget, search)
        if search.is_embedded:
            first, *others = self._orders_for_a_part(orders)
            yield replace(first, others=tuple(others))
            return
        most = min(self.visits or _MOST_VISITS, len(self._timed))
        offered = set()
        for rows in orders.cheapest(most) if self.budget is None else orders.longest(most):
            if rows not in offered:
                offered.add(rows)
                yield self._order(rows)

    def formulate(self, model: Model) -> None:
        """The model of the sequence that times the design's targets, which a subclass may add to."""
        order = self._design_for(model)
        self._sequence(order.rows).formulate(model)
        if order.holds_budget:
            model.subject_to("budget", model["total_delta_v"] <= self.budget, scale=self.budget)

    def fly(self, values: Optimum) -> TourPlan:
        plan = TourPlan(**dict(self._sequence(self._design_for(values).rows).fly(values)))
        if (plan.delta_v or 0) > (self.budget or np.inf) * (1 + 1e-6):
            return with_fault(plan, f"it takes {plan.delta_v:.6g} m/s, which is beyond the budget.")
        return plan

    def refine(self, design: Order, solution: Solution) -> Iterator[Order]:
        if (solution.delta_v or 0) > (self.budget or np.inf) and is_amended(solution) and not design.holds_budget:
            yield replace(design, holds_budget=True, others=())  # another objective may have spent too freely
        for conics in self._sequence(design.rows).refine(design.conics, solution):
            yield replace(design, conics=conics, schedules=tuple, others=())
        yield from design.others

    def with_alternatives(self, plan: Plan, others: Iterable[Solution]) -> Plan:
        assert isinstance(plan, SequencePlan)
        tours = {tuple(visit.name for visit in plan.visits): plan}
        for other in others:
            if len(other.plan.visits) == len(plan.visits):
                tours.setdefault(tuple(visit.name for visit in other.plan.visits), other.plan)
        kept = itertools.islice(tours.values(), 1, self.keep)
        alternatives = tuple(Alternative(delta_v=each.delta_v, visits=each.visits) for each in kept)
        return plan.model_copy(update={"alternatives": alternatives})

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.sequence.figure import draw

        draw(self, self._objects[[visit.name for visit in solution.plan.visits]], solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        return tracks_of(self, self._objects, solution.plan)

    def _objective_of(self, plan: Plan) -> float | None:
        return plan.delta_v

    def _global_search(self) -> str:
        most = min(self.visits or _MOST_VISITS, len(self._timed))
        if is_enumerated(len(self._timed), self._start_row is not None, most, self.beam_width):
            return "every order on a grid of times"
        return f"a beam of {self.beam_width} tours on a grid of times"

    def _sharing(self, design: Order | None) -> tuple[Hashable, Values] | None:
        if design is None or design.holds_budget or design.conics or type(self) is not Tour:
            return None
        return self._sequence(design.rows)._sharing(None)

    def _order(self, rows: Rows) -> Order:
        return Order(rows, self._sequence(rows).guesses, None if self.budget is None else float(len(rows)))

    def _orders_for_a_part(self, orders: OrderSearch) -> list[Order]:
        """With a budget, they have as many visits as the tour makes by itself."""
        visits = self.visits or 2
        if self.budget is not None:
            if not (alone := orders.search.solve(self)).status.usable:
                raise InfeasibleError(alone.message, proved=alone.proved)
            visits = len(alone.plan.visits)
        found = itertools.islice(orders.cheapest(visits), orders.wanted)
        return [replace(self._order(rows), holds_budget=self.budget is not None) for rows in found]

    def _given_order(self, search: Search) -> Order | None:
        """That of the user's start, if this tour could have it."""
        start = search.start
        if isinstance(start, Solution) and isinstance(start.plan, SequencePlan):
            names = [visit.name for visit in start.plan.visits]
            if not set(names) <= set(self._objects.names):
                return None
            rows = tuple(map(self._objects.index, names))
        elif search.burns and self._start_row is not None and self.encounter == "rendezvous":
            rows = rows_met(self, self._timed, self._start_row, search.burns)
        else:
            return None
        has_the_length = (
            len(rows) == self.visits if self.budget is None else 2 <= len(rows) <= (self.visits or len(rows))
        )
        if not has_the_length or self._start_row not in (None, rows[0]):
            return None
        if isinstance(start, Solution):
            return replace(self._order(rows), schedules=tuple)
        guess = self._sequence(rows).guess_from(search.burns or ())
        return replace(self._order(rows), schedules=lambda: [guess])

    def _sequence(self, rows: Rows) -> Sequence:
        if rows not in self._sequences:
            self._sequences[rows] = self.sequence(self._objects[rows])
        return self._sequences[rows]

    @functools.cached_property
    def _sequences(self) -> dict[Rows, Sequence]:
        return {}

    @functools.cached_property
    def _objects(self) -> Catalog:
        """The catalogue, with the start added if it is not one of its objects."""
        if not isinstance(self.start, Orbit):
            return self.catalog
        own = Catalog.of([self.start.replace(name=self.start.name or "start")], self.body)
        if own.names[0] in self.catalog.names:
            raise InputError(f"start: the catalogue has an object named {own.names[0]!r} too. Rename this one.")
        timed_and_clear(self, own, "start")
        return joined(self.catalog, own)

    @functools.cached_property
    def _timed(self) -> Array:
        return timed_and_clear(self, self._objects, "catalog")

    @property
    def _start_row(self) -> int | None:
        if not isinstance(self.start, str):
            return None if self.start is None else len(self.catalog)
        try:
            return self.catalog.index(self.start)
        except InputError as error:
            raise InputError(f"start: {error}") from None
