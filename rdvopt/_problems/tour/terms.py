"""What a search for tours is asked, and what it answers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._problems.sequence.itinerary import Itinerary, first_wait_of, slack_of
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.retiming import Dates

Rows = tuple[int, ...]
USUAL_WIDTH = 1000


def effort_for(width: int) -> float:
    """How many times finer and broader than usual a beam's other limits are, so that none undoes a wider beam."""
    return max(math.sqrt(width / USUAL_WIDTH), 1.0)


@dataclass(frozen=True, eq=False)
class Terms:
    objects: Objects
    start: int | None
    end: int | None
    returns: bool
    visits: int
    """Of different objects."""
    ceiling: float = math.inf
    """On the legs' prices."""
    credits: Array | None = None
    """For each object, what a visit is worth in the ranking."""

    @property
    def rules(self) -> Itinerary:
        return self.objects.rules

    @property
    def legs(self) -> int:
        return self.visits - 1 + self.returns

    @property
    def starts(self) -> Indices:
        rows = np.arange(len(self.objects))
        return rows[rows != self.end] if self.start is None else rows[[self.start]]

    @property
    def slack(self) -> float:
        """Raises `InfeasibleError` if there is none."""
        return slack_of(self.rules, self.legs, first_wait_of(self.rules)[0] + (self.legs - 1) * self.rules.stay[0])

    def credit_for(self, rows: Indices) -> Array:
        return np.zeros(rows.shape) if self.credits is None else self.credits[rows]


class Found(NamedTuple):
    rows: Rows
    cost: float
    """On the search's grid, with the price of time."""
    price: float
    """Without that."""
    dates: Dates | None = None
