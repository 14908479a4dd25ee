"""Least squares in which the first few unknowns are free and the others may not be negative, as multipliers are."""

from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import has_no_grace


def dense_fit(matrix: Array, target: Array, free: int) -> Array:
    from scipy import optimize

    both_signs = np.concatenate([matrix, -matrix[:, :free]], axis=1)
    fit = optimize.nnls(both_signs, target, maxiter=30 * both_signs.shape[1])[0]
    fit[:free] -= fit[matrix.shape[1] :]
    return fit[: matrix.shape[1]]


def sparse_fit(matrix: Any, target: Array, free: int) -> Array:
    """As a quadratic program in the unknowns and the residuals."""
    import clarabel
    from scipy import sparse

    (rows, count), size = matrix.shape, np.abs(target).max() or 1.0
    signs = -sparse.eye_array(count - free, count + rows, k=free)
    constraints = sparse.vstack([sparse.hstack([matrix, -sparse.eye_array(rows)]), signs])
    squares = sparse.diags_array(np.repeat([0.0, 1e4], [count, rows]))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_feas = 1e-12
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix(squares),
        np.zeros(count + rows),
        sparse.csc_matrix(constraints),
        np.r_[target / size, np.zeros(count - free)],
        [clarabel.ZeroConeT(rows), clarabel.NonnegativeConeT(count - free)],
        settings,
    )
    solver.set_termination_callback(lambda _: has_no_grace())
    fit = size * np.nan_to_num(solver.solve().x[:count])
    fit[free:] = np.maximum(fit[free:], 0)
    return fit
