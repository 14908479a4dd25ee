"""What a transfer has to keep to, as numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Mask
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._missions.transfer.restrictions import Restriction
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.legs import period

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
    min_periapsis: float = 0.0  # osculating, on both sides of each burn; only the search by angle knows of it
    restrictions: tuple[Restriction, ...] = ()  # known only once the flights have been told all

    @property
    def lowest(self) -> float:
        return max(self.floor, self.min_periapsis)

    def fitted_to(self, coast: Transfer) -> "Rules":
        """With a spacing if burns are limited in size, and with no more burns than there is then room for."""
        spacing, most = self.spacing, self.most_burns
        if self.max_burn and not spacing:
            spacing = min(period(np.linalg.norm(coast.start[:3]), coast.motion.body.mu), coast.span) / 100
        if spacing and (fitting := int(coast.span / spacing) + 1) < (most or MOST_BURNS):
            most = fitting
        return self._replace(spacing=spacing, most_burns=most)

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


def pauses_of(no_burns: Sequence[tuple[Epoch, Epoch]], zero: Epoch, span: float) -> tuple[tuple[float, float], ...]:
    """In seconds into the window, with those that overlap or touch as one."""
    pauses: list[tuple[float, float]] = []
    if any(each.dated and not zero.dated for pair in no_burns for each in pair):
        raise InputError("no_burns: it has dates, and the window has none.")
    spans = [[each - zero if each.dated == zero.dated else each.seconds for each in pair] for pair in no_burns]
    for first, last in sorted(spans):
        if pauses and first <= pauses[-1][1]:
            first, last = pauses[-1][0], max(last, pauses.pop()[1])
        pauses.append((first, last))
    # One that reaches an end of the window leaves no instant free there.
    return tuple(
        (-math.inf if first <= 0 else first, math.inf if last >= span else last)
        for first, last in pauses
        if last > 0 and first < span
    )
