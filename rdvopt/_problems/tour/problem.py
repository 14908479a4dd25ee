"""The tour problem."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import Orbits, body_of, one_orbit, window_of
from rdvopt._inputs import Name, Positive, Speed
from rdvopt._models.catalog import Catalog
from rdvopt._models.elements import Elements
from rdvopt._models.orbits import Orbit
from rdvopt._problems.plan import Optimum, Plan, Record, Table
from rdvopt._problems.problem import Problem, Values
from rdvopt._problems.sequence.itinerary import Itinerary
from rdvopt._problems.sequence.plan import SequencePlan, Visit
from rdvopt._problems.sequence.problem import Sequence
from rdvopt._problems.solution import Solution
from rdvopt._problems.tour.beam import Search
from rdvopt._progress import steps
from rdvopt._solvers.base import Solver
from rdvopt._solvers.run import Run
from rdvopt._solvers.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_VISITS = 200
_HURRIED_WIDTH = 4  # to finish with, once time is up
_GRID_PENALTY = 1.25  # a tour may cost this much more on the grid than once it is timed


class Alternative(Record):
    delta_v: float
    visits: tuple[Visit, ...]


class TourPlan(SequencePlan):
    alternatives: tuple[Alternative, ...] = ()
    """The next best tours."""

    def tables(self) -> list[Table]:
        rows = [(", ".join(visit.name for visit in tour.visits), f"{tour.delta_v:.2f}") for tour in self.alternatives]
        return [
            *super().tables(),
            *([Table("The next best tours", ("targets", "delta-v (m/s)"), rows)] if rows else []),
        ]


def _name_or_orbit(given: Any, info: pydantic.ValidationInfo) -> Any:
    given = one_orbit(given, body_of(info), window_of(info)) if isinstance(given, dict) else given
    return Orbit.model_validate(given) if isinstance(given, dict) else str(given) if type(given) is int else given


class _Amended(Problem, abstract=True):
    """One choice of targets, under the model of a user's subclass of Tour."""

    tour: Any

    def formulate(self, model: Model) -> None:
        self.tour.formulate(model)

    def guesses(self) -> Iterable[Values]:
        return self.tour._chosen.guesses()

    def fly(self, values: Optimum) -> Plan:
        return self.tour._chosen.fly(values)


