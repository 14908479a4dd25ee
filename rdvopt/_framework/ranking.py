"""Which of the solutions of a problem's designs is the best."""

import functools
import math
from typing import NamedTuple

from rdvopt._framework.design import score_of
from rdvopt._framework.result import cost_of
from rdvopt._framework.solution import Solution
from rdvopt._solvers.optimality import GAP, UNCONVERGED_LEAD
from rdvopt._solvers.status import Status


class Candidate(NamedTuple):
    solution: Solution
    depth: int
    """How many refinements led to it."""

    def beats(self, other: "Candidate") -> bool:
        """Of two that cost the same, the converged one, and then the more refined."""
        status, other_status = self.solution.status, other.solution.status
        if status.usable != other_status.usable:
            return status.usable
        if not status.usable:
            return self._hopelessness < other._hopelessness
        score, other_score = score_of(self.solution.design), score_of(other.solution.design)
        if score is not None and other_score is not None and score != other_score:
            return score > other_score
        cost, other_cost = cost_of(self.solution), cost_of(other.solution)
        if abs(cost - other_cost) > (GAP if status == other_status else UNCONVERGED_LEAD) * abs(other_cost):
            return cost < other_cost
        return (status == Status.OPTIMAL, self.depth) > (other_status == Status.OPTIMAL, other.depth)

    @property
    def _hopelessness(self) -> tuple[bool, float, int]:
        """A verdict says more than a failure, and a near miss more than a wide one."""
        violation = math.inf if self.solution.violation is None else round(self.solution.violation, 6)
        return self.solution.status != Status.INFEASIBLE, violation, -self.depth


def ranked(candidates: list[Candidate]) -> list[Candidate]:
    """The best first."""

    def order(one: Candidate, other: Candidate) -> int:
        return other.beats(one) - one.beats(other)

    return sorted(candidates, key=functools.cmp_to_key(order))
