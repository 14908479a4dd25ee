"""How near the spacecraft come to the ground and to one another, and the samples at which a model limits that."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, StatesAt
from rdvopt._clock import last_checkpoint
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models import scan


class Pass(NamedTuple):
    """A local minimum of the distance from a spacecraft to another, or to the body's centre if `other` is None."""

    one: int
    other: int | None
    time: float
    distance: float
    width: float  # seconds in which the distance changes much

    def involves(self, spacecraft: int) -> bool:
        return spacecraft in (self.one, self.other)

    def is_near(self, rules: Rules) -> bool:
        """Whether a small change could bring it too close."""
        if self.other is None:
            return self.distance < rules.floor * (1 + 1e-4)
        return self.distance < 1.3 * rules.separation and self.time > 0

    def is_too_close(self, rules: Rules) -> bool:
        if self.other is None:
            return self.distance < rules.floor * (1 - 1e-9)
        return self.distance < rules.separation * (1 - 1e-9) and self.time > 0


class Bystander(NamedTuple):
    """A spacecraft that does not burn."""

    name: str
    states: StatesAt


def passes(transfers: Sequence[Transfer], parted: float, passive: Sequence[Bystander] = ()) -> list[Pass]:
    """Spacecraft that start together count from when they are first `parted` apart. The passive are numbered last."""
    first, *others = transfers
    unlike = [each for each in others if not np.allclose(each.start, first.start, rtol=0.02)]
    burns = np.concatenate([each.times for each in transfers])
    nodes = np.concatenate([*(each.fine_grid for each in (first, *unlike)), burns, burns - 1e-9 * first.span])
    nodes = np.unique(np.maximum(nodes, 0))
    everyone: list[Transfer | Bystander] = [*transfers, *passive]
    states = np.array([each.states(nodes) for each in everyone])
    if not np.isfinite(states).all():
        return [Pass(0, None, 0.0, 0.0, 1.0)]
    paces = first.pace(states)
    low = [
        Pass(one, None, time, distance, 0.1 * np.interp(time, nodes, paces[one]))
        for one, transfer in enumerate(transfers)
        for time, distance in zip(*low_passes(transfer, nodes), strict=True)
    ]
    return [*low, *_encounters(nodes, states, paces, parted, len(transfers))]


def low_passes(transfer: Transfer, nodes: Array | None = None) -> tuple[Array, Array]:
    """The times and the radii."""
    return scan.closest_passes(transfer.states_at, transfer.fine_grid if nodes is None else nodes, 2)


def _encounters(nodes: Array, states: Array, paces: Array, parted: float, active: int) -> Iterator[Pass]:
    """Those that could be the nearest of all, or within twice `parted`."""
    from scipy.interpolate import CubicHermiteSpline

    least = np.inf
    for one, other in itertools.combinations(range(len(states)), 2):
        if one >= active:
            break
        last_checkpoint()
        apart = states[one] - states[other]
        distances = np.linalg.norm(apart[:, :3], axis=1)
        have_parted = np.maximum.accumulate(distances > max(parted, 1e-10 * np.linalg.norm(states[one, 0, :3])))
        beside = np.r_[np.inf if distances[0] else -np.inf, distances, np.inf]
        is_dip = (have_parted | (distances[0] > 0)) & (distances < beside[:-2]) & (distances <= beside[2:])
        is_dip[-1] = True
        for node in np.flatnonzero(is_dip):
            near = slice(max(node - 1, 0), node + 2)
            speed = np.linalg.norm(apart[near, 3:], axis=1).max() + 1e-300
            if distances[node] - speed * np.ptp(nodes[near]) <= max(least, 2 * parted):
                curve = CubicHermiteSpline(nodes[near], apart[near, :3], apart[near, 3:])
                times, closest = scan.closest_passes(curve, nodes[near], 3)
                width = min(max(parted, distances[node]) / speed, 0.1 * paces[one, node])
                yield Pass(one, other, times[closest.argmin()], closest.min(), float(width))
                least = min(least, closest.min())
