"""The design of a stretch of thrust: its steps of longitude, which of them are under thrust, and which way."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices, Mask
from rdvopt._missions.thrust.equations import LONGITUDE
from rdvopt._missions.thrust.spiral import Goal, Spiral

_UNDER_THRUST, _COASTING = math.tau / 12, math.tau / 5  # the longest steps
_LEAST_STEPS = 12
_SHARPEST = 0.45  # radians that the heading may turn by in a step
_TRACE = 5e-4  # of all the thrust: an arc that is only what a search has not yet cleared
_FINEST_ROWS, _MOST_ROWS = 0.01, 6000  # radians that the force turns by between rows of its history; and their number


@dataclass(frozen=True, eq=False)
class Steering:
    """Each arc is a run of steps at full thrust or none. Only its ends are free to move."""

    axes: Array
    states: Array
    """At the nodes."""
    headings: Array
    """At the nodes, in radial, along-track and normal axes."""
    throttles: Array
    """For each step."""
    is_throttled: bool = False
    """Whether those are unknowns, in place of the arcs' ends."""

    @property
    def longitudes(self) -> Array:
        return self.states[:, LONGITUDE]

    @property
    def is_on(self) -> Mask:
        return (self.throttles > 0) | self.is_throttled

    @property
    def switches(self) -> Indices:
        """The nodes that end an arc."""
        return np.r_[0, np.flatnonzero(np.diff(self.is_on)) + 1, len(self.throttles)]

    @property
    def turn_between_rows(self) -> float:
        return max(_FINEST_ROWS, np.diff(self.longitudes)[self.is_on].sum() / _MOST_ROWS)

    @property
    def usable(self) -> float:
        """The share of the thrust to count on. Straight lines between rows cut corners, so the rows overshoot."""
        return 1 - self.turn_between_rows**2 / 8


class Profile(NamedTuple):
    """A transfer on a fine grid, from which a steering is made. Throttles and headings are for its steps."""

    axes: Array
    states: Array
    throttles: Array
    headings: Array

    @classmethod
    def of(cls, spiral: Spiral) -> "Profile":
        throttles = np.linalg.norm(spiral.forces, axis=1) / (1 + max(spiral.overload, 0))
        is_used = throttles > 0.02 * throttles.max()
        headings = np.where(is_used[:, np.newaxis], spiral.forces, spiral.primers)
        if spiral.task.goal is Goal.TIME and np.ptp(spiral.dates) > 1.001 * spiral.task.durations[0]:
            throttles = np.ones(len(throttles))  # any less is only what the search has not yet made up
        return cls(spiral.task.axes, spiral.states, np.minimum(throttles, 1), unit(headings))

    @property
    def longitudes(self) -> Array:
        return self.states[:, LONGITUDE]

    def throttled(self, first: float = -math.inf, last: float = math.inf) -> Steering:
        """Between two longitudes."""
        first, last = max(first, self.longitudes[0]), min(last, self.longitudes[-1])
        nodes = np.linspace(
            first, max(last, first + 1e-6), max(2 * _LEAST_STEPS, math.ceil((last - first) / _UNDER_THRUST)) + 1
        )
        spent = np.interp(nodes, self.longitudes, np.r_[0, np.cumsum(self.throttles * np.diff(self.longitudes))])
        return self.on(nodes, np.clip(np.diff(spent) / np.diff(nodes), 0, 1), is_throttled=True)

    def bang_bang(self) -> Steering:
        """With each hump of the throttle as one arc."""
        return self.with_arcs(_arcs_of(self.longitudes, self.throttles))

    def with_arcs(self, arcs: Sequence[tuple[float, float]], wanted: Array | None = None) -> Steering:
        """`arcs` are the longitudes on and off. `wanted` are longitudes under thrust that need short steps."""
        first, last = self.longitudes[[0, -1]]
        edges, nodes, throttles = [first, *np.ravel(arcs), last], [first], []
        for index, (start, end) in enumerate(itertools.pairwise(edges)):
            if end - start > 1e-9:
                is_on = index % 2
                own = (
                    self._under_thrust(start, end, wanted)
                    if is_on
                    else np.linspace(start, end, 1 + math.ceil((end - start) / _COASTING))
                )
                nodes += own[1:].tolist()
                throttles += [float(is_on)] * (len(own) - 1)
        return self.on(np.array(nodes), np.array(throttles))

    def on(self, nodes: Array, throttles: Array, is_throttled: bool = False) -> Steering:
        from scipy.interpolate import PchipInterpolator

        states = PchipInterpolator(self.longitudes, self.states)(nodes)
        states[:, LONGITUDE] = nodes
        return Steering(self.axes, states, self._headings_at(nodes), throttles, is_throttled)

    def _headings_at(self, longitudes: Array) -> Array:
        middles = (self.longitudes[1:] + self.longitudes[:-1]) / 2
        return unit(np.column_stack([np.interp(longitudes, middles, part) for part in self.headings.T]))

    def _under_thrust(self, start: float, end: float, wanted: Array | None) -> Array:
        """Nodes that crowd where the heading turns quickly."""
        longest = min(_UNDER_THRUST, np.ptp(self.longitudes) / _LEAST_STEPS)
        fine = np.linspace(start, end, 8 * math.ceil((end - start) / longest) + 1)
        turns = np.linalg.norm(np.diff(self._headings_at(fine), axis=0), axis=1)
        steps = np.maximum(np.diff(fine) / longest, turns / _SHARPEST)
        if wanted is not None:
            steps *= np.interp((fine[1:] + fine[:-1]) / 2, *wanted)
        counted = np.r_[0, np.cumsum(steps)]
        return np.interp(
            np.linspace(0, counted[-1], math.ceil(counted[-1] - 1e-6 * (counted[-1] > 1)) + 1), counted, fine
        )


