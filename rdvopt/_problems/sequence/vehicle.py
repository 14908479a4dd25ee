"""A spacecraft's mass from visit to visit, for numbers or for symbols."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Vehicle(NamedTuple):
    exhaust_velocity: float
    known_mass: float
    is_known_at_launch: bool
    """Or else it is the dry mass, after the last visit."""
    mass_per_visit: float
    max_propellant: float

    def masses(self, legs: Sequence[Any], leaves_at_first: bool) -> list[Any]:
        """At the start of each leg, from their delta-v; and last, after the last visit."""
        ratios = [math.e ** (each / self.exhaust_velocity) for each in legs]
        left = self.mass_per_visit
        if self.is_known_at_launch:
            first = self.known_mass - left * leaves_at_first
            return list(itertools.accumulate(ratios, lambda mass, ratio: mass / ratio - left, initial=first))
        backward = itertools.accumulate(
            ratios[::-1], lambda mass, ratio: (mass + left) * ratio, initial=self.known_mass
        )
        return list(backward)[::-1]

    def budget(self, legs: Sequence[Any], leaves_at_first: bool) -> "MassBudget":
        masses = self.masses(legs, leaves_at_first)
        launch = masses[0] + self.mass_per_visit * leaves_at_first
        return MassBudget(launch, masses[0] - masses[-1] - self.mass_per_visit * len(legs), masses[-1])

    def fault(self, budget: "MassBudget") -> str | None:
        if budget.propellant > self.max_propellant * (1 + 1e-6):
            return f"it takes {budget.propellant:.6g} kg of propellant, which is more than max_propellant."
        return None if budget.final_mass > 0 else "it leaves behind more mass than it has."


class MassBudget(NamedTuple):
    launch_mass: Any
    propellant: Any
    final_mass: Any
