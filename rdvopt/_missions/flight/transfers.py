"""A flight's transfers. Each is a `Fleet`'s, which finds its burns and writes them into the model."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Self

import casadi
import numpy as np
import pydantic

from rdvopt._algebra.model import Model, contents_of, is_known
from rdvopt._arrays import Array, Expression, StatesAt
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError, ModelError
from rdvopt._framework.plan import Optimum
from rdvopt._framework.problem import Problem
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._inputs import Duration, Inputs, NonNegative, Position, Positive, Range, Speed
from rdvopt._missions.burns import Burns
from rdvopt._missions.courses import Course, GivenState, Planet
from rdvopt._missions.flight.restrictions import restrictions_on
from rdvopt._missions.flight.statement import Point, Statement, Transferring
from rdvopt._missions.offsets import beside
from rdvopt._missions.path_limits import KeepOut
from rdvopt._missions.transfer.clearances import Bystander
from rdvopt._missions.transfer.fleet import Fleet
from rdvopt._missions.transfer.plan import FormationPlan
from rdvopt._missions.transfer.rules import MOST_BURNS, Rules, pauses_of
from rdvopt._missions.transfer.transcription import Transcription, further_states
from rdvopt._missions.transfer.transfer import MOST_REVOLUTIONS, Transfer, too_long
from rdvopt._models.dynamics import propagator
from rdvopt._native.symbols import dense, has_symbols
from rdvopt._solvers.status import Status


class Asked(Inputs):
    duration: Positive[Duration] | None = None
    offset: Position = (0.0, 0.0, 0.0)
    burns: Annotated[int, pydantic.Field(ge=1, le=MOST_BURNS)] | None = None
    max_burn: Positive[Speed] | None = None
    min_burn: Positive[Speed] | None = None
    min_spacing: NonNegative[Duration] | None = None
    no_burns: tuple[Range[Epoch], ...] = ()

    @classmethod
    def of(cls, name: str, **fields: Any) -> Self:
        for field, value in fields.items():
            if has_symbols(value):
                raise ModelError(f"{name}.{field}: a transfer is searched before the model is solved, so give numbers.")
        if isinstance(fields.get("duration"), list | tuple):
            raise ModelError(f"{name}.duration: a transfer takes one. For a range, put a coast after it.")
        try:
            asked = cls(**{field: value for field, value in fields.items() if value is not None})
        except InputError as error:
            raise ModelError(f"{name}.{error}") from None
        if (asked.min_burn or 0) > (asked.max_burn or math.inf):
            raise ModelError(f"{name}.min_burn: it is above max_burn.")
        return asked


class TransferPlan(FormationPlan):
    """A transfer's check and its primer vector. Its burns are listed and counted with the flight's."""

    burns: None = None  # type: ignore[assignment]
    times: tuple[float, ...]
    vectors: tuple[tuple[float, ...], ...]

    def tables(self) -> list[Any]:
        return []


class _OneTransfer(Problem, abstract=True):
    """As a part of the model, it has its designs searched by the loop."""

    fleet: Any
    whole: Any
    """The contents of the flight's model."""

    def designs(self, search: Search) -> Iterable[Transcription]:
        return self.fleet.designs(search)

    def formulate(self, model: Model) -> None:
        self.fleet.write(model, model.design)

    def fly(self, values: Optimum) -> TransferPlan:
        plan = self.fleet.fly(values, is_amended=True)
        burns = {"times": [each.time for each in plan.burns], "vectors": [each.delta_v for each in plan.burns]}
        own = {key: getattr(plan, key) for key in ("check", "spacecraft", "least_altitude", "least_separation")}
        return TransferPlan(**own, **burns)

    def refine(self, design: Transcription, solution: Solution) -> Iterable[Transcription]:
        if design.watched and solution.status == Status.OPTIMAL and self._has_only_flights:
            # What it costs beyond its seed is for its own close passes, which no other layout of burns would spare.
            solution = replace(solution, _is_amended=False)
        return self.fleet.refinements(design, solution)

    @property
    def _has_only_flights(self) -> bool:
        """Whether the user has written no constraint beside them."""
        flights = tuple(f"{name}." for piece in self.whole.pieces.values() for name in piece.members)
        return all(name.startswith(flights) for name in self.whole.constraints)


