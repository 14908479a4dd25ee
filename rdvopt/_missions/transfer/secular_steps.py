"""The formulas of the secular model: mean orbits that J2 turns steadily, and burns placed by the angle swept.

A state is the equinoctial elements and then the time. `oblateness` is J2 times the square of the body's radius.
"""

import math
from typing import Any

import casadi

from rdvopt._arrays import Expression
from rdvopt._models.drifting import turned
from rdvopt._models.equinoctial import elements_of, state_of
from rdvopt._models.kepler import coast
from rdvopt._models.local_frames import rtn_axes
from rdvopt._models.mean_elements import mean_less_true
from rdvopt._models.secular import Rates, rates_from
from rdvopt._native.kernel import fused_kernel

LONGITUDE, TIME = 5, 6
_AXES = casadi.vec(casadi.DM.eye(3))
_ROUND = 1e-8  # an eccentricity that takes the corner off a circle's periapsis


@fused_kernel(state=7, burn=3)
def step(state: Any, sweep: Any, burn: Any, mu: Any, oblateness: Any) -> Any:
    """A coast through an angle of true anomaly, and then a burn in radial, along-track and normal axes.

    Gives the state, the coast's least radius, and the burn in the elements' axes.
    """
    before = _swept(state, sweep, mu, oblateness)
    after, vector = _burnt(before, burn, mu)
    return after, casadi.fmin(_lowest(state, sweep), _radius(before)), vector


@fused_kernel(state=7)
def finish(state: Any, time: Any, mu: Any, oblateness: Any) -> Any:
    """The last coast. Gives ln a, f, g, h, k and the mean longitude at its end, and its least radius before that."""
    f, g, duration = state[1], state[2], time - state[TIME]
    rates = _rates(state, mu, oblateness)
    swept = mean_less_true(f, g, state[LONGITUDE]) + rates.mean_anomaly * duration
    end = _turned(state, swept, rates, duration)
    return casadi.vertcat(end[0] - casadi.log(1 - f**2 - g**2), end[1:6]), _lowest(state, swept)


@fused_kernel(state=7)
def sway(state: Any, sweep: Any, mu: Any, oblateness: Any) -> Any:
    """For a burn after a coast: the change in the first state that has the same effect as each m/s; and its time."""
    burn, there = casadi.SX.sym("burn", 3), _swept(state, sweep, mu, oblateness)
    back = _swept(_burnt(there, burn, mu)[0], -sweep, mu, oblateness)
    return casadi.substitute(casadi.jtimes(back, burn, casadi.DM.eye(3)), burn, casadi.DM.zeros(3)), there[TIME]


@fused_kernel(state=7)
def state_at(state: Any, time: Any, mu: Any, oblateness: Any) -> Any:
    """Position and velocity in the elements' axes, after a coast until a time."""
    duration, rates = time - state[TIME], _rates(state, mu, oblateness)
    turned = state_of(_turned(state, 0, rates, duration)[:6], _AXES, mu)
    return casadi.vertcat(*coast(turned[:3], turned[3:], duration * rates.mean_anomaly / _mean_motion(state, mu), mu))


def _mean_motion(state: Expression, mu: Expression) -> Expression:
    return casadi.sqrt(mu * ((1 - casadi.sumsqr(state[1:3])) / casadi.exp(state[0])) ** 3)


def _rates(state: Expression, mu: Expression, oblateness: Expression) -> Rates:
    tilt, roundness = casadi.sumsqr(state[3:5]), casadi.sqrt(1 - casadi.sumsqr(state[1:3]))
    return rates_from(
        _mean_motion(state, mu), oblateness * casadi.exp(-2 * state[0]), roundness, (1 - tilt) / (1 + tilt)
    )


def _swept(state: Expression, sweep: Expression, mu: Expression, oblateness: Expression) -> Expression:
    f, g, longitude, rates = state[1], state[2], state[LONGITUDE], _rates(state, mu, oblateness)
    mean_sweep = sweep + mean_less_true(f, g, longitude + sweep) - mean_less_true(f, g, longitude)
    return _turned(state, sweep, rates, mean_sweep / rates.mean_anomaly)


def _turned(state: Expression, sweep: Expression, rates: Rates, duration: Expression) -> Expression:
    node = rates.raan * duration
    periapsis = node + rates.argument_of_periapsis * duration
    return casadi.vertcat(
        state[0],
        turned(state[1:3], periapsis),
        turned(state[3:5], node),
        state[LONGITUDE] + sweep + periapsis,
        state[TIME] + duration,
    )


def _burnt(state: Expression, burn: Expression, mu: Expression) -> tuple[Expression, Expression]:
    before = state_of(state[:6], _AXES, mu)
    vector = rtn_axes(before[:3], before[3:]).T @ burn
    after = elements_of(before + casadi.vertcat(0, 0, 0, vector), _AXES, mu)
    laps = casadi.floor((state[LONGITUDE] - after[LONGITUDE]) / math.tau + 0.5)
    return casadi.vertcat(after[:5], after[LONGITUDE] + math.tau * laps, state[TIME]), vector


def _radius(state: Expression) -> Expression:
    return casadi.exp(state[0]) / (
        1 + state[1] * casadi.cos(state[LONGITUDE]) + state[2] * casadi.sin(state[LONGITUDE])
    )


def _lowest(state: Expression, sweep: Expression) -> Expression:
    """The periapsis if the coast passes it, and otherwise the radius at its start."""
    anomaly = (state[LONGITUDE] - casadi.atan2(state[2], state[1])) / math.tau
    passes = casadi.floor(anomaly + sweep / math.tau) > casadi.floor(anomaly)
    e = casadi.sqrt(casadi.sumsqr(state[1:3]) + _ROUND**2) - _ROUND
    return casadi.if_else(passes, casadi.exp(state[0]) / (1 + e), _radius(state))
