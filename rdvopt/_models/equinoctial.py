"""Modified equinoctial elements: ln p, f, g, h, k and the true longitude. They are singular only when retrograde."""

from typing import Any

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._native.kernel import kernel


def _plane(h: Expression, k: Expression) -> tuple[Expression, Expression]:
    """The direction that longitudes count from, and the one a quarter of a turn on."""
    size = 1 + h**2 + k**2
    return casadi.vertcat(1 + h**2 - k**2, 2 * h * k, -2 * k) / size, casadi.vertcat(
        2 * h * k, 1 - h**2 + k**2, 2 * h
    ) / size


@kernel(elements=6, axes=9)
def state_of(elements: Any, axes: Any, mu: Any) -> Any:
    """Position and velocity. The elements are about `axes`: three rows, the last of them the pole."""
    log_p, f, g, h, k, longitude = casadi.vertsplit(elements)
    p, cosine, sine = casadi.exp(log_p), casadi.cos(longitude), casadi.sin(longitude)
    first, second = (casadi.reshape(axes, 3, 3) @ each for each in _plane(h, k))
    position = p / (1 + f * cosine + g * sine) * (cosine * first + sine * second)
    return casadi.vertcat(position, casadi.sqrt(mu / p) * ((f + cosine) * second - (g + sine) * first))


@kernel(state=6, axes=9)
def elements_of(state: Any, axes: Any, mu: Any) -> Any:
    """With the longitude from -pi to pi."""
    r, v = (casadi.reshape(axes, 3, 3).T @ each for each in (state[:3], state[3:]))
    momentum = casadi.cross(r, v)
    pole = momentum / casadi.norm_2(momentum)
    h, k = -pole[1] / (1 + pole[2]), pole[0] / (1 + pole[2])
    first, second = _plane(h, k)
    shape = casadi.cross(v, momentum) / mu - r / casadi.norm_2(r)
    longitude = casadi.atan2(casadi.dot(r, second), casadi.dot(r, first))
    log_p = casadi.log(casadi.sumsqr(momentum) / mu)
    return casadi.vertcat(log_p, casadi.dot(shape, first), casadi.dot(shape, second), h, k, longitude)


def gauss_rates(elements: Expression, acceleration: Expression, mu: float) -> Expression:
    """By time, under an acceleration in radial, along-track and normal axes."""
    log_p, f, g, h, k, longitude = casadi.vertsplit(elements)
    p, cosine, sine = casadi.exp(log_p), casadi.cos(longitude), casadi.sin(longitude)
    closeness = 1 + f * cosine + g * sine
    radial, along, normal = casadi.vertsplit(acceleration * casadi.sqrt(p / mu) / closeness)
    twist, tilt = (h * sine - k * cosine) * normal, (1 + h**2 + k**2) / 2 * normal
    return casadi.vertcat(
        2 * along,
        closeness * sine * radial + ((closeness + 1) * cosine + f) * along - g * twist,
        -closeness * cosine * radial + ((closeness + 1) * sine + g) * along + f * twist,
        tilt * cosine,
        tilt * sine,
        casadi.sqrt(mu / p**3) * closeness**2 + twist,
    )


def seconds_per_radian(elements: Array, mu: float) -> Array:
    """Of longitude on a coast, for rows of elements."""
    log_p, f, g, _, _, longitude = np.moveaxis(elements[..., :6], -1, 0)
    return np.sqrt(np.exp(3 * log_p) / mu) / (1 + f * np.cos(longitude) + g * np.sin(longitude)) ** 2


def axes_between(*states: Array) -> Array:
    """Flat, with the pole midway between those of some orbits, and so as far as can be from the singularity."""
    poles = [np.cross(state[:3], state[3:]) for state in states]
    pole = sum(each / np.linalg.norm(each) for each in poles) + 1e-9 * states[0][3:] / np.linalg.norm(states[0][3:])
    pole /= np.linalg.norm(pole)
    second = np.cross(pole, states[0][:3])
    second /= np.linalg.norm(second)
    return np.r_[np.cross(second, pole), second, pole]
