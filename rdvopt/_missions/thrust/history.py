"""A steering as rows of time and inertial force, with straight lines between them.

The rows are fitted by least squares, not sampled. The flight's error is then of the fourth order in their spacing.
"""

import itertools
import math

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.thrust.equations import TIME, Equations
from rdvopt._missions.thrust.steering import Steering, unit
from rdvopt._missions.thrust.transcription import ACCURACY, cases_of
from rdvopt._models.equinoctial import seconds_per_radian, state_of
from rdvopt._models.local_frames import rtn_axes
from rdvopt._models.relative import gauss_legendre

_INSTANT = 1e-10  # of the whole duration: a step that has shrunk to nothing
_IDLE = 1e-9  # a throttle


def history(equations: Equations, steering: Steering, thrust: float, exhaust_velocity: float, turn: float) -> Array:
    """Rows of the time and the force, from end to end. The force turns by at most `turn` from one to the next."""
    cases, times = cases_of(steering, thrust, exhaust_velocity), steering.states[:, TIME]
    is_on = (steering.throttles > _IDLE) & (np.diff(times) > _INSTANT * np.ptp(times))
    edges = np.flatnonzero(np.diff(is_on * steering.throttles, prepend=-1, append=-1))
    rows = [np.array([[times[0], 0, 0, 0]])]
    for first, last in itertools.pairwise(edges.tolist()):
        if is_on[first]:
            arc = _fitted([_samples(equations, cases[step], times[step + 1], turn) for step in range(first, last)])
            rows += [arc[:1] * [1, 0, 0, 0], arc, arc[-1:] * [1, 0, 0, 0]]
    table = np.vstack([*rows, [times[-1], 0, 0, 0]])
    table[:, 0] = np.clip(np.maximum.accumulate(table[:, 0]), times[0], times[-1])
    lasts = np.diff(table[:, 0]) > 0
    return table[np.r_[lasts, False] | np.r_[False, lasts]] if lasts.any() else table[[0, -1]]


def _samples(equations: Equations, case: Array, end: float, turn: float) -> tuple[Array, Array, Array, Array]:
    """For one step: its rows' times, and `[row, point]` the times, weights and forces at Gauss points between them."""
    sweep, first, last, thrust, axes = case[8], case[9:12], case[12:15], case[15], case[-9:]
    fine = np.linspace(0, 1, 65)
    turns = np.linalg.norm(np.diff(unit(first + np.outer(fine, last - first)), axis=0), axis=1)
    turned = np.r_[0, np.cumsum(turns + abs(sweep) / len(turns))]
    edges = np.interp(np.linspace(0, turned[-1], math.ceil(1.05 * turned[-1] / turn) + 1), turned, fine)
    points, weights = gauss_legendre(3)
    shares = edges[:-1, np.newaxis] + np.outer(np.diff(edges), np.r_[0, points])
    states = equations.steered.along(case[np.newaxis], shares.ravel(), equations.scales(case), ACCURACY)[0].reshape(
        -1, 4, 8
    )
    inner = states[:, 1:]
    there = state_of(inner[..., :6], axes, equations.mu)
    local = unit(first + shares[:, 1:, np.newaxis] * (last - first))
    forces = thrust * np.einsum("kpi,kpij->kpj", local, rtn_axes(there[..., :3], there[..., 3:]))
    seconds = np.outer(np.diff(edges) * sweep, weights) * seconds_per_radian(inner, equations.mu)
    return np.c_[states[:, 0, TIME], np.r_[states[1:, 0, TIME], end]], inner[..., TIME], seconds, forces


def _fitted(steps: list[tuple[Array, Array, Array, Array]]) -> Array:
    from scipy.linalg import solve_banded

    spans, times, weights, forces = map(np.concatenate, zip(*steps, strict=True))
    later = (times - spans[:, :1]) / np.diff(spans)
    shapes = np.stack([1 - later, later])
    products = np.einsum("akp,bkp,kp->abk", shapes, shapes, weights)
    moments = np.einsum("akp,kp,kpi->aki", shapes, weights, forces)
    diagonal = np.r_[products[0, 0], 0] + np.r_[0, products[1, 1]]
    bands = np.array([np.r_[0, products[0, 1]], diagonal, np.r_[products[0, 1], 0]])
    sums = np.pad(moments[0], ((0, 1), (0, 0))) + np.pad(moments[1], ((1, 0), (0, 0)))
    return np.c_[np.r_[spans[:, 0], spans[-1, 1]], solve_banded((1, 1), bands, sums, check_finite=False)]
