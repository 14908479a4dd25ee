"""Some spacecraft's transfers, planned together: all that a problem has to hand on to have them searched and flown."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._framework.design import Values
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._missions.burns import Burns
from rdvopt._missions.transfer import checking, refinement, seeding
from rdvopt._missions.transfer.clearances import Bystander, passes
from rdvopt._missions.transfer.plan import FormationPlan
from rdvopt._missions.transfer.restrictions import Restriction
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transcription import Transcription, padded, transfers_in, typical_speed
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class Fleet:
    coasts: tuple[Transfer, ...]
    """Each spacecraft's two ends, with no burns yet."""
    rules: Rules
    dynamics: Dynamics
    passive: tuple[Bystander, ...] = ()
    restricted_by: dict[int, Callable[[], list[Restriction]]] = field(default_factory=dict)
    """By spacecraft. A flight may be given limits after its transfer is written, so it is asked only later."""

    def designs(self, search: Search) -> Iterator[Transcription]:
        return seeding.designs(self.coasts, self.rules, search)

    def write(self, model: Model, design: Transcription) -> None:
        design.formulate(model, self.coasts, self.rules, self.passive)

    def seeds(self, design: Transcription) -> list[Transfer]:
        """As the model has them."""
        return [padded(each, self.rules) for each in design.seeds(self.coasts)]

    def solved(self, values: Values, is_amended: bool) -> list[Transfer]:
        """Tidied, unless a constraint of a subclass's or a rule may hold two burns apart."""
        found, rules = transfers_in(values, self.coasts), self.rules
        keeps_apart = bool(rules.spacing or rules.pauses or rules.min_burn) or is_amended
        tidy = [transfer.tidied(typical_speed(found), keeps_apart) for transfer in found]
        is_changed = any(one is not other for one, other in zip(tidy, found, strict=True))
        if is_changed and not self._is_clear(tidy) and self._is_clear(found):  # a tiny burn may matter at a close pass
            return [transfer.making(transfer.burns.merged(-1, 0)) for transfer in found]
        return tidy

    def fly(self, values: Values, is_amended: bool) -> FormationPlan:
        return checking.plan(self.solved(values, is_amended), self.dynamics, self._all_rules, self.passive)

    def refinements(self, design: Transcription, solution: Solution) -> Iterator[Transcription]:
        return refinement.refinements(self.coasts, self.passive, self._all_rules, design, solution)

    def transfers_of(self, plan: FormationPlan) -> list[Transfer]:
        transfers = []
        for coast, member in zip(self.coasts, plan.spacecraft, strict=True):
            own = [burn for burn in plan.burns if burn.spacecraft == member.name]
            burns = Burns.of([burn.time for burn in own], [burn.delta_v for burn in own])
            start = np.r_[member.start.position, member.start.velocity]
            transfers.append(replace(coast, start=start, burns=burns).aimed())
        return transfers

    @property
    def _all_rules(self) -> Rules:
        return self.rules._replace(restrictions=tuple(each for ask in self.restricted_by.values() for each in ask()))

    def _is_clear(self, transfers: list[Transfer]) -> bool:
        rules = self._all_rules
        if rules.separation and any(
            each.is_too_close(rules) for each in passes(transfers, rules.separation, self.passive)
        ):
            return False
        return not any(each.runs(transfers[each.one]) for each in rules.restrictions)
