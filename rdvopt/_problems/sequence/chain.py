"""A sequence's targets and waits as arrays."""

import functools
from dataclasses import dataclass

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.catalog import touching
from rdvopt._models.legs import LambertLegs, LegModel, describer, period
from rdvopt._problems.sequence.itinerary import Itinerary, slack_of


@dataclass(frozen=True, eq=False)
class Chain:
    rules: Itinerary
    legs: type[LegModel]
    names: tuple[str, ...]
    timed: Array  # a row of elements and their time for each target
    waits: Array  # the least and the most time spent before each leg
    planets: tuple[str | None, ...] = ()

    def ends_at(self, departure: Array, arrival: Array, legs: type[LegModel]) -> tuple[Array, Array]:
        """Each leg's origin and its target as a leg model takes them, with a planet on its conic of that time."""
        zero, mu = self.rules.window[0], self.rules.body.mu
        if not self.planets:
            described = self.described if legs is self.legs else describer(legs)(self.timed, mu)
            return described[:-1], described[1:]
        origins = touching(self.timed[:-1], self.planets[:-1], zero, departure, mu)
        return describer(legs)(origins, mu), describer(legs)(
            touching(self.timed[1:], self.planets[1:], zero, arrival, mu), mu
        )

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
        """Whether a leg may make a whole revolution."""
        return self.legs.winds and self.rules.max_revolutions != 0 and self._has_time_for_a_lap

    @property
    def may_lap(self) -> bool:
        """Whether a Lambert arc may come near a whole number of revolutions."""
        return self.legs is LambertLegs and self._has_time_for_a_lap

    @functools.cached_property
    def _has_time_for_a_lap(self) -> bool:
        return self.rules.flight_time[1] >= period(self.lowest_periapsis / 2, self.rules.body.mu)

    def slack(self) -> float:
        """Raises `InfeasibleError` if there is none."""
        return slack_of(self.rules, len(self.waits), self.waits[:, 0].sum())