def included(
    model: Model, name: str, flight: Statement, carrier: Course | None, target: Course, asked: Asked, exhaust: Any
) -> tuple[Transferring, Expression]:
    """A transfer from where the flight has got to, and its delta-v."""
    begins = flight.fixed_time(len(flight.segments))
    origin = carrier or (None if flight.segments else flight.origin)
    bare = [each.state for each in (origin, target) if isinstance(each, GivenState)]
    if begins is None or origin is None or not all(is_known(model, each) for each in bare):
        raise ModelError(
            f"{name}: a transfer goes between known states at fixed times. Put it at the flight's start or after a "
            "meeting, give each coast before it one duration, and use no variable in its target."
        )
    span = asked.duration or flight.span - begins
    if not 0 < span <= (flight.span - begins) * (1 + 1e-12):
        raise ModelError(f"{name}: it does not fit in the window, of which {flight.span - begins:.7g} s are left.")
    dynamics = flight.dynamics.replace(epoch=flight.dynamics.epoch + begins)
    start, end = origin.states(np.array([begins]))[0], target.states(np.array([begins + span]))[0]
    planets = [each if isinstance(each, Planet) else None for each in (origin, None if any(asked.offset) else target)]
    coast = Transfer(propagator(dynamics), flight.name, start, beside(end, np.array(asked.offset)), span, Burns.of())
    leaves, comes_to = (_from(begins, each) if each else None for each in planets)
    coast = replace(coast, origin=leaves, destination=comes_to)
    if coast.revolutions > MOST_REVOLUTIONS:
        raise ModelError(f"{name}: {too_long(coast.revolutions)}")
    kept_from = [
        (each.relative_to, each.path)
        for each in flight.limits
        if isinstance(each.path, KeepOut) and isinstance(each.relative_to, Course) and each.during is None
    ]
    passive = tuple(Bystander(other.name, _from(begins, other)) for other, _ in kept_from)
    rules = Rules(
        separation=min((path.size for _, path in kept_from), default=0.0),
        most_burns=asked.burns,
        max_burn=asked.max_burn,
        min_burn=asked.min_burn or 0.0,
        spacing=asked.min_spacing or 0.0,
        floor=dynamics.body.radius + flight.floor,
        pauses=pauses_of([_in_the_window(each, flight) for each in asked.no_burns], dynamics.epoch, span),
    )
    if not len(rules.openings(span)):
        raise ModelError(f"{name}.no_burns: they cover the whole transfer, and leave no time to burn in.")
    fleet = Fleet((coast,), rules.fitted_to(coast), dynamics, passive)
    part = model.include(name, _OneTransfer(fleet=fleet, whole=contents_of(model)))
    contents_of(model).may_be_cut_short = True

    def solved(values: Optimum) -> Transfer:
        plan = values.part(name).plan
        assert isinstance(plan, TransferPlan)
        return coast.making(Burns.of(plan.times, plan.vectors))

    # What holds the solver near its seed goes into the delta-v, and so into any objective, but not into the result.
    total = part["total_delta_v"]
    cost = total + model.smoothing(f"{name}.holding", [1.0]) * (part.objective - total)
    design = contents_of(model).parts[name].design
    [seed] = fleet.seeds(design)
    burns, names = (part["burn_times"], part["burns"]), [each.name if each else None for each in planets]
    segment = segment_of(name, f"{name}.", flight.points[-1], seed, begins, *burns, cost, exhaust, solved)
    held = tuple(path.name for _, path in kept_from if path.size == rules.separation)
    segment = replace(segment, planets=(names[0], names[1]), held=held, runs=design.runs)
    fleet.restricted_by[0] = functools.partial(restrictions_on, 0, flight, segment, rules)
    return segment, cost


def segment_of(
    name: str,
    prefix: str,
    before: Point,
    seed: Transfer,
    begins: float,
    times: Expression,
    vectors: Expression,
    cost: Expression,
    exhaust: Any,
    solved: Any,
) -> Transferring:
    mass = before.mass if exhaust is math.inf else before.mass * casadi.exp(-cost / exhaust)
    after, span = Point(dense(begins + seed.span), dense(seed.target), mass), seed.span
    return Transferring(
        name, before, after, dense(span), span, span, True, prefix, seed, begins, times, vectors, solved, dense(exhaust)
    )


def _in_the_window(pause: tuple[Epoch, Epoch], flight: Statement) -> tuple[Epoch, Epoch]:
    """Durations count from the window's start, and not from the transfer's."""
    zero = flight.dynamics.epoch
    first, last = (zero + each.seconds if zero.dated and not each.dated else each for each in pause)
    return first, last


def _from(begins: float, course: Course) -> StatesAt:
    return lambda times: course.states(begins + times)


def states_in(model: Model, name: str, segment: Transferring, times: Array) -> Expression:
    """A row for each of some fixed times within a transfer."""
    samples, where = np.unique(np.clip(times - segment.begins, 0, segment.least), return_inverse=True)
    return further_states(model, name, segment.prefix, segment.seed, samples)[where.tolist(), :]
