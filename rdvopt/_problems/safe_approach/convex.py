"""The global view of a safe approach: burns anywhere on a grid, with the sphere replaced by planes that touch it.

A point beyond such a plane is outside the sphere, so from a safe plan each round is safe and no dearer.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rdvopt._arrays import Array
from rdvopt._errors import NotConvergedError
from rdvopt._models.relative import RelativeMotion
from rdvopt._solvers.cones import Rows, cheapest_burns, side_by_side, whitened

_ROUNDS, _THINNING_ROUNDS = 30, 5
_BREACH_PRICE = 20  # times the typical delta-v, for going a whole radius into the sphere


class Corridor(NamedTuple):
    """An approach as numbers: constants of the motion, radial, along-track and normal burns, and anomalies."""

    motion: RelativeMotion
    start: Array
    end: Array
    first: float
    last: float
    keep_out: float
    drift: float  # seconds

    @property
    def sweep(self) -> float:
        """At least the anomaly that passes in the time of the drift, wherever that starts."""
        mean = self.drift * self.motion.mean_motion
        return mean + (2 * self.motion.eccentricity if abs(math.remainder(mean, math.tau)) > 1e-9 else 0)


class Sketch(NamedTuple):
    grid: Array
    burns: Array
    merit: float  # the delta-v, plus a price on any breach


def improved(corridor: Corridor, grid: Array, burns: Array | None, sides: int = 0) -> Sketch | None:
    """From these burns, or from the cheapest of all. `sides` turns the first planes, to pass the sphere another way."""
    motion, radius, count = corridor.motion, corridor.keep_out, len(grid)
    effects = motion._effect(grid)
    whitening = whitened(effects)
    needed = whitening @ (corridor.end - corridor.start)
    unit = float(np.linalg.norm(needed)) or 1e-9
    ends = motion._anomaly(motion._time(grid[1:]) + corridor.drift)
    watch = motion._grid(ends[-1], 96)
    places = motion._to_state(watch)[:, :3]
    watched = (watch[1:] > grid[:-1, np.newaxis]) & (watch[:-1] < ends[:, np.newaxis])
    weights, planes, merit, thinned = np.ones(count), np.zeros(watched.shape, dtype=bool), np.inf, 0
    for attempt in range(_ROUNDS):
        within = None
        if burns is not None:
            shares, nearest = _nearest(
                places, corridor.start + np.cumsum(np.einsum("kij,kj->ki", effects, burns), axis=0)[:-1]
            )
            distances = np.where(watched, np.linalg.norm(nearest, axis=2), np.inf)
            beside = np.pad(distances, ((0, 0), (1, 1)), constant_values=np.inf)
            close = (distances <= beside[:, :-2]) & (distances <= beside[:, 2:]) & (distances < 2 * radius)
            planes = (planes & (distances < 1.3 * radius)) | close
            breach = max(1 - distances.min() / radius, 0) if radius else 0
            before, merit = merit, np.linalg.norm(burns, axis=1).sum() + _BREACH_PRICE * unit * breach
            if thinned or abs(merit - before) < 3e-4 * merit or attempt >= _ROUNDS - _THINNING_ROUNDS - 1:
                if (thinned := thinned + 1) > _THINNING_ROUNDS:
                    break
                sizes = np.linalg.norm(burns, axis=1)
                # Many small burns are made a little dearer.
                weights = 1 + 0.03 / (1 + sizes / (0.02 * sizes.sum() + 1e-300))
            node, step = np.nonzero(planes)
            normals = (
                nearest[node, step]
                + (attempt == 1)
                * sides
                * radius
                * np.array([1.0, 0, 0])
                * (distances[node, step] < radius)[:, np.newaxis]
                + 1e-9
            )
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            share = shares[node, step, np.newaxis, np.newaxis]
            between = places[step] * (1 - share) + places[step + 1] * share
            heights = np.einsum("pi,pij->pj", normals, between) / (radius or 1)
            rows = (heights @ side_by_side(effects)) * (np.arange(3 * count) < 3 * node[:, np.newaxis] + 3)
            slack = -np.ones((len(node) + 1, 1))
            within = Rows(
                np.r_[heights @ corridor.start - 1.002, 0],
                sparse.coo_array(np.vstack([-unit * rows, np.zeros(3 * count)])),
                extras=slack,
            )
        reach = Rows(needed / unit, side_by_side(whitening @ effects))
        try:
            found = cheapest_burns(weights, reach, within, [_BREACH_PRICE] * bool(within), tolerance=1e-7)
        except NotConvergedError:
            if burns is None:
                raise
            break  # the last round's burns stand
        if found is None:
            return None
        burns = unit * found.vectors
    assert burns is not None
    return Sketch(grid, burns, merit)


def _nearest(places: Array, constants: Array) -> tuple[Array, Array]:
    """For each coast and each chord between watched times: how far along it the target is nearest, and that point."""
    positions = np.einsum("tij,kj->kti", places, constants)
    chords = np.diff(positions, axis=1)
    shares = np.clip(-np.vecdot(positions[:, :-1], chords) / (np.vecdot(chords, chords) + 1e-300), 0, 1)
    return shares, positions[:, :-1] + shares[..., np.newaxis] * chords
