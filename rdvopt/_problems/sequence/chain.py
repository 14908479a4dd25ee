"""A sequence's targets and waits as arrays."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.catalog import planets_in, touching
from rdvopt._models.legs import LegModel, describer, period
from rdvopt._problems.sequence.itinerary import Itinerary, slack_of, span_of
from rdvopt._problems.sequence.objects import Objects

_SLACK = 1e-6  # of the longest flight time


@dataclass(frozen=True, eq=False)
class Chain:
    objects: Objects
    waits: Array
    """The least and the most time spent before each leg."""

    @property
    def rules(self) -> Itinerary:
        return self.objects.rules

    @property
    def legs(self) -> type[LegModel]:
        return self.objects.legs

    @property
    def names(self) -> tuple[str, ...]:
        return self.objects.catalog.names

    @property
    def timed(self) -> Array:
        return self.objects.timed

    @property
    def planets(self) -> tuple[str | None, ...]:
        return planets_in(self.objects.catalog)

    def ends_at(self, departure: Array, arrival: Array, legs: type[LegModel]) -> tuple[Array, Array]:
        """Each leg's origin and its target as a leg model takes them, with a planet on its conic of that time."""
        zero, mu = self.rules.window[0], self.rules.body.mu
        if not self.planets:
            described = self.objects.described if legs is self.legs else describer(legs)(self.timed, mu)
            return described[:-1], described[1:]
        origins = touching(self.timed[:-1], self.planets[:-1], zero, departure, mu)
        targets = touching(self.timed[1:], self.planets[1:], zero, arrival, mu)
        return describer(legs)(origins, mu), describer(legs)(targets, mu)

    @functools.cached_property
    def lowest_periapsis(self) -> float:
        return float(self.timed[:, 0].min())

    @property
    def speed(self) -> float:
        """On a circle at that radius."""
        return math.sqrt(self.rules.body.mu / self.lowest_periapsis)

    @functools.cached_property
    def may_wait(self) -> bool:
        is_asked = self.rules.initial_wait or self.rules.stay[0] < self.rules.stay[1]
        return bool(is_asked or np.diff(self.waits).any())

    @functools.cached_property
    def winds(self) -> bool:
        """Whether a leg may make a whole revolution."""
        return self.legs.winds and self.rules.max_revolutions != 0 and self._has_time_for_a_lap

    @property
    def may_lap(self) -> bool:
        """Whether a Lambert arc may come near a whole number of revolutions."""
        return self.objects.are_exact and self._has_time_for_a_lap

    @functools.cached_property
    def _has_time_for_a_lap(self) -> bool:
        return self.rules.flight_time[1] >= period(self.lowest_periapsis / 2, self.rules.body.mu)

    def slack(self) -> float:
        """Raises `InfeasibleError` if there is none."""
        return slack_of(self.rules, len(self.waits), self.waits[:, 0].sum())

    def faults(self, departure: Array, arrival: Array) -> Iterator[str]:
        """Of a schedule, whatever flies it."""
        (shortest, longest), slack = self.rules.flight_time, _SLACK * self.rules.flight_time[1]
        flights, waits = arrival - departure, departure - np.r_[0, arrival[:-1]]
        breaches = {
            "is outside flight_time": (flights < shortest - slack) | (flights > longest + slack),
            "follows a wait that is not allowed": (waits < self.waits[:, 0] - slack)
            | (waits > self.waits[:, 1] + slack),
            "ends after the window": arrival > span_of(self.rules) + slack,
        }
        if self.objects.have_windows:
            opens, closes = self.objects.windows[1:].T
            breaches["arrives when that object cannot be visited"] = (arrival < opens - slack) | (
                arrival > closes + slack
            )
        for what, legs in breaches.items():
            if legs.any():
                yield f"the leg to {self.names[legs.argmax() + 1]} {what}."
