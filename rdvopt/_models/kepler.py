"""Two-body motion on any conic: the one place where Kepler's equation is solved."""

import math
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import PLAIN, plain_vector, positive, scalars, vectors
from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError
from rdvopt._native.elementary import polynomial
from rdvopt._native.kernel import fused_kernel, routine_of
from rdvopt._native.symbols import dense, frozen, has_symbols

_HALVINGS = 4


def _universal(anomaly: Expression, alpha: Expression) -> tuple[Expression, Expression, Expression, Expression]:
    """Battin's U0 to U3, for `alpha` = 1/a: a series at a small part of the anomaly, then the doubling formulas.

    One polynomial thus serves ellipses, parabolas and hyperbolas (up to a hyperbolic anomaly of 50), with no branch.
    """
    part = anomaly * 2.0**-_HALVINGS
    z = alpha * part**2
    u2 = part**2 * polynomial(z, [(-1) ** k / math.factorial(2 * k + 2) for k in range(13)])
    u3 = part**3 * polynomial(z, [(-1) ** k / math.factorial(2 * k + 3) for k in range(13)])
    u0, u1 = 1 - alpha * u2, part - alpha * u3
    for _ in range(_HALVINGS):
        u1, u2, u3 = 2 * u0 * u1, 2 * u1**2, 2 * (u3 + u1 * u2)
        u0 = 1 - alpha * u2
    return u0, u1, u2, u3


def _halley_step(
    anomaly: Expression, radius: Expression, sigma: Expression, alpha: Expression, time: Expression
) -> Expression:
    """Toward the root of Kepler's equation in universal variables, for mu = 1 and `sigma` = r.v."""
    u0, u1, u2, u3 = _universal(anomaly, alpha)
    late = radius * u1 + sigma * u2 + u3 - time
    slope = radius * u0 + sigma * u1 + u2
    bend = sigma * u0 + (1 - alpha * radius) * u1
    return anomaly - late * slope / (slope**2 - late * bend / 2 + 1e-300)


def _asinh(x: Expression) -> Expression:
    large = casadi.copysign(casadi.log(casadi.fabs(x) + casadi.sqrt(x**2 + 1)), x)
    return casadi.if_else(casadi.fabs(x) < 1e-4, x - x**3 / 6, large)


def _anomaly_from_periapsis(periapsis: Expression, e: Expression, alpha: Expression, time: Expression) -> Expression:
    """Measured from periapsis the equation is convex, and the parabola's cubic is a start within 20 %."""
    span = casadi.fabs(time)
    cardano = casadi.exp(casadi.log(3 * span * casadi.sqrt(e) + casadi.sqrt(9 * e * span**2 + 8 * periapsis**3)) / 1.5)
    anomaly = 6 * span / (cardano + 2 * periapsis + 4 * periapsis**2 / cardano)
    root = casadi.sqrt(casadi.fabs(alpha))
    anomaly = casadi.if_else(alpha < 0, _asinh(root * (anomaly - alpha * span) / e) / root, anomaly)
    for _ in range(3):
        anomaly = _halley_step(anomaly, periapsis, 0, alpha, span)
    return casadi.copysign(anomaly, time)


@fused_kernel(position=3, velocity=3)
def coast(position: Expression, velocity: Expression, duration: Expression, mu: Expression) -> Any:
    """The position and velocity after a time, with exact first and second derivatives."""
    length = casadi.norm_2(position)  # the unit of length, in which mu = 1
    speed = casadi.sqrt(mu / length)
    r, v, time = position / length, velocity / speed, duration * speed / length
    sigma, alpha = casadi.dot(r, v), 2 - casadi.sumsqr(v)
    root = casadi.sqrt(casadi.fabs(alpha) + 1e-100)

    def whole_turns(time: Expression) -> Expression:
        return casadi.if_else(alpha > 0, casadi.floor(time * root**3 / math.tau + 0.5), 0)

    time = time - whole_turns(time) * math.tau / root**3
    semilatus = casadi.sumsqr(casadi.cross(r, v))
    e = casadi.sqrt((semilatus - 1) ** 2 + semilatus * sigma**2)
    periapsis = semilatus / (1 + e)
    start = casadi.if_else(alpha < 0, _asinh(sigma * root / e), casadi.atan2(sigma * root, 1 - alpha)) / root
    _, u1, _, u3 = _universal(start, alpha)
    end_time = periapsis * u1 + u3 + time
    turns = whole_turns(end_time)
    end = _anomaly_from_periapsis(periapsis, e, alpha, end_time - turns * math.tau / root**3) + turns * math.tau / root

    # A last step from the state itself: a circle has no periapsis, and this one carries the derivatives.
    u0, u1, u2, _ = _universal(_halley_step(frozen(end - start), 1, sigma, alpha, time), alpha)
    radius = u0 + sigma * u1 + u2
    return ((1 - u2) * r + (u1 + sigma * u2) * v) * length, ((u0 + sigma * u1) * v - u1 * r) * (speed / radius)


def kepler(r: ArrayLike, v: ArrayLike, duration: ArrayLike, mu: ArrayLike) -> tuple[Array, Array]:
    """The position and velocity after `duration`, which may be negative, on any conic.

    Takes arrays of cases, which broadcast, with vectors along the last axis; or CasADi symbols.

    Args:
        r: The position, in metres.
        v: The velocity, in m/s.
        duration: In seconds.
        mu: The body's gravitational parameter, in m^3/s^2.
    """
    position, velocity = plain_vector(r), plain_vector(v)
    if position and velocity and type(duration) in PLAIN and type(mu) in PLAIN:
        found = routine_of(coast).of_floats(*position, *velocity, duration, mu)
        if found is not None:  # it is None for all that the checks below refuse
            return found[:3], found[3:]
    if has_symbols(r, v, duration, mu):
        return coast(*map(dense, (r, v, duration, mu)))
    state = vectors("r", r, nonzero=True), vectors("v", v)
    routine_of(coast).address()  # compiled at once, since a caller of this is likely to want many
    end = coast(*state, scalars("duration", duration), positive("mu", mu))
    if not np.isfinite(end[1]).all():
        raise InputError("The path ends at the centre, or too far away to represent: check r, v, duration and mu.")
    return end
