"""A nearly circular orbit under J2 over months, as a few polynomials: all that an estimate of a leg needs of it."""

import math
from typing import Any, NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements, wrapped
from rdvopt._models.mean_elements import mean_less_true
from rdvopt._models.secular import Rates, rates_from
from rdvopt._native.kernel import kernel

# The columns that describe an object. Each polynomial is a quadratic in the time, with its constant first.
AXIS, INCLINATION, NODE, LATITUDE = (slice(first, first + 3) for first in (0, 3, 6, 9))
FROZEN, CIRCLING, APSIDAL_RATE = slice(12, 14), slice(14, 16), 16  # the eccentricity vector: a centre, and an arm
RIPPLE = 17  # one if the elements osculate, so that a spacecraft there has other mean ones; else zero
OBLATENESS = 18  # J2 times the square of the body's radius
FLOOR = 19  # the least radius that a leg may drift at
COLUMNS = 20


class Round(NamedTuple):
    """Elements that suit a circle. The eccentricity vector is along the node and across it."""

    axis: Any
    inclination: Any
    node: Any
    latitude: Any
    """The mean argument of latitude."""
    along: Any
    across: Any


def round_rates(axis: Any, inclination: Any, e_squared: Any, mu: Any, oblateness: Any) -> Rates:
    cosine = casadi.cos(inclination) if isinstance(inclination, casadi.SX) else np.cos(inclination)
    motion = (mu / axis) ** 0.5 / axis
    return rates_from(motion, oblateness / (axis * (1 - e_squared)) ** 2, (1 - e_squared) ** 0.5, cosine)


@kernel(elements=6)
def averaged(elements: Any, oblateness: Any) -> Any:
    """Osculating `Round` elements less J2's terms of short period, to first order and for a circle."""
    axis, inclination, _, u, _, _ = casadi.vertsplit(elements)
    size, cosine, tilt = 1.5 * oblateness / axis**2, casadi.cos(inclination), casadi.sin(inclination) ** 2
    cos_u, sin_u = casadi.cos(u), casadi.sin(u)
    cos_2u, sin_2u = 1 - 2 * sin_u**2, 2 * sin_u * cos_u
    ripple = Round(
        axis * tilt * cos_2u,
        casadi.sin(inclination) * cosine * cos_2u / 2,
        cosine * sin_2u / 2,
        (5 * tilt - 2) * sin_2u / 4,
        cos_u * (1 - 5 / 4 * tilt + 7 / 12 * tilt * (2 * cos_2u - 1)),
        sin_u * (1 - 7 / 4 * tilt + 7 / 12 * tilt * (2 * cos_2u + 1)),
    )
    return elements - size * casadi.vertcat(*ripple)


def mean_at(orbit: Expression, time: Expression) -> Round:
    """Those of a spacecraft that is with an object."""
    powers, turn = casadi.vertcat(1, time, time**2), orbit[APSIDAL_RATE] * time
    polynomials = (casadi.dot(orbit[each], powers) for each in (AXIS, INCLINATION, NODE, LATITUDE))
    elements = casadi.vertcat(*polynomials, orbit[FROZEN] + turned(orbit[CIRCLING], turn))
    return Round(*casadi.vertsplit(averaged(elements, orbit[RIPPLE] * orbit[OBLATENESS])))


def turned(pair: Expression, angle: Expression) -> Expression:
    cosine, sine = casadi.cos(angle), casadi.sin(angle)
    return casadi.vertcat(cosine * pair[0] - sine * pair[1], sine * pair[0] + cosine * pair[1])


def as_round(elements: Elements) -> Round:
    e, argument = elements.eccentricity, elements.argument_of_periapsis
    along, across, latitude = e * np.cos(argument), e * np.sin(argument), argument + elements.true_anomaly
    mean_latitude = latitude + mean_less_true(along, across, latitude)
    return Round(elements.semimajor_axis, elements.inclination, elements.raan, mean_latitude, along, across)


def described_as_secular(timed: Array, body: Body) -> Array:
    """Objects whose elements osculate at all times, with only the node and the periapsis turned by J2."""
    orbit, since = as_round(Elements(*timed.T[:6])), timed[:, 6]
    rates = round_rates(*orbit[:2], timed[:, 1] ** 2, body.mu, body.j2 * body.radius**2)
    motion = np.sqrt(body.mu / orbit.axis**3) + rates.argument_of_periapsis
    arm = (orbit.along + 1j * orbit.across) * np.exp(-1j * rates.argument_of_periapsis * since)
    table = _table(len(timed), body)
    table[:, AXIS.start], table[:, INCLINATION.start] = orbit[:2]
    table[:, NODE][:, :2] = np.c_[wrapped(orbit.node - rates.raan * since), rates.raan]
    table[:, LATITUDE][:, :2] = np.c_[wrapped(orbit.latitude - motion * since), motion]
    table[:, CIRCLING], table[:, APSIDAL_RATE], table[:, RIPPLE] = np.c_[arm.real, arm.imag], rates[1], 1
    return table


