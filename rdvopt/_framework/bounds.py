"""What a plan's lower bound says of an objective."""

from typing import NamedTuple

import numpy as np

from rdvopt._solvers.judge import Verdict, nudged
from rdvopt._solvers.optimality import GAP

_BELOW = 1e-5  # the share of an objective that the tolerance on the constraints may account for


class Gap(NamedTuple):
    objective: float
    bound: float
    size: float  # of the objective, where both are about zero

    @property
    def is_closed(self) -> bool:
        return self.objective - self.bound <= GAP * max(abs(self.objective), 1e-6 * self.size) and not self.is_false

    @property
    def is_false(self) -> bool:
        return not self.bound - self.objective <= _BELOW * max(abs(self.objective), 0.1 * self.size)

    @property
    def share(self) -> float | None:
        if self.bound:
            return (self.objective - self.bound) / abs(self.bound)
        return 0.0 if self.is_closed else None


def gap_at(verdict: Verdict, objective: float, bound: float | None) -> Gap | None:
    """None for a maximum, of which a lower bound says nothing."""
    if bound is None or not _is_a_minimum(verdict):
        return None
    return Gap(objective, bound, verdict.program.objective_size(verdict.x) / verdict.program.weights.item(0))


def _is_a_minimum(verdict: Verdict) -> bool:
    """Of the objective as it is reported, which may fall as the expression that is minimised rises."""
    program, objective = verdict.program, verdict.program.functions.objective
    if objective.reported is objective.expression:
        return objective.sign > 0
    reported, cost = np.subtract(program.report(nudged(program, verdict.x))[:2], program.report(verdict.x)[:2])
    return bool(reported * cost > 0) if reported * cost else objective.sign > 0
