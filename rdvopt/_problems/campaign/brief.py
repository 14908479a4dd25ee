"""What a search for campaigns is asked, and what it answers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._native.kernel import Kernel
from rdvopt._problems.sequence.itinerary import Itinerary, first_wait_of, span_of
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.retiming import Dates

MOST_SPACECRAFT = 500


@dataclass(frozen=True, eq=False)
class Brief:
    objects: Objects
    values: Array
    """For each object; zero for one that is not to be visited."""
    starts: tuple[int, ...]
    """The row that each spacecraft starts from, or one for all; none if they are launched."""
    ends: tuple[int, ...]
    """Likewise; none if they end at their last object."""
    spacecraft: int | None
    gap: float | None
    visits_all: bool
    budget: float
    is_largest: bool
    cost: Kernel

    @property
    def rules(self) -> Itinerary:
        return self.objects.rules

    @property
    def is_launched(self) -> bool:
        return not self.starts

    @property
    def latest(self) -> float:
        """For an arrival, so that its stay ends within the window."""
        return span_of(self.rules) - self.rules.stay[0]

    @property
    def are_alike(self) -> bool:
        """The spacecraft, unless each has its own start or end."""
        return len(self.starts) < 2 and len(self.ends) < 2

    def start_of(self, mission: int) -> int:
        return self.starts[min(mission, len(self.starts) - 1)]

    def end_of(self, mission: int) -> int:
        return self.ends[min(mission, len(self.ends) - 1)]

    def visits_in(self, route: "Route") -> tuple[int, ...]:
        """Its rows, without a given start or end."""
        return route.rows[not self.is_launched : len(route.rows) - bool(self.ends)]

    def has_its_ends(self, mission: int, route: "Route") -> bool:
        starts_right = self.is_launched or route.rows[0] == self.start_of(mission)
        return starts_right and (not self.ends or route.rows[-1] == self.end_of(mission))

    def is_idle(self, route: "Route") -> bool:
        """Whether its spacecraft never leaves its start, or would only be launched to its end."""
        return len(route.rows) == 1 and not self.visits_in(route)

    def left_out_of(self, routes: Iterable["Route"]) -> list[int]:
        visited = {row for route in routes for row in route.rows}
        return [row for row in np.flatnonzero(self.values).tolist() if row not in visited]

    def names_of(self, rows: Iterable[int]) -> list[str]:
        return [self.objects.catalog.names[row] for row in rows]

    def opening(self, mission: int) -> tuple[float, float]:
        """When a mission may start, whatever the others do."""
        least, most = first_wait_of(self.rules)
        return least, math.inf if self.gap is not None and mission else most

    @property
    def first_stay(self) -> tuple[float, float]:
        """From a mission's start to its first departure."""
        return self.rules.stay if self.is_launched else (0.0, 0.0)


class Route(NamedTuple):
    """One mission."""

    rows: tuple[int, ...]
    start: float
    dates: Dates

    @property
    def end(self) -> float:
        return float(self.dates.arrival[-1]) if len(self.rows) > 1 else self.start

    @property
    def arrivals(self) -> Array:
        return np.r_[self.start, self.dates.arrival]


class Layout(NamedTuple):
    missed: float
    """The value of the objects that it leaves out."""
    cost: float
    routes: tuple[Route, ...]

    @property
    def rank(self) -> tuple[float, float]:
        return round(self.missed, 9), self.cost


NOTHING = Layout(math.inf, math.inf, ())
