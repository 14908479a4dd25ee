"""From a schedule to the whole plan, whose burns are flown with Kepler's equation and not Lambert's."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import casadi
import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.design import Values
from rdvopt._framework.flying import was_changed
from rdvopt._framework.plan import Check, Optimum, Plan, with_fault
from rdvopt._missions import misfits
from rdvopt._missions.burns import Burns
from rdvopt._models.arcs import Ends, lowest_radius
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.kepler import coast
from rdvopt._models.legs import period
from rdvopt._native.kernel import kernel
from rdvopt._problems.sequence import approximation, j2_flight, timing
from rdvopt._problems.sequence.calibration import AGREED
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.costing import costed
from rdvopt._problems.sequence.itinerary import ground_of, span_of
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.plan import SequencePlan

_MISS = 1e-7  # of the distance from the body, and of the speed
_MOST_LAPS_UNDER_J2 = 300


_Plan = TypeVar("_Plan", bound=Plan)


class Modelled(NamedTuple):
    """What a model says of some legs."""

    departure: Array
    arrival: Array
    arcs: Array
    burns: Array
    is_amended: bool


class _Flown(NamedTuple):
    """For each leg."""

    state: Any  # on arrival, before any burn
    position_miss: Any
    velocity_miss: Any
    relative_miss: Any
    revolutions: Any
    lowest_radius: Any
    periapsis: Any
    spin: Any  # the angular momentum about z


@kernel(state=6, target=6, leaving=3, arriving=3)
def _leg(
    state: Any, since: Any, target: Any, departure: Any, arrival: Any, leaving: Any, arriving: Any, mu: Any
) -> Any:
    """From a state that holds at the time `since`."""
    start, first = coast(state[:3], state[3:], departure - since, mu)
    first += leaving
    end, second = coast(start, first, arrival - departure, mu)
    wanted = coast(target[:3], target[3:], arrival, mu)
    misses = casadi.norm_2(end - wanted[0]), casadi.norm_2(second + arriving - wanted[1])
    inverse_axis = casadi.fmax(2 / casadi.norm_2(start) - casadi.sumsqr(first) / mu, 0)
    laps = casadi.floor((arrival - departure) * casadi.sqrt(mu * inverse_axis**3) / math.tau + 1e-8)
    shares = casadi.vertcat(misses[0] / casadi.norm_2(end), misses[1] / casadi.norm_2(second))
    lowest, periapsis = (lowest_radius(Ends(start, first, end, second), mu, winds) for winds in (laps, 1))
    return _Flown(
        casadi.vertcat(end, second),
        misses[0],
        misses[1],
        shares,
        laps,
        lowest,
        periapsis,
        casadi.cross(start, first)[2],
    )


def plan(chain: Chain, values: Values, was_searched: bool) -> SequencePlan:
    is_flyby = chain.rules.encounter == "flyby"
    departure, arrival = _times_in(chain, values)
    priced = (
        _burns_of(values["arcs"], is_flyby) if was_changed(values, "arcs") else np.reshape(values["burns"], (-1, 3))
    )
    modelled = Modelled(departure, arrival, values["arcs"], priced, Optimum.of(values).is_amended)
    return with_no_changed_estimate(plan_of(chain, modelled, was_searched), chain.objects, values)


def with_no_changed_estimate(found: _Plan, objects: Objects, values: Values) -> _Plan:
    is_changed = objects.are_under_j2 and was_changed(values, "arcs", "burns")
    return with_fault(found, "the model's burns are an estimate, and a change to them cannot be flown." * is_changed)


def plan_of(
    chain: Chain, modelled: Modelled, was_searched: bool = False, leaves_at_first: bool = False
) -> SequencePlan:
    departure, arrival, arcs, priced, is_amended = modelled
    legs = np.linalg.norm(priced, axis=1).reshape(len(departure), -1).sum(axis=1)
    if not chain.objects.are_under_j2:
        found = _on_arcs(chain, departure, arrival, priced, arcs, was_searched)
        return costed(chain, found, legs.tolist(), leaves_at_first)
    found = j2_flight.plan(chain, departure, arrival, legs)
    flown = [visit.delta_v for visit in found.visits[1:]]
    if is_amended and not np.allclose(flown, legs, AGREED, 1e-3):
        found = with_fault(found, "the model has only an estimate of the legs' costs, which its constraints may hold.")
    return costed(chain, found, flown, leaves_at_first)


def _on_arcs(
    chain: Chain, departure: Array, arrival: Array, priced: Array, arcs: Array, was_searched: bool
) -> SequencePlan:
    rules, is_exact = chain.rules, chain.objects.are_exact
    is_flyby = rules.encounter == "flyby"
    ends = chain.ends_at(departure, arrival, chain.objects.arcs)
    burns, fault = priced, None
    warnings: list[str] = []
    if not is_exact:
        exact = approximation.exact_legs(chain, ends, departure, arrival)
        burns = _burns_of(exact, is_flyby)
        warnings, fault = approximation.appraised(chain, arcs, exact)
    if was_searched and chain.winds and timing.grid_for(chain, span_of(rules)).coarse:
        warnings.append("The window holds too many orbits for a fine search, so a better schedule may exist.")

    flown = _flown(*ends, departure, arrival, burns, is_flyby, rules.body.mu)
    fault = fault or next(_faults(chain, departure, arrival, flown), None)
    times = departure if is_flyby else np.c_[departure, arrival].ravel()
    lowest, j2_miss = float(flown.lowest_radius.min()), None
    if not fault:
        warnings += misfits.about_the_air(
            lowest, rules.body, f"The leg to {_name(chain, flown.lowest_radius.argmin())}"
        )
        if misfits.feels_j2(rules.body, lowest):
            j2_miss, name = _miss_under_j2(chain, np.vstack([ends[0][:1], ends[1]]), arrival, Burns(times, burns))
            warnings += misfits.about_j2(j2_miss, rules.body, name, 'Set legs = "j2".')

    sizes = np.linalg.norm(priced, axis=1).tolist()
    spent = [*sizes, 0.0] if is_flyby else [a + b for a, b in zip([0.0, *sizes[1::2]], [*sizes[::2], 0.0], strict=True)]
    laps = np.nan_to_num(flown.revolutions).tolist()
    rows = zip(chain.names, [0.0, *arrival.tolist()], [*departure.tolist(), None], [0, *laps], spent, strict=True)
    check = Check(
        passed=not fault,
        method=f"{'flown end to end' if is_flyby else 'each leg flown'} in two-body motion",
        position_miss=flown.position_miss.max(),
        velocity_miss=None if is_flyby else flown.velocity_miss.max(),
        fault=fault,
    )
    fields = {
        "delta_v": math.fsum(sizes),
        "exact_delta_v": math.fsum(sizes) if is_exact else Burns(times, burns).delta_v,
        "visits": [
            {"name": name, "time": time, "departure": leaving, "revolutions": revolutions, "delta_v": cost}
            for name, time, leaving, revolutions, cost in rows
        ],
        "burns": [
            {"spacecraft": "1", "time": time, "delta_v": burn, "frame": "inertial"}
            for time, burn in zip(times.tolist(), burns.tolist(), strict=True)
        ],
        "least_altitude": lowest - rules.body.radius,
        "j2_miss": j2_miss,
        "check": check,
        "warnings": warnings,
    }
    return SequencePlan.model_validate(fields)


def _times_in(chain: Chain, values: Values) -> tuple[Array, Array]:
    """Of the departures and the arrivals. A subclass's `fly` may have changed the variables, or the outputs."""
    departure, arrival = np.atleast_1d(values["departure"]), np.atleast_1d(values["arrival"])
    if was_changed(values, "departure", "arrival"):
        return departure, arrival
    if was_changed(values, "flight_time", "wait"):
        arrival = np.cumsum(values.get("wait", chain.waits[:, 0]) + values["flight_time"])
        return arrival - values["flight_time"], arrival
    if was_changed(values, "burn_times"):
        times = np.ravel(values["burn_times"])
        return (times, arrival) if len(times) == len(departure) else (times[::2], times[1::2])
    return departure, arrival


