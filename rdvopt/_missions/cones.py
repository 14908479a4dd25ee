"""The one cone program: the least sum of the sizes of some burns, under linear constraints. Solved by Clarabel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from rdvopt._arrays import Array, Indices
from rdvopt._clock import checkpoint, credit, has_no_grace
from rdvopt._errors import NotConvergedError

# Tried in turn, should the one before stall.
_TACTICS: tuple[dict[str, Any], ...] = ({}, {"equilibrate_enable": False, "max_step_fraction": 0.9, "max_iter": 500})


class Entries(NamedTuple):
    """A sparse matrix, which costs a hundredth of one of SciPy's to make."""

    data: Any
    row: Any
    col: Any

    @classmethod
    def of_blocks(cls, blocks: Array, rows: Any, columns: Any) -> "Entries":
        """Each matrix of `blocks` with its first entry at its own row and column."""
        block, row, column = np.nonzero(blocks)
        return cls(blocks[block, row, column], np.take(rows, block) + row, np.take(columns, block) + column)

    @classmethod
    def of_all(cls, *parts: "Entries") -> "Entries":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Rows(NamedTuple):
    """Linear functions of the burns (three columns each), their sizes and any further unknowns, against `limit`."""

    limit: Array
    burns: Any = None
    sizes: Any = None
    extras: Any = None


class Anchor(NamedTuple):
    """A cost for straying: half of `stiffness` times the square of the distance from `point`.

    Each has three entries for each burn, and then one for each further unknown.
    """

    point: Array
    stiffness: Array


class ConeSolution(NamedTuple):
    vectors: Array
    sizes: Array
    extras: Array
    costates: Array
    """How the cost rises with the limit of each equality."""
    cost: float
    prices: Array
    """Of the rows `at_most` and then of those `in_cones`: how the cost falls as each one's limit rises."""


def cheapest_burns(
    weights: Array,
    equal: Rows,
    at_most: Sequence[Rows] = (),
    extra_costs: Any = (),
    by_axes: bool = False,
    tolerance: float = 1e-9,
    in_cones: Rows | None = None,
    anchor: Anchor | None = None,
) -> ConeSolution | None:
    """Minimise `weights @ sizes + extra_costs @ extras`; None if nothing is feasible.

    A size is a burn's length or, `by_axes`, the sum of its components' sizes. Scale the problem to be of order one.
    Of each three rows `in_cones`, taken from their limits, the first has to be at least the length of the other two.
    Raises `NotConvergedError` if Clarabel can show neither.
    """
    count, extras = len(weights), len(extra_costs)
    offsets = {"burns": 0, "sizes": 3 * count, "extras": 4 * count}
    entries, limits = [], np.zeros(0)
    for rows in filter(None, (equal, *at_most, in_cones)):
        for name, offset in offsets.items():
            if (part := getattr(rows, name)) is not None:
                part = part if isinstance(part, Entries) else sparse.coo_array(part)
                entries.append((part.data, part.row + len(limits), part.col + offset))
        limits = np.r_[limits, rows.limit]
    linear = len(limits)
    cones = [clarabel.ZeroConeT(len(equal.limit)), clarabel.NonnegativeConeT(sum(len(each.limit) for each in at_most))]
    cones += [clarabel.SecondOrderConeT(3)] * (len(in_cones.limit) // 3 if in_cones else 0)

    # For each burn, what lies in a cone: the size less each signed sum of the components, or the size and the vector.
    pattern = np.c_[np.ones(8), 2 * np.array(list(np.ndindex(2, 2, 2))) - 1] if by_axes else np.eye(4)
    row, column = np.nonzero(pattern)
    burn = np.arange(count)[:, np.newaxis]
    places = linear + len(pattern) * burn + row, np.where(column, 3 * burn + column - 1, 3 * count + burn)
    entries.append((np.tile(-pattern[row, column], count), places[0].ravel(), places[1].ravel()))
    cones += [clarabel.NonnegativeConeT(8 * count)] if by_axes else [clarabel.SecondOrderConeT(4)] * count

    values, *where = (np.concatenate(part) for part in zip(*entries, strict=True))
    shape = linear + len(pattern) * count, 4 * count + extras
    costs, curvature = np.r_[np.zeros(3 * count), weights, extra_costs], sparse.csc_matrix((shape[1], shape[1]))
    if anchor:
        point, stiffness = (np.insert(each, 3 * count, np.zeros(count)) for each in anchor)
        costs, diagonal = costs - stiffness * point, np.arange(shape[1] + 1)
        curvature = sparse.csc_matrix((stiffness, diagonal[:-1], diagonal), shape=curvature.shape)
    program = (
        curvature,
        costs,
        sparse.csc_matrix((values, where), shape=shape),
        np.r_[limits, np.zeros(shape[0] - linear)],
        cones,
    )
    if (found := _solved(program, tolerance)) is None:
        return None
    x = np.array(found.x)
    of_equalities, prices = np.split(np.array(found.z[:linear]), [len(equal.limit)])
    return ConeSolution(
        x[: 3 * count].reshape(count, 3),
        x[3 * count : 4 * count],
        x[4 * count :],
        -of_equalities,
        found.obj_val,
        prices,
    )


def _solved(program: tuple[Any, ...], tolerance: float) -> Any:
    """Clarabel's solution, or None if it shows that there is none."""
    status = clarabel.SolverStatus
    credit("clarabel")
    for tactics in _TACTICS:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        for name, value in tactics.items():
            setattr(settings, name, value)
        checkpoint()
        solver = clarabel.DefaultSolver(*program, settings)
        solver.set_termination_callback(lambda _: has_no_grace())
        found = solver.solve()
        checkpoint()
        if found.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible):
            return None
        if found.status in (status.Solved, status.AlmostSolved) and np.isfinite(found.x).all():
            return found
    raise NotConvergedError(f"A cone program did not converge ({found.status}).")


def side_by_side(effects: Array) -> Array:
    """Matrices `[burn, row, axis]` as the `burns` part of some rows."""
    return effects.transpose(1, 0, 2).reshape(effects.shape[1], -1)


def fewest_burns(effects: Array, vectors: Array, sizes: Array) -> tuple[Indices, Array]:
    """Few burns with the effect and the cost of many: which, and their vectors.

    Where the optimum is not unique an interior-point method spreads it thin. This takes a vertex of the set instead.
    """
    from scipy.optimize import nnls

    used = np.flatnonzero(sizes > 1e-7 * sizes.max())
    headings = vectors[used] / sizes[used, np.newaxis]
    rows = np.vstack([np.einsum("kij,kj->ik", effects[used], headings), np.ones(len(used))])
    return used, headings * nnls(rows, rows @ sizes[used], maxiter=100 * len(used))[0][:, np.newaxis]


def whitened(effects: Array) -> Array:
    """A mixing of the rows after which burns move each alike and independently, so that they are well scaled."""
    triangle = np.linalg.qr(side_by_side(effects).T / np.sqrt(len(effects)), "r")
    return np.linalg.inv(np.transpose(triangle))
