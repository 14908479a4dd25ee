"""How near the spacecraft come to the ground and to one another, and the samples at which a model limits that."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models import scan
from rdvopt._problems.formation.voyage import Voyage


class Pass(NamedTuple):
    """A local minimum of the distance from a spacecraft to another, or to the body's centre if `other` is None."""

    one: int
    other: int | None
    time: float
    distance: float
    width: float  # seconds in which the distance changes much


def passes(voyages: list[Voyage], parted: float) -> list[Pass]:
    """Spacecraft that start together count from when they are first `parted` apart."""
    from scipy.interpolate import CubicHermiteSpline

    grids = [voyage.grid(3) for voyage in voyages[:1]] + [
        voyage.grid(3) for voyage in voyages[1:] if not np.allclose(voyage.start, voyages[0].start, rtol=0.02)
    ]
    burns = np.concatenate([voyage.times for voyage in voyages])
    nodes = np.unique(np.clip(np.concatenate([*grids, burns, burns - 1e-9 * voyages[0].span]), 0, None))
    states = np.array([voyage.fly(nodes)[0] for voyage in voyages])
    if not np.isfinite(states).all():
        return [Pass(0, None, 0.0, 0.0, 1.0)]
    found = []
    for one, voyage in enumerate(voyages):

        def depth(times: Array, voyage: Voyage = voyage) -> Array:
            ordered, where = np.unique(times, return_inverse=True)
            return -np.linalg.norm(voyage.fly(ordered)[0][where, :3], axis=1)

        for time, depths in zip(*scan.peaks(depth, nodes, 2), strict=True):
            found.append(Pass(one, None, time, -depths, 0.1 * np.interp(time, nodes, voyage.pace(states[one]))))

    pairs = list(itertools.combinations(range(len(voyages)), 2))
    least = np.inf
    for one, other in pairs:
        apart = states[one] - states[other]
        distances = np.linalg.norm(apart[:, :3], axis=1)
        have_parted = np.maximum.accumulate(distances > max(parted, 1e-10 * np.linalg.norm(states[one, 0, :3])))
        counted = have_parted | (distances[0] > 0)
        counted[-1] = True
        beside = np.r_[np.inf if distances[0] else -np.inf, distances, np.inf]
        dips = np.flatnonzero(counted & (distances < beside[:-2]) & (distances <= beside[2:]))
        for node in np.union1d(dips, [len(nodes) - 1]):
            near = slice(max(node - 1, 0), node + 2)
            speed = np.linalg.norm(apart[near, 3:], axis=1).max() + 1e-300
            if distances[node] - speed * np.ptp(nodes[near]) <= max(least, 2 * parted):  # else it cannot matter
                curve = CubicHermiteSpline(nodes[near], apart[near, :3], apart[near, 3:])
                times, depths = scan.peaks(functools.partial(_nearness, curve), nodes[near], 3)
                width = min(max(parted, distances[node]) / speed, 0.1 * voyages[one].pace(states[one, node]))
                found.append(Pass(one, other, times[depths.argmax()], -depths.max(), float(width)))
                least = min(least, -depths.max())
    return found


def _nearness(curve: scan.Curve, times: Array) -> Array:
    return -np.linalg.norm(curve(times), axis=1)
