"""From a schedule to the whole plan, flown leg by leg with Kepler's equation and not Lambert's."""

import math
from typing import Any

import casadi
import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.design import Values
from rdvopt._framework.plan import Check
from rdvopt._models.elements import Elements
from rdvopt._models.kepler import coast
from rdvopt._models.legs import LambertLegs, describer, pricer, routes_for
from rdvopt._native.kernel import kernel
from rdvopt._problems.sequence import timing
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import span_of
from rdvopt._problems.sequence.plan import SequencePlan

_MISS = 1e-7  # of the distance from the body, and of the speed
_DOUBTFUL = 0.25  # the error in a leg beyond which an approximation is out of its range
_SINGULAR = 10  # times the exact cost, and the orbital speed too


@kernel(origin=6, target=6, leaving=3, arriving=3)
def _misses(origin: Any, target: Any, departure: Any, arrival: Any, leaving: Any, arriving: Any, mu: Any) -> Any:
    """In position and in velocity, and the larger of the two as a share of its own size."""
    position, velocity = coast(origin[:3], origin[3:], departure, mu)
    position, velocity = coast(position, velocity + leaving, arrival - departure, mu)
    wanted = coast(target[:3], target[3:], arrival, mu)
    misses = casadi.norm_2(position - wanted[0]), casadi.norm_2(velocity + arriving - wanted[1])
    return casadi.vertcat(*misses, misses[0] / casadi.norm_2(position) + misses[1] / casadi.norm_2(velocity))


def plan(chain: Chain, values: Values, was_searched: bool) -> SequencePlan:
    departure, arrival = np.atleast_1d(values["departure"]), np.atleast_1d(values["arrival"])
    priced, routes = values["arcs"], values["route"]
    names, mu = chain.names, chain.rules.body.mu
    fault = None
    warnings: list[str] = []
    exact, states = priced, chain.described
    if chain.legs is not LambertLegs:
        states = describer(LambertLegs)(chain.timed, mu)
        exact, routes = _exact_legs(chain, states, departure, arrival)
        warnings, fault = _about_the_approximation(chain, priced, exact)
    if was_searched and chain.winds and timing.grid_for(chain, span_of(chain.rules)).coarse:
        warnings.append("The window holds too many orbits for a fine search, so a better schedule may exist.")

    misses = _misses(states[:-1], states[1:], departure, arrival, exact[:, :3], exact[:, 3:6], mu).max(axis=0).tolist()
    if not misses[2] <= _MISS:
        fault = fault or f"a leg misses its target by {misses[0]:.3g} m."
    if exact[:, 6].min() < chain.rules.body.radius * (1 - 1e-6):
        fault = fault or f"the leg to {names[exact[:, 6].argmin() + 1]} passes through the body."
    method = "each leg flown in two-body motion" if exact is priced else "these times flown on Lambert arcs"

    flyby = chain.rules.encounter == "flyby"
    leaves, arrives = departure.tolist(), arrival.tolist()
    sizes = np.atleast_1d(values["delta_v"]).tolist()
    spent = [*sizes, 0.0] if flyby else [a + b for a, b in zip([0.0, *sizes[1::2]], [*sizes[::2], 0.0], strict=True)]
    times = leaves if flyby else [time for leg in zip(leaves, arrives, strict=True) for time in leg]
    rows = zip(names, [0.0, *arrives], [*leaves, None], [0, *routes.tolist()], spent, strict=True)
    fields = {
        "delta_v": math.fsum(sizes),
        "exact_delta_v": math.fsum(sizes) if exact is priced else _total(exact, flyby),
        "visits": [
            {"name": name, "time": time, "departure": leaving, "revolutions": math.ceil(route / 2), "delta_v": cost}
            for name, time, leaving, route, cost in rows
        ],
        "burns": [
            {"spacecraft": "1", "time": time, "delta_v": burn, "frame": chain.legs.frame}
            for time, burn in zip(times, np.reshape(values["burns"], (-1, 3)).tolist(), strict=True)
        ],
        "check": Check(passed=not fault, method=method, position_miss=misses[0], velocity_miss=misses[1], fault=fault),
        "warnings": warnings,
    }
    return SequencePlan.model_validate(fields)


def _exact_legs(chain: Chain, states: Array, departure: Array, arrival: Array) -> tuple[Array, Array]:
    """The cheapest Lambert arc for each leg that clears the body, as a row of `Leg`'s numbers, and its route."""
    mu, flight_time = chain.rules.body.mu, arrival - departure
    routes = routes_for(chain.timed, flight_time, mu, chain.rules.max_revolutions)
    ends = states[:-1, np.newaxis], states[1:, np.newaxis]
    times = departure[:, np.newaxis], flight_time[:, np.newaxis] + 0 * routes
    arcs = pricer(LambertLegs, bool(np.nanmax(routes)))(*ends, *times, mu, routes)
    costs = np.linalg.norm(arcs[:2], axis=-1).sum(axis=0) + 1e9 * (arcs.lowest_radius < chain.rules.body.radius)
    best = np.arange(len(routes)), np.nan_to_num(costs, nan=np.inf).argmin(axis=1)
    return np.column_stack([part[best] for part in arcs]), routes[best]


def _total(legs: Array, flyby: bool) -> float:
    burns = legs[:, :3] + np.vstack([np.zeros(3), legs[:-1, 3:6]]) if flyby else legs[:, :6].reshape(-1, 3)
    return float(np.linalg.norm(burns, axis=1).sum())


def _about_the_approximation(chain: Chain, priced: Array, exact: Array) -> tuple[list[str], str | None]:
    """Warnings, and a fault if the model has broken down."""
    warnings, fault = [], None
    model = chain.legs()
    ours, theirs = (np.linalg.norm(legs[:, :6].reshape(-1, 2, 3), axis=2).sum(axis=1) for legs in (priced, exact))
    speed = math.sqrt(chain.rules.body.mu / chain.lowest_periapsis)
    for leg, (approximate, true) in enumerate(zip(ours.tolist(), theirs.tolist(), strict=True)):
        where = f"the leg to {chain.names[leg + 1]}"
        costs = f"it gives {approximate:.5g} m/s, and Lambert {true:.5g} m/s"
        doubt = model.doubts(*(Elements(*row[:6]) for row in chain.timed[leg : leg + 2].tolist()))
        if approximate > _SINGULAR * max(true, speed):
            fault = (
                f'the {model._name} model is singular on {where}: {costs}. Change flight_time, or use legs = "lambert".'
            )
        elif doubt or abs(approximate - true) > _DOUBTFUL * true + 1e-6 * speed:
            warnings.append(
                f"The {model._name} model is out of its range on {where}{f' ({doubt})' if doubt else ''}: {costs}."
            )
    return warnings, fault
