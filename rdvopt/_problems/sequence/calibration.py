"""A model has its legs under J2 by an estimate. It is solved again with what the flown ones cost."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.design import Design, Values
from rdvopt._framework.result import cost_of, is_amended
from rdvopt._framework.solution import Solution
from rdvopt._problems.sequence import timing
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.plan import SequencePlan
from rdvopt._problems.sequence.retiming import Dates

_MOST_ROUNDS, _MOST_MENDINGS = 2, 5
_WORTH_FLYING = 2e-3  # of the cost
AGREED = 5e-5  # of a leg's cost
_CAUTION = 1e-3  # by how much more each further round overprices the legs, so that a limit on their cost comes to hold


@dataclass(frozen=True, eq=False)
class Calibration(Design):
    schedule: Values
    """To start from."""
    ratios: Array
    """Of each leg's true cost to its estimate."""
    rounds: int
    is_pinned: bool = False
    """Whether it keeps the schedule, whose costs are then the true ones."""
    to_beat: float = math.inf
    """The cost of the answer that it came from."""

    def guesses(self) -> Iterable[Values]:
        return [self.schedule]


def recalibrated(chain: Chain, design: Calibration | None, solution: Solution, improves: bool) -> Iterator[Calibration]:
    """To mend an answer, and if it `improves` also to better one."""
    rounds, is_pinned = (design.rounds, design.is_pinned) if design else (0, False)
    if "departure" not in solution.values or not (solution.check or is_pinned) or rounds >= _MOST_MENDINGS:
        return
    dates = Dates(np.atleast_1d(solution["departure"]), np.atleast_1d(solution["arrival"]))
    schedule: Values = {name: solution[name] for name in ("flight_time", "wait") if name in solution.values}
    if is_amended(solution):  # its constraints may hold the costs, and no grid knows them
        if not is_pinned and isinstance(solution.plan, SequencePlan):
            modelled = np.reshape(solution["delta_v"], (-1, 2)).sum(axis=1) / (design.ratios if design else 1)
            flown = np.array([visit.delta_v for visit in solution.plan.visits[1:]])
            yield Calibration(schedule, flown / modelled, rounds, is_pinned=True)
        elif design and not solution.status.usable:
            yield Calibration(design.schedule, design.ratios * (1 + _CAUTION * (rounds + 1)), rounds + 1)
        return
    has_gained = design is None or cost_of(solution) < design.to_beat
    if solution.status.usable and not (improves and rounds < _MOST_ROUNDS and has_gained):
        return
    better = timing.retimed_under_j2(chain, dates, timing.COARSE_STEP)
    gain = 1 - timing.cost_under_j2(chain, better) / timing.cost_under_j2(chain, dates)
    if gain > _WORTH_FLYING or not solution.status.usable:
        ratios = [
            chain.objects.flown.ratio(chain.names[leg], chain.names[leg + 1], *own)
            for leg, own in enumerate(zip(*better, strict=True))
        ]
        caution = _CAUTION * rounds * (not solution.status.usable)
        to_beat = cost_of(solution) if solution.status.usable else math.inf
        yield Calibration(
            timing.schedule_at(chain, better), np.array(ratios) * (1 + caution), rounds + 1, False, to_beat
        )
