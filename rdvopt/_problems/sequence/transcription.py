"""Legs in a model."""

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Expression
from rdvopt._models.legs import period, pricer, smooth_pricer
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import floor_of
from rdvopt._problems.sequence.pricing import Pricing
from rdvopt._problems.sequence.vehicle import MassBudget, Vehicle

_CLOSE = 30  # body radii; targets that come nearer have their arcs kept above the ground by a constraint
_MARGIN = 2e-7  # of the least radius, for the tolerance on that constraint; none where a target is that low
_SHORT_OF_A_LAP = 1e-5  # radians


def labels(legs: int) -> list[str]:
    return [f"leg {leg + 1}" for leg in range(legs)]


def is_close(chain: Chain) -> bool:
    return chain.lowest_periapsis < _CLOSE * floor_of(chain.rules) and not chain.objects.are_under_j2


def least_radius(chain: Chain) -> float:
    floor = floor_of(chain.rules)
    return floor * (1 + _MARGIN * (chain.lowest_periapsis > floor * (1 + 2 * _MARGIN)))


def write_legs(
    model: Model,
    chain: Chain,
    ends: tuple[Expression, Expression],
    departure: Expression,
    flight_time: Expression,
    has_a_floor: bool = False,
) -> Expression:
    """A row of `Leg`'s numbers for each. The model has the parameters `mu` and `radius`."""
    rules, legs = chain.rules, departure.numel()
    route = model.choice("route", np.zeros(legs))
    inputs = *ends, departure, flight_time, model["mu"], route
    if chain.objects.are_exact:
        side = model.choice("lap_side", np.zeros(legs)) if chain.may_lap else 0
        kernel, stops = smooth_pricer(chain.winds, chain.objects.arc_rules), float(rules.encounter == "rendezvous")
        priced = model.apply("legs", kernel, *inputs, side, stops, algebraic=False)
        if chain.may_lap and rules.max_revolutions is not None:
            is_on_its_last_lap = (side < 0) * (route >= 2 * rules.max_revolutions - 1)
            sines = casadi.if_else(is_on_its_last_lap, priced[:, 7], -1)
            model.subject_to("short_of_a_lap", sines <= -_SHORT_OF_A_LAP, scale=1, labels=labels(legs))
    else:
        priced = model.apply("legs", pricer(chain.legs, chain.winds), *inputs, algebraic=chain.legs.algebraic)
    if has_a_floor or is_close(chain):
        floor = model["radius"]
        model.subject_to("above_ground", priced[:, 6] >= floor, scale=floor / 100, labels=labels(legs))
    return priced[:, :7]


def prices_of(
    pricing: Pricing,
    origins: list[int],
    targets: list[int],
    legs: Expression,
    departure: Expression,
    arrival: Expression,
) -> Expression:
    facts = [casadi.SX(casadi.DM(row)) for row in pricing.facts]
    return casadi.vertcat(
        *(
            pricing.formula(legs[leg], departure[leg], arrival[leg], facts[origin], facts[target])
            for leg, (origin, target) in enumerate(zip(origins, targets, strict=True))
        )
    )


def keep_to_windows(
    model: Model, arrival: Expression, windows: np.ndarray, names: list[str], scale: Expression
) -> None:
    for name, column, sign in (("not_before", 0, -1), ("not_after", 1, 1)):
        if limited := np.flatnonzero(np.isfinite(windows[:, column])).tolist():
            relation = sign * (arrival[limited] - windows[limited, column]) <= 0
            model.subject_to(name, relation, scale=scale, labels=[names[each] for each in limited])


def keep_to_the_tank(model: Model, vehicle: Vehicle, budgets: list[MassBudget]) -> None:
    propellant = model.output("total_propellant", casadi.vertcat(*(each.propellant for each in budgets)))
    if vehicle.max_propellant < np.inf and not propellant.is_constant():
        model.subject_to("max_propellant", propellant <= vehicle.max_propellant, scale=vehicle.max_propellant)


def time_scale_of(chain: Chain) -> float:
    """A change in a date that matters. Under J2 that is days, unless the objects' elements osculate."""
    lap, objects = period(chain.lowest_periapsis, chain.rules.body.mu), chain.objects
    is_smooth = objects.are_under_j2 and chain.rules.target_motion != "secular"
    return min(chain.rules.flight_time[1], 30 * lap if is_smooth else lap if objects.are_under_j2 else lap / 6) / 2