def unit(vectors: Array) -> Array:
    """Along the track where there is no direction."""
    sizes = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(sizes > 0, vectors / np.where(sizes > 0, sizes, 1), [0.0, 1.0, 0.0])


def merged(arcs: Sequence[tuple[float, float]], least_gap: float) -> list[tuple[float, float]]:
    kept: list[tuple[float, float]] = []
    for start, end in sorted(arcs):
        if kept and start - kept[-1][1] < least_gap:
            kept[-1] = kept[-1][0], max(end, kept[-1][1])
        else:
            kept.append((start, end))
    return kept


def _arcs_of(longitudes: Array, throttles: Array) -> list[tuple[float, float]]:
    """Each has its hump's length of full thrust, about its centre or from the end that it touches."""
    from scipy.signal import find_peaks

    if not (highest := throttles.max()):
        return []
    lengths, middles = throttles * np.diff(longitudes), (longitudes[1:] + longitudes[:-1]) / 2
    dips = find_peaks(-np.r_[0, throttles, 0], prominence=min(0.1, 0.02 * highest + 0.08 * (highest > 0.9)))[0] - 1
    is_off = throttles < 1e-3 * highest
    cuts = np.unique(np.r_[0, dips, np.flatnonzero(np.diff(is_off)) + 1, len(throttles)])
    arcs = []
    for first, last in itertools.pairwise(cuts.tolist()):
        own = slice(first, last)
        if (length := lengths[own].sum()) > _TRACE * lengths.sum() / max(len(cuts) / 10, 1):
            centre = np.clip(
                np.average(middles[own], weights=lengths[own]),
                longitudes[first] + length / 2,
                max(longitudes[last] - length / 2, longitudes[first] + length / 2),
            )
            if first == 0 and throttles[0] > 0.9 * throttles[own].max():
                centre = longitudes[0] + length / 2
            elif last == len(throttles) and throttles[-1] > 0.9 * throttles[own].max():
                centre = longitudes[-1] - length / 2
            arcs.append((max(centre - length / 2, longitudes[0]), min(centre + length / 2, longitudes[-1])))
    arcs = merged(arcs, 0.05 * np.diff(longitudes).min())
    near = 0.05 * np.diff(longitudes).min()
    return [
        (
            longitudes[0] if start < longitudes[0] + near else start,
            longitudes[-1] if end > longitudes[-1] - near else end,
        )
        for start, end in arcs
    ]
