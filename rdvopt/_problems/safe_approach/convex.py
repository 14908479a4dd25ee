"""The global view of a safe approach: burns anywhere on a grid, with the sphere replaced by planes that touch it.

A point beyond such a plane is outside the sphere, so from a safe plan each round is safe and no dearer.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rdvopt._arrays import Array, Mask
from rdvopt._clock import is_over
from rdvopt._errors import NotConvergedError
from rdvopt._missions.burns import Burns
from rdvopt._missions.cones import Rows, side_by_side
from rdvopt._missions.linear import LinearTransfer, relaxed
from rdvopt._problems.safe_approach.setting import Setting

_ROUNDS, _THINNING_ROUNDS = 30, 5
_BREACH_PRICE = 20  # times the typical delta-v, for going a whole radius into the sphere


class Relaxed(NamedTuple):
    burns: Burns  # one at each anomaly of the grid
    merit: float  # the delta-v, plus a price on any breach


class _Passes(NamedTuple):
    """For the coast after each node, and each chord between watched times."""

    shares: Array  # how far along the chord the target is nearest
    nearest: Array  # that point
    distances: Array  # infinite where the coast need not be safe


def improved(
    setting: Setting, grid: Array, vectors: Array | None, side: int = 0, beyond: float = np.inf
) -> Relaxed | None:
    """From these burns, or from the cheapest of all. `side` turns the first planes, to pass the sphere another way.

    None if there is no way, or if its merit will stay `beyond` this.
    """
    transfer, radius = setting.transfer(grid), setting.keep_out
    coasts = _Coasts(setting, transfer)
    planes = np.zeros(coasts.is_watched.shape, dtype=bool)
    weights, merit, thinned = np.ones(len(grid)), np.inf, 0
    for attempt in range(_ROUNDS):
        outside = None
        if vectors is not None:
            passes, sizes = coasts.passes(vectors), np.linalg.norm(vectors, axis=1)
            planes = (planes & (passes.distances < 1.3 * radius)) | _dips(passes.distances, 2 * radius)
            breach = max(1 - passes.distances.min() / radius, 0) if radius else 0
            before, merit = merit, sizes.sum() + _BREACH_PRICE * transfer.typical_delta_v * breach
            if beyond < np.inf and (is_over() or (attempt > 1 and merit - 3 * abs(before - merit) > beyond)):
                return None
            if thinned or abs(merit - before) < 3e-4 * merit or attempt >= _ROUNDS - _THINNING_ROUNDS - 1:
                thinned += 1
                weights = 1 + 0.03 / (1 + sizes / (0.02 * sizes.sum() + 1e-300))  # many small burns are a little dearer
            if thinned > _THINNING_ROUNDS or (is_over() and not breach):
                break
            outside = coasts.beyond_planes(passes, planes, side if attempt == 1 else 0)
        try:
            found = relaxed(transfer, weights, outside, [_BREACH_PRICE] * bool(outside), tolerance=1e-7)
        except NotConvergedError:
            if vectors is None:
                raise
            break  # the last round's burns stand
        if found is None:
            return None
        vectors = found.vectors
    assert vectors is not None
    return Relaxed(Burns(grid, vectors), merit)


class _Coasts:
    """Those that follow each node of a grid, should no more burns be made."""

    def __init__(self, setting: Setting, transfer: LinearTransfer) -> None:
        motion, grid = setting.motion, transfer.grid
        self._transfer, self._radius = transfer, setting.keep_out
        self._start = setting.constants[0]
        ends = motion.anomaly_at(motion.time_at(grid[1:]) + setting.drift)
        watched = motion.grid(ends[-1], 96)
        self._places = motion.to_state(watched)[:, :3]
        self.is_watched = (watched[1:] > grid[:-1, np.newaxis]) & (watched[:-1] < ends[:, np.newaxis])

    def passes(self, vectors: Array) -> _Passes:
        constants = self._start + np.cumsum(np.einsum("kij,kj->ki", self._transfer.effects, vectors), axis=0)[:-1]
        coast, chord = np.nonzero(self.is_watched)
        one, other = (np.einsum("pij,pj->pi", self._places[at], constants[coast]) for at in (chord, chord + 1))
        along = np.clip(-np.vecdot(one, other - one) / (np.vecdot(other - one, other - one) + 1e-300), 0, 1)
        shape = self.is_watched.shape
        found = _Passes(np.zeros(shape), np.zeros((*shape, 3)), np.full(shape, np.inf))
        found.shares[coast, chord] = along
        found.nearest[coast, chord] = points = one + along[:, np.newaxis] * (other - one)
        found.distances[coast, chord] = np.linalg.norm(points, axis=1)
        return found

    def beyond_planes(self, passes: _Passes, planes: Mask, side: int) -> Rows:
        """With one further unknown: the breach, in radii."""
        radius, effects = self._radius, self._transfer.effects
        node, chord = np.nonzero(planes)
        normals = passes.nearest[node, chord] + 1e-9
        normals[:, 0] += side * radius * (passes.distances[node, chord] < radius)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        share = passes.shares[node, chord, np.newaxis, np.newaxis]
        between = self._places[chord] * (1 - share) + self._places[chord + 1] * share
        heights = np.einsum("pi,pij->pj", normals, between) / (radius or 1)
        is_made = np.arange(3 * len(effects)) < 3 * node[:, np.newaxis] + 3
        rows = -self._transfer.typical_delta_v * (heights @ side_by_side(effects)) * is_made
        return Rows(
            np.r_[heights @ self._start - 1.002, 0],
            sparse.coo_array(np.vstack([rows, np.zeros(3 * len(effects))])),
            extras=-np.ones((len(node) + 1, 1)),
        )


def _dips(distances: Array, within: float) -> Mask:
    beside = np.pad(distances, ((0, 0), (1, 1)), constant_values=np.inf)
    return (distances <= beside[:, :-2]) & (distances <= beside[:, 2:]) & (distances < within)
