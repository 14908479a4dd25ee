"""A transfer in a linear model of the motion: its cone program, its primer vector and its dual bound."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import scalars
from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._missions.burns import Burns
from rdvopt._missions.cones import ConeSolution, Rows, cheapest_burns, fewest_burns, side_by_side, whitened
from rdvopt._missions.scatter import scattered
from rdvopt._models import scan

Control = Callable[[Array], Array]
_FIRST_NODES = 40
ROUNDED_DOWN = 1 - 2e-8  # a bound's allowance for the error of its own arithmetic


class LinearTransfer:
    """The burns' effects have to add up to what is needed. Any linear or linearised motion can be put so.

    Args:
        control: From an array of times, to a matrix for each: the effect of 1 m/s along each of three axes.
        needed: The effect that the burns must have in all.
        grid: The times at which they may be made, in order, and close enough to follow the control.
        by_axes: Whether a burn costs the sum of its components' sizes, and not its length.
        effects: The control on the grid, if that is at hand already.
        whitening: A mixing of the rows after which burns move each alike. By default it is found from the effects.
    """

    def __init__(
        self,
        control: Control,
        needed: ArrayLike,
        grid: ArrayLike,
        *,
        by_axes: bool = False,
        effects: Array | None = None,
        whitening: Array | None = None,
    ) -> None:
        self.control, self.by_axes = control, by_axes
        self.needed = scalars("needed", needed)
        self.grid = scalars("grid", grid)
        if self.grid.ndim != 1 or self.grid.size < 2 or (np.diff(self.grid) < 0).any():
            raise InputError("grid needs two or more times, in order.")
        self.effects = np.asarray(control(self.grid)) if effects is None else effects
        if self.effects.shape[1:] != (self.needed.size, 3):
            raise InputError(f"control must give a {self.needed.size} by 3 matrix for each time.")
        try:
            self.whitening = whitened(self.effects) if whitening is None else whitening
        except np.linalg.LinAlgError:
            raise InputError("control: burns on this grid have no say in some of the rows. Leave those out.") from None

    @property
    def typical_delta_v(self) -> float:
        """In m/s: about what the transfer costs, and the unit of its cone program."""
        return float(np.linalg.norm(self.whitening @ self.needed)) or 1e-9

    def on(self, grid: ArrayLike) -> "LinearTransfer":
        """The same transfer, with its burns on another `grid`."""
        return LinearTransfer(self.control, self.needed, grid, by_axes=self.by_axes, whitening=self.whitening)

    def cheapest(self) -> tuple[Burns, Array]:
        """The global optimum, between the grid's nodes too, with the fewest burns; and the costates that prove it.

        Raises `InfeasibleError` if no burns have the effect needed.
        """

        def solved(grid: Array, tolerance: float = 1e-11) -> Relaxation:
            if found := relaxed(self.on(grid), tolerance=tolerance):
                return found
            raise InfeasibleError("No burns at these times have the effect that is needed.")

        best = sharpened(solved(self.grid, 1e-9), solved)
        return best.fewest_burns().merged(np.diff(self.grid).min() / 10), best.costates

    def least_effort(self, times: ArrayLike) -> Burns:
        """The burns at these `times` that come nearest to what is needed, with the least sum of squares."""
        rows = side_by_side(self.whitening @ self.control(np.asarray(times, dtype=float)))
        return Burns.of(times, np.linalg.lstsq(rows, self.whitening @ self.needed, 1e-3)[0])

    def primer(self, costates: Array, times: Array) -> Array:
        """Lawden's primer vector for some `costates`, a row for each of the `times`. A burn pays where it exceeds 1."""
        return costates @ self.control(times)

    def primer_size(self, costates: Array) -> scan.Curve:
        """For some `costates`, the size of the primer as a function of an array of times."""
        return primer_size(lambda times: self.primer(costates, times), self.by_axes)

    def lower_bound(self, costates: Array) -> float:
        """In m/s, on any burns within the grid's span. Any `costates` give a true one, and the best a tight one."""
        return max(ROUNDED_DOWN * float(costates @ self.needed) / highest(self.primer_size(costates), self.grid), 0.0)

    def costates_of(self, burns: Burns) -> Array:
        """Those whose primer points along each of the `burns`, as it does at an optimum.

        Where the burns leave it open, it is level at those that are free to move, and otherwise as small as can be.
        """
        first, last = self.grid[[0, -1]]
        is_inner = (burns.times > first) & (burns.times < last)
        inner = burns.times[is_inner]
        nudge = 1e-5 * np.diff(self.grid).min() + 1e-9 * (last - first)
        times = np.r_[burns.times, np.minimum(inner + nudge, last), np.maximum(inner - nudge, first)]
        at_burns, after, before = np.split(self.whitening @ self.control(times), np.cumsum([len(is_inner), len(inner)]))
        headings = burns.vectors / burns.sizes[:, np.newaxis]
        turning = np.einsum("kij,kj->ki", after - before, headings[is_inner])
        level = 1e-2 * turning / np.linalg.norm(turning, axis=1, keepdims=True)
        rows = np.vstack([side_by_side(at_burns).T, level])
        return np.linalg.lstsq(rows, np.r_[headings.ravel(), np.zeros(len(inner))], 1e-5)[0] @ self.whitening


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The answer of a cone program: a burn, most of them of no size, for each of a transfer's effects."""

    transfer: LinearTransfer
    vectors: Array
    sizes: Array
    costates: Array
    extras: Array  # the program's further unknowns

    @property
    def delta_v(self) -> float:
        return float(self.sizes.sum())

    def fewest_burns(self) -> Burns:
        transfer = self.transfer
        used, vectors = fewest_burns(transfer.whitening @ transfer.effects, self.vectors, self.sizes)
        return Burns(transfer.grid[used], vectors)


