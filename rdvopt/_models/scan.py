"""The peaks and the zeros of a function of time, between the nodes of a grid too.

The function takes an array. Each round asks it for many points at once, since a call costs more than a point.
"""

from collections.abc import Callable

import numpy as np

from rdvopt._arrays import Array

Curve = Callable[[Array], Array]
_SHARES = np.linspace(0, 1, 33)


def peaks(curve: Curve, nodes: Array, rounds: int = 4) -> tuple[Array, Array]:
    """Where the local maxima are, the ends included, and their heights."""
    values = curve(nodes)
    beside = np.r_[-np.inf, values, -np.inf]
    tops = np.flatnonzero((values > beside[:-2]) & (values >= beside[2:]))
    places, heights, rows = nodes[tops], values[tops], np.arange(len(tops))
    low, high = nodes[np.maximum(tops - 1, 0)], nodes[np.minimum(tops + 1, len(nodes) - 1)]
    for _ in range(rounds if len(tops) else 0):
        trials = _between(low, high)
        values = curve(trials.ravel()).reshape(trials.shape)
        best = values.argmax(axis=1)
        places = np.where(values[rows, best] > heights, trials[rows, best], places)
        heights = np.maximum(values[rows, best], heights)
        low, high = trials[rows, np.maximum(best - 1, 0)], trials[rows, np.minimum(best + 1, len(_SHARES) - 1)]
    return places, heights


def closest_passes(positions_at: Callable[[Array], Array], nodes: Array, rounds: int = 4) -> tuple[Array, Array]:
    """The times and the distances of a path's local minima of distance from the origin. It may give whole states."""
    times, heights = peaks(lambda times: -np.linalg.norm(positions_at(times)[:, :3], axis=1), nodes, rounds)
    return times, -heights


def zeros(curve: Curve, nodes: Array) -> Array:
    """One zero in each step of the grid over which the sign changes."""
    positive = curve(nodes) > 0
    steps = np.flatnonzero(positive[:-1] != positive[1:])
    low, high, rows = nodes[steps], nodes[steps + 1], np.arange(len(steps))
    if not len(steps):
        return low
    for _ in range(3):
        trials = _between(low, high)
        values = curve(trials.ravel()).reshape(trials.shape)
        first = ((values[:, 1:] > 0) != (values[:, :1] > 0)).argmax(axis=1)
        low, high, before, after = (part[rows, first + side] for part in (trials, values) for side in (0, 1))
    return low + (high - low) * np.clip(before / np.where(before == after, 1, before - after), 0, 1)


def _between(low: Array, high: Array) -> Array:
    return low[:, np.newaxis] * (1 - _SHARES) + high[:, np.newaxis] * _SHARES
