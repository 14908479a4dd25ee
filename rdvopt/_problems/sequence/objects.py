"""A catalogue as a problem's searches see it: arrays, and what a leg between two of its rows costs."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import casadi
import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError, within
from rdvopt._missions.targets import Targets
from rdvopt._models import drifting
from rdvopt._models.catalog import Catalog, motions_in, planets_in
from rdvopt._models.dynamics import own_equator
from rdvopt._models.j2_legs import J2Legs
from rdvopt._models.legs import ArcRules, LambertLegs, LegModel, describer, kernel_type, lambert_legs, pricer
from rdvopt._models.mean_elements import under_j2
from rdvopt._models.provenance import provenance_in
from rdvopt._native.kernel import Kernel
from rdvopt._problems.sequence.flown_legs import FlownLegs
from rdvopt._problems.sequence.itinerary import (
    Itinerary,
    floor_of,
    ground_of,
    rules_for_legs,
    span_of,
    timed_and_clear,
)
from rdvopt._problems.sequence.pricing import Pricing, rows_named

_SENSES = {None: 0, "prograde": 1, "retrograde": -1}


@dataclass(frozen=True, eq=False)
class Objects:
    rules: Itinerary
    catalog: Catalog
    timed: Array
    """A row of elements and their time for each."""
    whole: tuple[Self, list[int]] | None = None
    """Those that these were chosen from, and their rows there. What is dear to work out is shared with them."""

    @classmethod
    def of(cls, rules: Itinerary, catalog: Catalog, field: str) -> Self:
        objects = cls(rules, catalog, timed_and_clear(rules, catalog, field))
        if objects.are_under_j2:
            try:
                objects._require_a_drift()
            except InputError as error:
                raise within(field, error) from None
        for name in rules.visit_windows:
            try:
                catalog.index(name)
            except InputError as error:
                raise InputError(f"visit_windows: {error}") from None
        return objects

    def _require_a_drift(self) -> None:
        if planets_in(self.catalog) or (self.timed[:, 1] >= 1).any():
            raise InputError('legs = "j2" is for closed orbits about a planet.')
        if (
            any(each.in_eme2000 for each in provenance_in(self.catalog))
            and own_equator(under_j2(self.rules.body)) is not None
        ):
            raise InputError("a file's axes are the Earth's. For j2 legs, give elements about the body's own equator.")
        self.targets.require_known()

    def __len__(self) -> int:
        return len(self.timed)

    def chosen(self, rows: Sequence[int], rules: Itinerary | None = None) -> "Objects":
        return Objects(rules or self.rules, self.catalog[list(rows)], self.timed[list(rows)], (self, list(rows)))

    @functools.cached_property
    def arc_rules(self) -> ArcRules:
        rules, allowance = self.rules, None
        if rules.min_periapsis_radius:
            allowance = max(ground_of(rules) - rules.min_periapsis_radius, 0.0)
        return ArcRules(_SENSES.get(rules.direction, 0), allowance)

    @property
    def arcs(self) -> type[LambertLegs]:
        """The Lambert arcs that the rules allow."""
        return lambert_legs(self.arc_rules)

    @property
    def legs(self) -> type[LegModel]:
        return self.arcs if self.are_exact else self.rules.legs

    @property
    def are_exact(self) -> bool:
        return self.rules.legs is LambertLegs

    @property
    def are_under_j2(self) -> bool:
        return issubclass(self.rules.legs, J2Legs)

    @functools.cached_property
    def described(self) -> Array:
        """As the leg model takes them."""
        return self.targets.described if self.are_under_j2 else describer(self.legs)(self.timed, self.rules.body.mu)

    @functools.cached_property
    def smoothed(self) -> Array:
        """For a grid of times, which would only be misled by what changes within a revolution."""
        if not self.are_under_j2:
            return self.described
        return np.where(np.arange(drifting.COLUMNS) == drifting.RIPPLE, 0, self.described)

    @functools.cached_property
    def targets(self) -> Targets:
        rules, is_secular = self.rules, self.rules.target_motion == "secular"
        if self._shares_its_motion:
            assert self.whole is not None
            return self.whole[0].targets.chosen(self.whole[1])
        motions = motions_in(self.catalog) if motions_in(self.catalog) and not is_secular else [None] * len(self)
        return Targets(self.catalog.names, self.timed, motions, rules.body, rules.window, is_secular, floor_of(rules))

    @functools.cached_property
    def flown(self) -> FlownLegs:
        if self._shares_its_motion:
            assert self.whole is not None
            return self.whole[0].flown
        return FlownLegs(self.rules.body, rules_for_legs(self.rules))

    @property
    def _shares_its_motion(self) -> bool:
        fields = ("body", "window", "target_motion", "min_altitude", "min_periapsis_radius", "burns")
        theirs = self.whole and self.whole[0].rules
        return bool(theirs) and all(getattr(self.rules, each) == getattr(theirs, each) for each in fields)

    @functools.cached_property
    def pricing(self) -> Pricing | None:
        whole = self.whole and self.whole[0].pricing
        if whole and self.whole:
            return whole.chosen(self.whole[1])
        return Pricing.of(self.rules.price_of_leg, self.catalog)

    @functools.cached_property
    def windows(self) -> Array:
        """For each, the earliest arrival and the latest; infinite where there is no limit."""
        rules, zero = self.rules, self.rules.window[0]
        windows = np.tile([-math.inf, math.inf], (len(self), 1))
        if self.whole and self.whole[0].rules is rules:
            return self.whole[0].windows[self.whole[1]]
        for name, ends in rules.visit_windows.items():
            windows[rows_named(self.catalog, name)] = [
                each - zero if each.dated == zero.dated else each.seconds for each in ends
            ]
        if self.are_under_j2:
            windows[:, 1] = np.minimum(windows[:, 1], self.targets.lifetimes - min(rules.stay[1], span_of(rules) / 4))
        elif rules.min_periapsis_radius:
            windows[self.timed[:, 0] < rules.min_periapsis_radius, 1] = -1.0
        return windows

    @functools.cached_property
    def have_windows(self) -> bool:
        is_possible = self.rules.visit_windows or self.are_under_j2 or self.rules.min_periapsis_radius
        return bool(is_possible and np.isfinite(self.windows).any())

    def estimates(self, origins: Any, targets: Any, departure: Any, arrival: Any, has_ripple: bool) -> Array:
        """Under J2, of the delta-v of legs between some rows."""
        described, mu = self.described if has_ripple else self.smoothed, self.rules.body.mu
        legs = pricer(self.legs, False)(described[origins], described[targets], departure, arrival - departure, mu, 0)
        return np.linalg.norm(legs[:2], axis=-1).sum(axis=0)

    def surcharges(self, origins: Any, targets: Any, delta_v: Array, departure: Any, arrival: Any) -> Any:
        """What legs between some rows cost beyond their delta-v. Infinite for one that arrives outside a window."""
        extra: Any = 0.0
        if pricing := self.pricing:
            extra = (
                pricing.formula(delta_v, departure, arrival, pricing.facts[origins], pricing.facts[targets]) - delta_v
            )
        if self.have_windows:
            opens, closes = np.moveaxis(self.windows[targets], -1, 0)
            extra = np.where((arrival >= opens - 1e-6) & (arrival <= closes + 1e-6), extra, np.inf)
        return extra

    def leg_kernel(self, winding: bool, is_priced: bool = True) -> tuple[Kernel, Array]:
        """What a rendezvous leg costs, as `_leg_cost` has it; and the objects as that takes them."""
        pricing = self.pricing if is_priced else None
        rows = np.hstack([self.smoothed, pricing.facts]) if pricing else self.smoothed
        return _leg_cost(self.legs, winding, pricing and pricing.formula, self.smoothed.shape[1], rows.shape[1]), rows


@functools.lru_cache(maxsize=16)
def _leg_cost(kind: type[LegModel], winding: bool, formula: Kernel | None, own: int, width: int) -> Kernel:
    def leg_cost(origin: Any, target: Any, departure: Any, flight_time: Any, route: Any, mu: Any, floor: Any) -> Any:
        leg = pricer(kind, winding)(origin[:own], target[:own], departure, flight_time, mu, route)
        cost = casadi.norm_2(leg.departure) + casadi.norm_2(leg.arrival)
        if formula:
            cost = formula(cost, departure, departure + flight_time, origin[own:], target[own:])
        return casadi.if_else(casadi.logic_and(leg.lowest_radius >= floor, cost < math.inf), cost, math.inf)

    return (Kernel if formula else kernel_type(kind))(leg_cost, origin=width, target=width)
