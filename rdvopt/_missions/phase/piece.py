"""All the phases of a model, as the search loop sees them."""

from collections.abc import Iterator
from dataclasses import dataclass

import casadi
import numpy as np

from rdvopt._algebra.functions import stack
from rdvopt._algebra.model import Model, contents_of
from rdvopt._algebra.pieces import Piece
from rdvopt._errors import ModelError
from rdvopt._framework.plan import Optimum
from rdvopt._framework.result import cost_of
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._missions.phase import flying, refinement
from rdvopt._missions.phase.plan import PhasePlan
from rdvopt._missions.phase.statement import Statement, stacked
from rdvopt._missions.phase.transcription import Mesh, Scales, transcribe

_MOST_ROUNDS = 14
_MOST_RETRIES = 2  # on finer meshes, where a solver finds no point


@dataclass(frozen=True, eq=False)
class Meshes:
    each: tuple[Mesh, ...]
    cost: float | None = None
    """That of the answer which it refines."""
    rounds: int = 0
    retries: int = 0


class Phases(Piece):
    key = "(phases)"
    design: Meshes

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.statements: list[Statement] = []
        self._scales: list[Scales] = []
        self._flown: list[flying.Flown] = []

    def complete(self) -> None:
        contents = contents_of(self.model)
        written = [each.residual for each in contents.constraints.values()] + list(contents.outputs.values())
        written += [contents.objective.expression] if contents.objective else []
        for phase in self.statements:
            if not phase.states:
                raise ModelError(f"Phase {phase.name!r} has no state: make one with its method state.")
            if still := [each.name for each in phase.states if each.rate is None]:
                raise ModelError(f"Phase {phase.name!r} has no rate for {still[0]!r}: give it to the method rates.")
        for phase in self.statements:
            own = casadi.vertcat(phase.time, stacked(phase.states + phase.controls, "symbol"))
            others = [other.constants for other in self.statements if other is not phase]
            if casadi.depends_on(stack([*written, *others]), own):
                raise ModelError(
                    f"A state, a control or the time of phase {phase.name!r} is used outside it. Take its at_start, "
                    "at_end or integral, or for a limit all along the way use the phase's own subject_to."
                )

    def designs(self, search: Search) -> Iterator[Meshes]:
        parts = search.start.parts if isinstance(search.start, Solution) else {}
        yield Meshes(tuple(_first_mesh(phase, parts.get(phase.name)) for phase in self.statements))

    def formulate(self) -> None:
        self._scales = [transcribe(self.model, *each) for each in zip(self.statements, self.design.each, strict=True)]

    def fly(self, values: Optimum) -> dict[str, PhasePlan]:
        self._flown = []
        for phase, scales in zip(self.statements, self._scales, strict=True):
            drift = {state: offset for each in self._flown for state, offset in each.drift.items()}
            self._flown.append(flying.fly(phase, values.part(phase.name), scales, drift))
        return {phase.name: flown.plan for phase, flown in zip(self.statements, self._flown, strict=True)}

    def refine(self, solution: Solution) -> Iterator[Meshes]:
        design, cost = self.design, cost_of(solution)
        if not self._flown:
            if design.retries < _MOST_RETRIES and max(len(mesh.nodes) for mesh in design.each) < 200:
                meshes = tuple(Mesh(refinement.cut(mesh.nodes, 2), mesh.earlier) for mesh in design.each)
                yield Meshes(meshes, design.cost, design.rounds + 1, design.retries + 1)
            return
        tolerance = min(phase.tolerance for phase in self.statements)
        may_gain = design.cost is None or abs(cost - design.cost) > 5 * tolerance * abs(cost)
        phases = list(zip(self.statements, design.each, self._flown, self._scales, strict=True))
        finer = [refinement.finer(*each, may_gain) for each in phases]
        if any(finer) and design.rounds < _MOST_ROUNDS:
            meshes = tuple(
                new or Mesh(old.nodes, flown.restart) for new, (_, old, flown, _) in zip(finer, phases, strict=True)
            )
            yield Meshes(meshes, cost, design.rounds + 1, design.retries)


def _first_mesh(phase: Statement, earlier: object) -> Mesh:
    if isinstance(earlier, PhasePlan) and (np.diff(earlier.nodes) > 0).all():
        return Mesh((np.array(earlier.nodes) - earlier.nodes[0]) / np.ptp(earlier.nodes), earlier)
    return Mesh(np.linspace(0, 1, phase.intervals + 1))
