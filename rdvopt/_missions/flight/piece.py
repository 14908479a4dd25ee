"""All the flights of a model, as the search loop sees them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.functions import stack
from rdvopt._algebra.model import Model, contents_of
from rdvopt._algebra.pieces import Piece
from rdvopt._errors import InfeasibleError, ModelError
from rdvopt._framework.plan import Optimum
from rdvopt._framework.result import cost_of
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._missions.flight import checking, flying, guessing, limits
from rdvopt._missions.flight.plan import FlightPlan
from rdvopt._missions.flight.sketch import Sketch
from rdvopt._missions.flight.statement import Meeting, Statement
from rdvopt._missions.flight.transcription import Transcription
from rdvopt._missions.thrust import refinement
from rdvopt._missions.thrust.equations import equations_for
from rdvopt._missions.thrust.steering import Steering
from rdvopt._solvers.status import Status

_MOST_ROUNDS = 12
_SAME = 1e-6  # of a cost
_STALLED = 1e-4  # of the value of the thrust: a gain after which no more is expected
_MOST_STEERINGS = 6  # rounds in which the thrust's arcs may change


@dataclass(frozen=True, eq=False)
class Sketches:
    each: tuple[Sketch, ...]
    others: tuple["Sketches", ...] = ()
    """The first guesses that are yet to be tried."""
    cost: float | None = None
    """That of the answer which it refines, if that was sound."""
    rounds: int = 0
    is_from_a_start: bool = False
    reached: list[float] = field(default_factory=list)
    """The costs that the first guesses have led to so far. They all share this list."""


class Flights(Piece):
    key = "(flights)"
    design: Sketches

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.statements: list[Statement] = []
        self._breaches: list[list[limits.Breach]] = []

    @property
    def is_idle(self) -> bool:
        return not self.statements

    def complete(self) -> None:
        wanted = {other for flight in self.statements for other in flight.others}
        self.statements = [
            each
            for each in self.statements
            if not each.is_in_a_fleet or each in wanted or each.limits or each.floor or len(each.segments) > 2
        ]
        self.members = {each.name: self.members[each.name] for each in self.statements}
        for flight in self.statements:
            if not flight.lasting():
                raise ModelError(f"Flight {flight.name!r} goes nowhere: give it a coast, a thrust or a transfer.")
            if isinstance(flight.segments[0], Meeting):
                raise ModelError(f"Flight {flight.name!r} has to coast, burn or thrust before it can meet anything.")

    def designs(self, search: Search) -> Iterator[Sketches]:
        if isinstance(search.start, Solution) and search.start.status.usable:
            given = [Sketch.as_solved(flight, search.start.values) for flight in self.statements]
            if all(given):
                yield Sketches(self._still_watching(list(filter(None, given)), search.start), is_from_a_start=True)
        yield self._from_nothing()

    def formulate(self) -> None:
        if shortfall := next((each.shortfall for each in self.design.each if each.shortfall), None):
            raise InfeasibleError(shortfall, proved=False)
        written = {flight: Transcription(self.model, flight, sketch) for flight, sketch in self._sketches.items()}
        for each in written.values():
            each.settle()
        for flight, each in written.items():
            each.write(self.members[flight.name].delta_v)
        for each in written.values():
            limits.impose(each, written)
        self.is_warm = all(each.is_close or not each.steerings for each in self.design.each)

    def fly(self, values: Optimum) -> dict[str, FlightPlan]:
        flown = {flight: flying.fly(flight, sketch, values) for flight, sketch in self._sketches.items()}
        self._breaches, plans = [], {}
        for flight, own in flown.items():
            breaches, nearest = limits.breaches(own, flown, Sketch.as_solved(flight, values) or self._sketches[flight])
            plans[flight.name] = checking.plan_of(own, flown, values, breaches, flight.floor - nearest["altitude"])
            self._breaches.append(breaches)
        return plans

    def refine(self, solution: Solution) -> Iterator[Sketches]:
        design = self.design
        if any(each.is_a_fleets for own in self._breaches for each in own):
            yield from design.others
            return
        is_repeated = False
        if self._breaches and not design.rounds:
            is_repeated = any(math.isclose(cost_of(solution), each, rel_tol=_SAME) for each in design.reached)
            design.reached.append(cost_of(solution))
        if self._breaches and design.rounds < _MOST_ROUNDS and not is_repeated:
            yield from self._going_on(solution)
        if not (any(self._breaches) or solution.status == Status.OPTIMAL):
            if design.is_from_a_start:
                yield from self._afresh()
            elif any(each.profiles for each in design.each):
                yield Sketches(tuple(map(_throttled, design.each)), rounds=design.rounds + 1)
        yield from design.others

    @property
    def _sketches(self) -> dict[Statement, Sketch]:
        return dict(zip(self.statements, self.design.each, strict=True))

    def _still_watching(self, sketches: list[Sketch], start: Solution) -> tuple[Sketch, ...]:
        """A fleet that tries other burns starts its flights afresh, but their limits are broken where they were."""
        earlier = start._posing and start._posing.parts.get(self.key)
        if not (earlier and len(earlier.each) == len(sketches) and all(each.is_in_a_fleet for each in self.statements)):
            return tuple(sketches)
        return tuple(replace(new, watches=old.watches) for new, old in zip(sketches, earlier.each, strict=True))

    def _afresh(self) -> Iterator[Sketches]:
        try:
            yield self._from_nothing()
        except InfeasibleError:
            return

    def _from_nothing(self) -> Sketches:
        """Every flight's best sketch together, then every second best, and so on."""
        found = [guessing.sketches(self.model, flight, self.statements, self._is_hurried) for flight in self.statements]
        ranks = range(max(map(len, found)))
        reached: list[float] = []
        first, *others = (
            Sketches(tuple(each[min(rank, len(each) - 1)] for each in found), reached=reached) for rank in ranks
        )
        return replace(first, others=tuple(each for each in others if not any(own.shortfall for own in each.each)))

    @property
    def _is_hurried(self) -> bool:
        """Whether the objective is a matter of durations, and of nothing else in the flights."""
        contents = contents_of(self.model)
        if contents.objective is None:
            return False
        prefixes = tuple(f"{name}." for name in self.members)
        own = {name: each.symbol for name, each in contents.variables.items() if name.startswith(prefixes)}
        held = {
            name for name, symbol in own.items() if casadi.depends_on(contents.objective.expression, stack([symbol]))
        }
        return bool(held) and all(name.endswith(".duration") for name in held)

    def _going_on(self, solution: Solution) -> Iterator[Sketches]:
        """From an answer: with samples where it breaks a limit, or else with better arcs of thrust."""
        design, cost, sketches, is_new = self.design, cost_of(solution), [], any(self._breaches)
        for (flight, before), breaches in zip(self._sketches.items(), self._breaches, strict=True):
            if (sketch := Sketch.as_solved(flight, solution.values)) is None:
                return
            steerings = {
                index: replace(each, is_throttled=before.steerings[index].is_throttled)
                for index, each in sketch.steerings.items()
            }
            if design.rounds < _MOST_STEERINGS + len(before.watches):
                better = {index: self._better(flight, index, each, solution) for index, each in steerings.items()}
                steerings |= {index: each for index, each in better.items() if each}
                is_new = is_new or any(better.values())
            sketches.append(
                replace(sketch, steerings=steerings, watches=(*before.watches, *(each.watch for each in breaches)))
            )
        if is_new:
            yield Sketches(tuple(sketches), cost=None if any(self._breaches) else cost, rounds=design.rounds + 1)

    def _better(self, flight: Statement, index: int, steering: Steering, solution: Solution) -> Steering | None:
        name, multipliers = flight.segments[index].name, solution.multipliers
        if any(self._breaches) or f"{name}.continuity" not in multipliers:
            return None
        costates = -np.reshape(multipliers[f"{name}.continuity"], (-1, 7))
        appraisal = refinement.appraised(
            equations_for(flight.dynamics, flight.span), steering, solution[f"{name}.engine"], costates
        )
        before = self.design.cost
        has_stalled = before is not None and before - cost_of(solution) < _STALLED * appraisal.value
        return (
            None
            if has_stalled and solution.status == Status.OPTIMAL and not steering.is_throttled
            else appraisal.better()
        )


def _throttled(sketch: Sketch) -> Sketch:
    steerings: Mapping[int, Any] = {index: each.throttled() for index, each in sketch.profiles.items()}
    return replace(sketch, steerings={**sketch.steerings, **steerings}, profiles={})
