"""From a point that violates constraints: one that does not, or else the least violation and perhaps a proof."""

from dataclasses import replace

import numpy as np

from rdvopt._algebra.linearity import are_linear
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._algebra.sizes import FEASIBILITY
from rdvopt._arrays import Array
from rdvopt._clock import checkpoint, credit
from rdvopt._solvers.judge import Verdict, judge, nudged, worst_violations
from rdvopt._solvers.status import Status

_MOST_STEPS = 300


def restore(verdict: Verdict, is_doubted: bool) -> Verdict:
    program, start = verdict.program, nudged(verdict.program, verdict.x)
    if not program.is_defined(start):
        return verdict
    x, is_settled = _least_violation(program, start)
    restored = judge(program, x, is_doubted=is_doubted)
    if FEASIBILITY < restored.violation < np.inf and restored.program.can_zoom:
        program, x = restored.program.zoomed(restored.x)
        x, is_settled = _least_violation(program, x)
        restored = judge(program, x, is_doubted=is_doubted)
    if restored.status.usable or not np.isfinite(restored.violation):
        return restored
    is_proved = _is_proved(restored.program, restored.x)
    if not (is_proved or is_settled or is_doubted):
        return restored
    finding = "The constraints cannot all be met." if is_proved else "No point was found that meets the constraints."
    message = f"{finding} At the best compromise: {worst_violations(restored.program, restored.x)}."
    return replace(restored, status=Status.INFEASIBLE, message=message, is_proved=is_proved)


def _least_violation(program: ScaledProgram, start: Array) -> tuple[Array, bool]:
    """Near a start, and whether the search for it settled."""
    from scipy import optimize

    free = program.lower < program.upper
    is_equality = np.arange(program.rows) < program.equalities
    if not free.any():
        return start, True

    sizes: list[float] = []

    def point(moving: Array) -> Array:
        x = start.copy()
        x[free] += moving
        return program.inside(x)

    def excess(moving: Array) -> Array:
        checkpoint()
        rows = program.constraints(point(moving))
        excesses = np.where(is_equality, rows, np.maximum(rows, 0))
        sizes.append(float(np.linalg.norm(excesses)))
        return excesses

    def jacobian(moving: Array) -> object:
        x = point(moving)
        counted = (is_equality | (program.constraints(x) > 0))[:, np.newaxis]
        if program.size * program.rows <= 1e5:
            return np.nan_to_num(program.jacobian(x))[:, free] * counted
        return program.sparse_jacobian(x)[:, free].multiply(counted).tocsr()

    credit("scipy:least_squares")
    bounds = (program.lower - start)[free], (program.upper - start)[free]
    with np.errstate(all="ignore"):
        # It goes by steps from the start, the first of which may be long enough to mend the worst row.
        settings = {"x_scale": max(program.violation(start), 1), "ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-15}
        fit = optimize.least_squares(excess, 0 * start[free], jacobian, bounds, max_nfev=_MOST_STEPS, **settings)
    has_stalled = np.nanmin(sizes) > 0.99 * np.nanmin(sizes[: len(sizes) // 2 + 1])  # as it does on a kink
    return point(fit.x), fit.status > 0 or has_stalled


def _is_proved(program: ScaledProgram, x: Array) -> bool:
    """Whether a linear program shows that the bounds and the linear constraints violated here are at odds."""
    from scipy import optimize, sparse

    rows = np.flatnonzero(program.excesses(x) > 0)
    rows = rows[are_linear(program.functions, rows)]
    if not (program.excesses(x)[rows] > FEASIBILITY).any():
        return False
    values, slopes = program.constraints(x)[rows], program.sparse_jacobian(x)[rows]
    is_equality = rows < program.equalities
    values, slopes = np.r_[values, -values[is_equality]], sparse.vstack([slopes, -slopes[is_equality]]).tocsc()
    # The unknowns are a step, in units that could mend the worst row, and the share of that violation that is left.
    worst, columns = values.max(), np.maximum(abs(slopes).max(axis=0).toarray().ravel(), 1e-100)
    room = np.c_[program.lower - x, program.upper - x] * (columns / worst)[:, np.newaxis]
    matrix = sparse.hstack([slopes @ sparse.diags_array(1 / columns), -np.ones((len(values), 1))])
    if (np.abs(matrix.data[matrix.data != 0]) < 1e-8).any():  # the linear solver would take them for zero
        return False
    found = optimize.linprog(np.r_[0 * x, 1], matrix, -values / worst, bounds=np.vstack([room, [0, np.inf]]))
    return bool(found.success and found.fun > 1e-4)