class Tour(Itinerary):
    """Which objects of a catalogue to visit, in which order and when."""

    catalog: Orbits
    start: Annotated[Name | Orbit | None, pydantic.BeforeValidator(_name_or_orbit)] = None
    """An object of the catalogue, or another orbit. Left out, the tour starts wherever is best."""
    visits: Annotated[int, pydantic.Field(ge=2, le=_MOST_VISITS)] | None = None
    """The start counts. With a budget, this is the most that are wanted."""
    budget: Positive[Speed] | None = None
    """If given, the tour makes as many visits as it can for this delta-v."""
    beam_width: Annotated[int, pydantic.Field(ge=1, le=100_000)] = 1000
    """How many partial tours the search keeps at each step."""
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
        """The problem that times one choice of targets. Override it to hold tours to a constraint of your own."""
        return Sequence(targets=targets, **{name: getattr(self, name) for name in Itinerary.model_fields})

    def solve(self, solver: str | Solver = "ipopt", *, start: Solution | Values | None = None) -> Solution:
        """Search for the targets, then time the best tours with the solver. The search has no use for a `start`."""
        run = Run(solver)
        try:
            best, *others = self._cheapest(run, self.visits or 2) if self.budget is None else self._longest(run)
        except InfeasibleError as error:
            return Solution._without_a_point(self, run, error)
        changes: dict[str, Any] = {"_source": self}
        if best.status.usable:
            others = [each for each in others if each.status.usable][: self.keep - 1]
            alternatives = tuple(Alternative(delta_v=each.plan.delta_v, visits=each.plan.visits) for each in others)
            changes["plan"] = TourPlan(**dict(best.plan), alternatives=alternatives)
            if self.budget is not None:
                changes["objective"] = float(len(best.plan.visits))
            if run.stopped:
                changes |= {"status": Status.FEASIBLE, "message": f"{run.stopped} The search was finished in a hurry."}
        return dataclasses.replace(best._counting(run), **changes)._with_input_warnings()

    def formulate(self, model: Model) -> None:
        """Each choice of targets that the search ends with is timed by this model, which a subclass may add to."""
        self._chosen.formulate(model)

    @functools.cached_property
    def _chosen(self) -> Sequence:
        raise InputError("A tour has no model of its own: use tour.sequence(targets) for one choice of targets.")

    def _timing(self, targets: Catalog) -> Problem:
        chosen = self.sequence(targets)
        return chosen if type(self).formulate is Tour.formulate else _Amended(tour=self._holding(_chosen=chosen))

    @classmethod
    def _plan_type(cls) -> type[Plan]:
        return TourPlan

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.sequence.figure import draw

        draw(self, self._objects[[visit.name for visit in solution.plan.visits]], solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        return self._tracks(self._objects, solution.plan)

    def _cheapest(self, run: Run, visits: int, width: int | None = None) -> list[Solution]:
        """The best tours of this many visits, timed, and the best first."""
        search = Search(self, self._timed, self._start_row, visits)
        beam, ceiling = search.first_beam(), _GRID_PENALTY * (self.budget or math.inf)
        with steps(f"Choosing {visits} visits", visits - 1) as advance:
            while beam.path.shape[1] < visits:
                with run.interruptible():
                    beam = search.extended(beam, _HURRIED_WIDTH if run.is_over() else width or self.beam_width, ceiling)
                    advance()
                if not len(beam.cost):
                    within = "within the budget" if self.budget else "that clears the body"
                    raise InfeasibleError(f"The search found no tour of {visits} visits {within}.")
        paths = list(dict.fromkeys(map(tuple, beam.path.tolist())))[: 2 * self.keep + 6 if width is None else 2]
        solutions: list[Solution] = []
        with steps("Timing the best tours", len(paths)) as advance:
            for path in paths:
                while not solutions or not run.is_over():
                    with run.interruptible():
                        timing = self._timing(self._objects[path])
                        solutions.append(run.include(timing.solve(run.solver.replace(time_limit=None))))
                        break
                advance()
        sign = next((each.problem._program()._functions.objective.sign for each in solutions if each.status.usable), 1)
        solutions.sort(key=lambda each: math.inf if each.objective is None else sign * each.objective)
        if self.budget is not None and not (
            solutions := [each for each in solutions if each.status.usable and each.plan.delta_v <= self.budget]
        ):
            raise InfeasibleError(f"The search found no tour of {visits} visits within the budget.")
        return solutions

    def _longest(self, run: Run) -> list[Solution]:
        """Double and bisect the number of visits with a narrow beam, then add to it with the full one."""
        reached, beyond = 1, min(self.visits or _MOST_VISITS, len(self._timed)) + 1
        most, best = beyond - 1, None
        while beyond - reached > 1 and not (best and run.is_over()):
            visits = min(2 * reached, (reached + beyond) // 2)
            try:
                best, reached = self._cheapest(run, visits, max(self.beam_width // 10, 1)), visits
            except InfeasibleError:
                beyond = visits
        for visits in range(max(reached, 2), most + 1):
            if best and run.is_over():
                break
            try:
                best = self._cheapest(run, visits)
            except InfeasibleError:
                if best is None:
                    raise
                break
        assert best is not None
        return best

    @functools.cached_property
    def _objects(self) -> Catalog:
        """The catalogue, with the start added if it is not one of its objects."""
        if not isinstance(self.start, Orbit):
            return self.catalog
        own = Catalog.of([self.start.replace(name=self.start.name or "start")], self.body)
        if own.names[0] in self.catalog.names:
            raise InputError(f"start: the catalogue has an object named {own.names[0]!r} too. Rename this one.")
        self._timed_and_clear(own, "start")
        table = np.vstack([self.catalog._table, own._table])
        return Catalog(self.catalog.names + own.names, Elements(*table.T[:6]), table[:, 6], self.catalog.dated)

    @functools.cached_property
    def _timed(self) -> Array:
        return self._timed_and_clear(self._objects, "catalog")

    @property
    def _start_row(self) -> int | None:
        if not isinstance(self.start, str):
            return None if self.start is None else len(self.catalog)
        try:
            return self.catalog.index(self.start)
        except InputError as error:
            raise InputError(f"start: {error}") from None
