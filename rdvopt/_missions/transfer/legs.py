"""A leg between two objects under J2, as a transfer of many burns. It takes and gives plain data, to run anywhere."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.burns import Burns
from rdvopt._missions.retargeting import retargeted
from rdvopt._missions.transfer.laps import Drift
from rdvopt._missions.transfer.long_legs import best_transfer
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transfer import MISS, Transfer
from rdvopt._models.bodies import Body
from rdvopt._models.dynamics import propagator
from rdvopt._models.elements import Elements
from rdvopt._models.local_frames import rtn_axes
from rdvopt._models.mean_elements import under_j2

_MARGIN = 2e-5  # of a floor, for the last touch to the burns
_PER_REVOLUTION, _INSTANT = 48, 1e-3  # samples of a flight; and seconds before a burn, for one more
_TOUCH = 0.02  # of the delta-v


class Crossing(NamedTuple):
    """What a leg has to do."""

    body: Body
    start: Array
    target: Array
    span: float
    rules: Rules

    def making(self, burns: Burns) -> Transfer:
        return Transfer(propagator(under_j2(self.body)), "1", self.start, self.target, self.span, burns)


class Flown(NamedTuple):
    """A leg's burns, and what came of flying them afresh."""

    burns: Burns
    """Their times count from the departure."""
    local: Array
    """The same in radial, along-track and normal axes."""
    misses: Array
    least_radius: float
    revolutions: int
    fault: str | None


def solved(crossing: Crossing, estimate: Drift) -> Flown:
    coast, rules = crossing.making(Burns.of()), crossing.rules
    if estimate.cost < 1e-3 * math.hypot(*crossing.start[3:]) and coast.hits:
        return checked(crossing, coast.burns)
    best = None
    for drift, margin in ((estimate, _MARGIN), (None, 20 * _MARGIN)):
        ends = np.linalg.norm([crossing.start[:3], crossing.target[:3]], axis=1).min()
        floors = {"floor": min(rules.floor * (1 + margin), ends), "min_periapsis": rules.min_periapsis * (1 + margin)}
        if found := best_transfer(coast, rules._replace(**floors), drift):
            best = checked(crossing, _on_target(crossing, found.burns.merged(-1, 1e-7)))
            if not best.fault:
                break
    return best or checked(crossing, Burns.of())._replace(fault="cannot be flown: no burns were found for it")


def _on_target(crossing: Crossing, burns: Burns) -> Burns:
    """They are so near already that one Jacobian serves."""
    transfer, end = crossing.making(burns), np.array([crossing.span])
    weights = np.repeat(1 / np.linalg.norm(crossing.target.reshape(2, 3), axis=1), 3) * math.hypot(*crossing.target[3:])
    jacobian = weights[:, np.newaxis] * transfer.flown(end).jacobian[0, :, 6 + len(burns.times) :]
    if not np.isfinite(jacobian).all():
        return burns

    def miss(trial: Burns) -> tuple[Array, Array]:
        return weights * (transfer.making(trial).states(end)[0] - crossing.target), jacobian

    return retargeted(burns, miss, most=_TOUCH, rank=1e-8, rounds=4)


def _least_radius(times: Array, states: Array) -> float:
    from scipy.interpolate import CubicHermiteSpline

    radii = np.linalg.norm(states[:, :3], axis=1)
    spline = CubicHermiteSpline(times, radii, np.vecdot(states[:, :3], states[:, 3:]) / radii)
    turns = spline.derivative().roots(extrapolate=False)
    return float(min(radii.min(), spline(turns[np.isfinite(turns)]).min(initial=np.inf)))


@np.errstate(all="ignore")
def checked(crossing: Crossing, burns: Burns) -> Flown:
    finer = propagator(under_j2(crossing.body, 1e-14))
    transfer, rules = replace(crossing.making(burns), motion=finer), crossing.rules
    evenly = np.linspace(0, crossing.span, int(_PER_REVOLUTION * (transfer.revolutions + 2)))
    times = np.unique(np.r_[evenly, burns.times, burns.times - _INSTANT].clip(0, crossing.span))
    states = transfer.states(times)
    if not np.isfinite(states).all():
        return Flown(burns, burns.vectors, np.full(2, 1e300), 0.0, 0, "passes through the body")
    misses = np.linalg.norm((states[-1] - crossing.target).reshape(2, 3), axis=1)
    at_burns = states[np.searchsorted(times, burns.times.clip(0, crossing.span))]
    sides = np.vstack([crossing.start, at_burns, at_burns - np.pad(burns.vectors, ((0, 0), (3, 0)))])
    periapsis = float(Elements.from_state(sides[:, :3], sides[:, 3:], crossing.body.mu).periapsis_radius.min())
    lowest = _least_radius(times, states)
    faults = {
        f"misses its target by {misses[0]:.3g} m": (
            misses > MISS * np.linalg.norm(transfer.target.reshape(2, 3), axis=1)
        ).any(),
        "passes through the body": lowest < crossing.body.radius,
        "goes below min_altitude": lowest < rules.floor,
        "has a periapsis below min_periapsis_radius": periapsis < rules.min_periapsis,
        f"takes more than {rules.most_burns} burns": len(burns.times) > (rules.most_burns or np.inf),
        "has a burn outside its times": burns.outside(0, crossing.span) is not None,
    }
    fault = next((what for what, is_broken in faults.items() if is_broken), None)
    before = sides[len(at_burns) + 1 :]
    local = (
        np.einsum("kij,kj->ki", rtn_axes(before[:, :3], before[:, 3:]), burns.vectors) if len(before) else burns.vectors
    )
    return Flown(burns, local, misses, lowest, int(transfer.revolutions), fault)
