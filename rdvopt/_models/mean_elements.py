"""Mean orbits under J2: the osculating elements averaged over one revolution, as flown by the integrator."""

import functools
import math
from typing import Any

import casadi
import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._models.bodies import Body
from rdvopt._models.dynamics import Dynamics, propagator
from rdvopt._models.elements import true_anomaly, wrapped
from rdvopt._models.equinoctial import axes_between, elements_of, state_of
from rdvopt._models.legs import period
from rdvopt._native.kernel import kernel

_LEAST_SAMPLES, _MOST_SAMPLES = 32, 4096


@kernel
def mean_less_true(f: Any, g: Any, longitude: Any) -> Any:
    """The mean anomaly less the true one, from equinoctial elements. It is smooth through a circle."""
    cosine, sine = casadi.cos(longitude), casadi.sin(longitude)
    along, across, roundness = f * cosine + g * sine, f * sine - g * cosine, casadi.sqrt(1 - f**2 - g**2)
    return -2 * casadi.atan2(across, 1 + roundness + along) - roundness * across / (1 + along)


def true_longitude(f: Any, g: Any, mean_longitude: Any) -> Any:
    """In the same revolution as the mean one."""
    anomaly = mean_longitude - np.arctan2(g, f)
    return mean_longitude + wrapped(true_anomaly(anomaly, np.hypot(f, g)) - anomaly)


def mean_state(state: Array, body: Body) -> Array:
    """The position and velocity whose two-body elements are the mean elements. NaN if the orbit is not closed."""
    if not body.j2:
        return state
    axes = axes_between(state)
    log_p, f, g, *_ = elements_of(state, axes, body.mu)
    if not (e := math.hypot(f, g)) < 1:
        return np.full(6, np.nan)
    count = min(_LEAST_SAMPLES * 2 ** round(-1.5 * math.log2(1 - e)), _MOST_SAMPLES) // 2
    axis, motion = math.exp(log_p) / (1 - e**2), propagator(under_j2(body))
    for _ in range(2):  # the period is that of the mean orbit
        times = (np.arange(count) + 0.5) / (2 * count) * period(axis, body.mu)
        states = np.vstack([motion.coast(state, 0.0, -times)[::-1], motion.coast(state, 0.0, times)])
        log_p, f, g, h, k, longitude = elements_of(states, axes, body.mu).T
        axis = abs(np.mean(np.exp(log_p) / (1 - f**2 - g**2)))
    mean_longitude = np.unwrap(longitude + mean_less_true(f, g, longitude)).mean()
    f, g, h, k = np.mean([f, g, h, k], axis=1)
    elements = [np.log(axis * abs(1 - f**2 - g**2)), f, g, h, k, true_longitude(f, g, mean_longitude)]
    return state_of(np.array(elements), axes, body.mu)


def osculating_state(mean: Array, body: Body) -> Array:
    """The other way about."""
    state, sizes = mean, np.repeat(np.linalg.norm(mean.reshape(2, 3), axis=1), 3)
    for _ in range(30):
        error = mean - mean_state(state, body)
        state = state + error
        if not np.abs(error / sizes).max() > 1e-11:
            break
    if not np.abs(error / sizes).max() < 1e-7:
        raise InputError("mean elements need a closed orbit that J2 disturbs only a little.")
    return state


@functools.lru_cache(maxsize=8)
def under_j2(body: Body, tolerance: float = 1e-13) -> Dynamics:
    return Dynamics(body=body, forces=["j2"], tolerance=tolerance)
