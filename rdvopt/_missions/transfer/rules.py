"""What a transfer has to keep to, as numbers."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Mask

MOST_BURNS = 40


class Rules(NamedTuple):
    most_burns: int | None = None
    max_burn: float | None = None
    spacing: float = 0.0
    floor: float = 0.0  # the least distance from the body's centre
    separation: float = 0.0
    equalize: float | None = None
    has_free_injection: bool = False
    by_arcs: bool = False
    min_burn: float = 0.0
    pauses: tuple[tuple[float, float], ...] = ()  # between which no burn may be made: in order, and apart

    def openings(self, span: float) -> Array:
        """A row of the first and the last time for each stretch of the window in which burns may be made."""
        edges = np.r_[-math.inf, np.ravel(self.pauses), math.inf].reshape(-1, 2)
        return np.clip(edges[(edges[:, 1] >= 0) & (edges[:, 0] <= span)], 0, span)

    def opening_of(self, times: Array, span: float) -> Array:
        """For each time, the nearest."""
        openings = self.openings(span)
        outside = np.maximum(openings[:, 0] - times[:, np.newaxis], times[:, np.newaxis] - openings[:, 1])
        return openings[outside.argmin(axis=1)]

    def allows(self, times: Array, span: float) -> Mask:
        first, last = self.opening_of(times, span).T
        return (times >= first - 1e-9 * span) & (times <= last + 1e-9 * span)

    def allowed(self, grid: Array) -> Array:
        """Of a grid from end to end, with the edges of the pauses added."""
        return np.union1d(grid[self.allows(grid, grid[-1])], self.openings(grid[-1])) if self.pauses else grid