def relaxed(
    transfer: LinearTransfer,
    weights: Array | None = None,
    at_most: Rows | None = None,
    extra_costs: Sequence[float] = (),
    tolerance: float = 1e-9,
) -> Relaxation | None:
    """As `cheapest_burns`, whose unknowns are in units of the transfer's typical delta-v."""
    unit, whitening = transfer.typical_delta_v, transfer.whitening
    needed, effects = whitening @ transfer.needed / unit, whitening @ transfer.effects
    found = None
    if weights is None and at_most is None and len(effects) > 4 * _FIRST_NODES:
        found = _by_exchange(needed, effects, transfer.by_axes, tolerance)
    weights = np.ones(len(effects)) if weights is None else weights
    arrival = Rows(needed, side_by_side(effects))
    found = found or cheapest_burns(
        weights, arrival, [at_most] if at_most else [], extra_costs, transfer.by_axes, tolerance
    )
    return found and Relaxation(
        transfer, unit * found.vectors, unit * found.sizes, found.costates @ whitening, found.extras
    )


def _by_exchange(needed: Array, effects: Array, by_axes: bool, tolerance: float) -> ConeSolution | None:
    """On a few of the nodes, to which the highest peaks of the primer are added until none is above one."""
    count = len(effects)
    sampled = (scattered(_FIRST_NODES) * count).astype(int)
    nodes = np.union1d(sampled, [count - 1])
    while True:
        arrival = Rows(needed, side_by_side(effects[nodes]))
        if not (found := cheapest_burns(np.ones(len(nodes)), arrival, by_axes=by_axes, tolerance=tolerance)):
            return None
        primer = np.linalg.norm(found.costates @ effects, math.inf if by_axes else 2, axis=1)
        primer[nodes] = 0
        beside = np.pad(primer, 1)
        peaks = np.flatnonzero((primer > 1 + 10 * tolerance) & (primer >= beside[:-2]) & (primer >= beside[2:]))
        if not len(peaks):
            vectors, sizes = np.zeros((count, 3)), np.zeros(count)
            vectors[nodes], sizes[nodes] = found.vectors, found.sizes
            return found._replace(vectors=vectors, sizes=sizes)
        nodes = np.union1d(nodes, peaks[np.argsort(-primer[peaks])[: _FIRST_NODES // 4]])


_Relaxed = TypeVar("_Relaxed", bound=Relaxation)


def sharpened(relaxation: _Relaxed, solved: Callable[[Array], _Relaxed]) -> _Relaxed:
    """Add nodes at and around the primer's peaks until none is above one. `solved` gives the relaxation on a grid."""
    transfer = relaxation.transfer
    base = grid = transfer.grid
    scanned = np.union1d(base, (base[1:] + base[:-1]) / 2)
    for spread in np.diff(base[:2]) * 0.15 ** np.arange(1, 9):
        places, heights = scan.peaks(transfer.primer_size(relaxation.costates), scanned)
        if heights.max() < 1 + 2e-9 or is_over():
            break
        added = places[heights > 1 - 1e-3, np.newaxis] + spread * np.array([-1, 0, 1])
        grid = np.union1d(grid, np.clip(added, base[0], base[-1]))
        relaxation = solved(grid)
    return relaxation


def primer_size(primer: Callable[[Array], Array], by_axes: bool) -> scan.Curve:
    """In the norm that is dual to a burn's cost."""
    return lambda times: np.linalg.norm(primer(times), math.inf if by_axes else 2, axis=-1)


def highest(curve: scan.Curve, nodes: Array) -> float:
    return float(scan.peaks(curve, nodes)[1].max(initial=1e-300))