def _burns_of(legs: Array, is_flyby: bool) -> Array:
    return legs[:, :3] + np.vstack([np.zeros(3), legs[:-1, 3:6]]) if is_flyby else legs[:, :6].reshape(-1, 3)


def _flown(
    origins: Array, targets: Array, departure: Array, arrival: Array, burns: Array, is_flyby: bool, mu: float
) -> _Flown:
    """A leg that leaves a rendezvous starts from that object's state, and one after a flyby from the last leg's."""
    if not is_flyby:
        flown = _leg(origins, 0.0, targets, departure, arrival, burns[::2], burns[1::2], mu)
        return flown._replace(relative_miss=flown.relative_miss.sum(axis=1))
    legs, state, since = [], origins[0], 0.0
    for target, leaves, arrives, burn in zip(targets, departure, arrival, burns, strict=True):
        legs.append(leg := _leg(state, since, target, leaves, arrives, burn, 0 * burn, mu))
        state, since = leg.state, arrives
    flown = _Flown(*map(np.array, zip(*legs, strict=True)))
    # Rounding alone grows from leg to leg, as any error does when nothing corrects it.
    return flown._replace(relative_miss=flown.relative_miss[:, 0] / np.arange(1, len(legs) + 1) ** 2)


def _faults(chain: Chain, departure: Array, arrival: Array, flown: _Flown) -> Iterator[str]:
    rules = chain.rules
    most_laps = np.inf if rules.max_revolutions is None else rules.max_revolutions
    floor = ground_of(rules)
    breaches = {
        "misses its target by {miss:.3g} m": ~(flown.relative_miss <= _MISS),
        "passes through the body": flown.lowest_radius < rules.body.radius * (1 - 1e-7),
        "goes below min_altitude": flown.lowest_radius < floor * (1 - 7e-8),
        "has a periapsis below min_periapsis_radius": flown.periapsis < (rules.min_periapsis_radius or 0) * (1 - 7e-8),
        "goes against direction": flown.spin * chain.objects.arc_rules.sense < 0,
        "has more than max_revolutions": flown.revolutions > most_laps,
    }
    for what, legs in breaches.items():
        if legs.any():
            yield f"the leg to {_name(chain, legs.argmax())} {what.format(miss=flown.position_miss[legs.argmax()])}."
    yield from chain.faults(departure, arrival)


def _name(chain: Chain, leg: Any) -> str:
    return chain.names[leg + 1]


def _miss_under_j2(chain: Chain, states: Array, arrival: Array, burns: Burns) -> tuple[float | None, str]:
    """At the last target, or the last within some hundreds of orbits; and its name."""
    body = chain.rules.body
    horizon = _MOST_LAPS_UNDER_J2 * period(chain.lowest_periapsis, body.mu)
    leg = max(int(np.searchsorted(arrival, horizon)) - 1, 0)
    dynamics, is_made = Dynamics(body=body), burns.times < arrival[leg]
    reached = misfits.flown_under_j2(dynamics, states[0], Burns(*(part[is_made] for part in burns)), arrival[[leg]])
    wanted = misfits.flown_under_j2(dynamics, states[leg + 1], Burns.of(), arrival[[leg]])
    miss = float(np.linalg.norm((reached - wanted)[0, :3]))
    return miss if math.isfinite(miss) else None, _name(chain, leg)
