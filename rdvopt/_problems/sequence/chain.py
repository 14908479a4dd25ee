"""A sequence's targets and waits as arrays."""

import functools
from dataclasses import dataclass

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.legs import LegModel, describer, period
from rdvopt._problems.sequence.itinerary import Itinerary, slack_of


@dataclass(frozen=True, eq=False)
class Chain:
    rules: Itinerary
    legs: type[LegModel]
    names: tuple[str, ...]
    timed: Array  # a row of elements and their time for each target
    waits: Array  # the least and the most time spent before each leg

    @functools.cached_property
    def described(self) -> Array:
        """The targets as the leg model takes them."""
        return describer(self.legs)(self.timed, self.rules.body.mu)

    @functools.cached_property
    def lowest_periapsis(self) -> float:
        return float(self.timed[:, 0].min())

    @functools.cached_property
    def may_wait(self) -> bool:
        return self.rules.initial_wait or self.rules.stay[0] < self.rules.stay[1] or bool(np.diff(self.waits).any())

    @functools.cached_property
    def winds(self) -> bool:
        """Whether a leg has time for a whole revolution."""
        quickest = period(self.lowest_periapsis / 2, self.rules.body.mu)
        return self.legs.winds and self.rules.max_revolutions != 0 and self.rules.flight_time[1] >= quickest

    def slack(self) -> float:
        """Raises `InfeasibleError` if there is none."""
        return slack_of(self.rules, len(self.waits), self.waits[:, 0].sum())
