"""The global view: which few orbits are worth polishing."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rdvopt._arrays import Array, Mask
from rdvopt._clock import is_over
from rdvopt._problems.rendezvous_orbit.criteria import Criterion, on_grid
from rdvopt._problems.rendezvous_orbit.fleet import Fleet

_BASINS, _OWN_ORBITS, _KEPT = 8, 4, 4
_MOST_OWN_ORBITS = 128  # tried, so that the work stays in proportion to the fleet
_WIDEST_TILT = 0.1  # radians between the grid's inclinations
_ZOOMS = 14
_STENCIL = np.array(list(itertools.product((0, -0.5, 0.5, -1, 1), repeat=3)))

Score = Callable[..., Array]


def promising_orbits(fleet: Fleet, mu: float, criterion: Criterion, box: Array) -> Array:
    """The best few of the grid's local minima and the spacecraft's own orbits, each refined on finer grids."""

    def score(axes: Any, paired: bool = False) -> Array:
        value, excess = on_grid(fleet, mu, criterion, axes, paired)
        # Any orbit within the budgets ranks before any beyond them, and those by how far beyond.
        return np.where(np.isnan(value), np.inf, np.where(excess > 0, 1e100 * (1 + excess), value))

    radii = (_axis(fleet.orbits[:, k], box[k], reach=fleet.radius) for k in range(2))
    tilts = _axis(fleet.orbits[:, 2], box[2], reach=0.25)
    axes = (*radii, np.union1d(tilts, np.arange(box[2, 0], box[2, 1], _WIDEST_TILT)))
    scores = score(axes)
    cells = np.argwhere(_is_local_minimum(scores))
    cells = cells[np.argsort(scores[tuple(cells.T)], kind="stable")[:_BASINS]]
    basins = np.column_stack([axis[cell] for axis, cell in zip(axes, cells.T, strict=True)])

    own = np.clip(fleet.orbits[np.argsort(-fleet.weights, kind="stable")[:_MOST_OWN_ORBITS]], *box.T)
    own = own[np.argsort(score(tuple(own.T), paired=True), kind="stable")[:_OWN_ORBITS]]
    orbits, values = _zoom(score, np.unique(np.vstack([basins, own]), axis=0), axes, box)

    def is_like(one: int, other: int) -> bool:
        """Close by; or just as good, as are all the orbits on the floor of a level valley."""
        apart = np.abs((orbits[one] - orbits[other]) / [fleet.radius, fleet.radius, 0.25]).max()
        return apart <= 2e-4 or math.isclose(values[one], values[other], rel_tol=1e-9)

    kept: list[int] = []
    for row in np.argsort(values, kind="stable"):
        if not any(is_like(row, other) for other in kept):
            kept.append(row)
    return orbits[kept[:_KEPT]]


def _axis(values: Array, bounds: Array, reach: float) -> Array:
    """Nodes on the kinks (a sample, for a large fleet), between them, and ever wider apart out to the bounds."""
    low, high = bounds
    kinks = np.quantile(values, np.linspace(0, 1, 13), method="nearest")
    ladder = reach * np.geomspace(1e-3, 100, 19)
    beyond = np.r_[values.min() - ladder, values.max() + ladder]
    nodes = np.r_[kinks, np.linspace(values.min(), values.max(), 13), beyond, np.linspace(low, high, 9)]
    return np.unique(np.clip(nodes, low, high))


def _is_local_minimum(scores: Array) -> Mask:
    least = np.pad(scores, 1, constant_values=np.inf)
    for axis in range(3):
        least = np.lib.stride_tricks.sliding_window_view(least, 3, axis).min(axis=-1)
    return np.isfinite(scores) & (scores <= least)


def _zoom(score: Score, orbits: Array, axes: tuple[Array, ...], box: Array) -> tuple[Array, Array]:
    """Move each orbit to the best of a small grid about it, which shrinks each time."""
    spans = np.column_stack([_spacing(axis, orbits[:, k]) for k, axis in enumerate(axes)])
    rows = np.arange(len(orbits))
    for zoom in range(_ZOOMS):
        if zoom and is_over():
            break
        trials = np.clip(orbits[:, np.newaxis] + spans[:, np.newaxis] * _STENCIL * 0.6**zoom, *box.T)
        trials[..., 0] = np.maximum(np.minimum(trials[..., 0], trials[..., 1]), box[0, 0])
        scores = score(tuple(trials.reshape(-1, 3).T), paired=True).reshape(len(orbits), -1)
        best = scores.argmin(axis=1)
        orbits, values = trials[rows, best], scores[rows, best]
    return orbits, values


def _spacing(axis: Array, values: Array) -> Array:
    """The larger of the gaps beside each value's node."""
    gaps, node = np.r_[0, np.diff(axis), 0], np.minimum(np.searchsorted(axis, values), len(axis) - 1)
    return np.maximum(gaps[node], gaps[node + 1])