def described_by_samples(states: Array, times: Array, body: Body) -> Array:
    """Objects that J2 really moves, from states by object and by time. From one state, theory gives the rates."""
    oblateness, times = body.j2 * body.radius**2, np.broadcast_to(times, states.shape[:2])
    osculating = as_round(Elements.from_state(states[..., :3], states[..., 3:], body.mu))
    mean = Round(*np.moveaxis(averaged(np.stack(osculating, axis=-1), oblateness), -1, 0))
    e_squared = mean.along**2 + mean.across**2
    axis = _mean_axis(states, osculating.axis, mean.inclination, e_squared, oblateness)
    rates = round_rates(axis, mean.inclination, e_squared, body.mu, oblateness)
    table = _table(len(states), body)
    table[:, AXIS], table[:, INCLINATION] = _fitted(axis, times), _fitted(mean.inclination, times)
    table[:, NODE] = _fitted_angle(mean.node, rates.raan, times)
    # Near the equator the node is ill defined, so the latitude and the eccentricity count from the fitted one.
    slip = wrapped(mean.node - _evaluated(table[:, NODE], times)) * np.cos(mean.inclination)
    table[:, LATITUDE] = _fitted_angle(mean.latitude + slip, rates.mean_anomaly + rates.argument_of_periapsis, times)

    apsidal = table[:, APSIDAL_RATE] = rates.argument_of_periapsis.mean(axis=1)
    vectors, turns = (mean.along + 1j * mean.across) * np.exp(1j * slip), np.exp(1j * apsidal[:, np.newaxis] * times)
    spread = turns - turns.mean(axis=1, keepdims=True)
    variance = (np.abs(spread) ** 2).mean(axis=1)
    has_turned = variance > 0.05  # or else the centre, which J3 moves, cannot be told from the arm
    arm = np.where(has_turned, (vectors * spread.conj()).mean(axis=1) / (variance + 1e-30), (vectors / turns).mean(1))
    centre = has_turned * (vectors.mean(axis=1) - arm * turns.mean(axis=1))
    table[:, FROZEN], table[:, CIRCLING] = np.c_[centre.real, centre.imag], np.c_[arm.real, arm.imag]
    return table


def node_of(described: Array, times: Array) -> Array:
    """By object and by time."""
    return _evaluated(described[:, NODE], times)


def _table(count: int, body: Body) -> Array:
    table = np.zeros((count, COLUMNS))
    table[:, OBLATENESS], table[:, FLOOR] = body.j2 * body.radius**2, body.radius
    return table


def _mean_axis(states: Array, osculating: Array, inclination: Array, e_squared: Array, oblateness: float) -> Array:
    """From the energy, which is exact in the eccentricity: an error here would grow in the phase."""
    radius = np.linalg.norm(states[..., :3], axis=-1)
    potential = oblateness * (1 - 3 * (states[..., 2] / radius) ** 2) / radius**3
    average = oblateness * (1 - 1.5 * np.sin(inclination) ** 2) / (osculating**2 * (1 - e_squared)) ** 1.5
    return 1 / (1 / osculating + potential - average)


def _evaluated(coefficients: Array, times: Array) -> Array:
    return coefficients[:, :1] + times * (coefficients[:, 1:2] + times * coefficients[:, 2:])


def _fitted(values: Array, times: Array) -> Array:
    if values.shape[1] == 1:
        return np.c_[values, np.zeros((len(values), 2))]
    scale = np.abs(times).max()
    powers = (times[..., np.newaxis] / scale) ** np.arange(3)
    return (np.linalg.pinv(powers) @ values[..., np.newaxis])[..., 0] / scale ** np.arange(3)


def _fitted_angle(angles: Array, rates: Array, times: Array) -> Array:
    """The rates tell how many turns lie between the samples."""
    if angles.shape[1] == 1:
        return np.c_[wrapped(angles - rates * times), rates, np.zeros(len(angles))]
    expected = (rates[:, 1:] + rates[:, :-1]) / 2 * np.diff(times)
    turns = np.round((expected - np.diff(angles)) / math.tau).cumsum(axis=1)
    return _fitted(angles + math.tau * np.pad(turns, ((0, 0), (1, 0))), times)
