"""The directions along which a point can move and keep its binding constraints, and the curvature along them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._arrays import Array, Mask

MOST_DENSE = 250  # variables
_SHIFTS = 1e-9 * 10.0 ** np.arange(14)  # added to a Hessian whose entries are at most one
_GIVE = 1e-10  # of the constraints, which makes their matrix one that needs no pivoting
_KRYLOV_STEPS = 12


class Tangents(ABC):
    """`rows` are the constraints that bind, and `free` the variables that no bound holds."""

    def __init__(self, program: ScaledProgram, x: Array, rows: Mask, free: Mask) -> None:
        self.program, self.x, self.rows, self.free = program, x, rows, free

    @classmethod
    def at(cls, program: ScaledProgram, x: Array, rows: Mask, free: Mask) -> "Tangents":
        return (_Dense if program.size <= MOST_DENSE else _Sparse)(program, x, rows, free)

    @abstractmethod
    def curvature(self, multipliers: Array) -> tuple[Array, Array]:
        """Orthonormal columns, and the Lagrangian's Hessian in terms of them.

        They span Newton's step, and the directions that curve down the most or up the least.
        """

    @abstractmethod
    def undoing(self, drift: Array) -> Array:
        """The least change of the free variables that moves the binding rows by this much."""


class _Dense(Tangents):
    def curvature(self, multipliers: Array) -> tuple[Array, Array]:
        basis = np.eye(self.program.size)[:, self.free]
        if self.rows.any() and self.free.any():
            _, singular, directions = np.linalg.svd(self._jacobian)
            basis = basis @ directions[np.count_nonzero(singular > 1e-9 * singular[0]) :].T
        if not basis.shape[1]:
            return basis, np.zeros((0, 0))
        return basis, basis.T @ self.program.hessian(self.x, multipliers) @ basis

    def undoing(self, drift: Array) -> Array:
        return self._inverse @ drift

    @cached_property
    def _jacobian(self) -> Array:
        return self.program.jacobian(self.x)[self.rows][:, self.free]

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self._jacobian, rcond=1e-9).astype(float)


class _Sparse(Tangents):
    """Shifts the Hessian until the inertia of the KKT matrix shows it to be positive along the constraints.

    Solving with that matrix then magnifies the directions of least curvature, so a few solves span them.
    """

    def curvature(self, multipliers: Array) -> tuple[Array, Array]:
        from scipy import sparse

        program, free = self.program, self.free
        hessian = program.sparse_hessian(self.x, multipliers)[free][:, free]
        if not free.any() or not np.isfinite(hessian.data).all():
            return np.zeros((program.size, 0)), np.zeros((0, 0))
        # A rounded kink is so sharp that it would hide any other curvature.
        stiffness = np.maximum(_largest_in_rows(hessian), program.objective_size(self.x))
        evening = sparse.diags_array(stiffness**-0.5)
        evened, jacobian = evening @ hessian @ evening, self._jacobian @ evening
        for shift in _SHIFTS:
            if (system := _Kkt(evened + shift * sparse.eye_array(len(stiffness)), jacobian)).is_convex:
                break
        seeds = evening @ program.gradient(self.x)[free], np.random.default_rng(0).normal(size=len(stiffness))
        spanning = evening @ np.hstack([_krylov(system, seed) for seed in seeds])
        # Where the constraints leave no freedom, all that a solve gives is what they yield.
        directions = _orthonormal(spanning)
        for _ in range(2):
            directions = _orthonormal(self._projection.step(directions), least=0.1)
        basis = np.zeros((program.size, directions.shape[1]))
        basis[free] = directions
        return basis, directions.T @ (hessian @ directions)

    def undoing(self, drift: Array) -> Array:
        return self._projection.step(np.zeros(np.count_nonzero(self.free)), drift)

    @cached_property
    def _jacobian(self) -> Any:
        return self.program.sparse_jacobian(self.x)[self.rows][:, self.free]

    @cached_property
    def _projection(self) -> "_Kkt":
        from scipy import sparse

        return _Kkt(sparse.eye_array(self._jacobian.shape[1]), self._jacobian)


class _Kkt:
    """The factors of `[[hessian, jacobian.T], [jacobian, 0]]`."""

    def __init__(self, hessian: Any, jacobian: Any) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._row_sizes = np.maximum(_largest_in_rows(jacobian), 1e-100)
        self._size, count = hessian.shape[0], len(self._row_sizes)
        jacobian = sparse.diags_array(1 / self._row_sizes) @ jacobian if count else jacobian
        self._matrix = sparse.block_array([[hessian, jacobian.T], [jacobian, None]], format="csc")
        give = sparse.diags_array(np.repeat([0, _GIVE], [self._size, count]))
        try:  # with no pivoting these are LDL' factors, and the signs of D are those of the eigenvalues
            self._factors = splu((self._matrix - give).tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:  # singular
            self.is_convex = False
        else:
            self.is_convex = np.count_nonzero(self._factors.U.diagonal() < 0) == count

    def step(self, force: Array, drift: Array | None = None) -> Array:
        """The variables' part of the solution, for one right-hand side or a column of each."""
        wanted = np.zeros((self._matrix.shape[0], *force.shape[1:]))
        wanted[: self._size] = force
        if drift is not None:
            wanted[self._size :] = drift / self._row_sizes
        solved = self._factors.solve(wanted)
        for _ in range(2):
            solved += self._factors.solve(wanted - self._matrix @ solved)
        return solved[: self._size]


def _krylov(system: _Kkt, seed: Array) -> Array:
    """Orthonormal columns that span the seed after one solve, after two, and so on."""
    basis, vector = np.zeros((len(seed), 0)), seed
    for _ in range(_KRYLOV_STEPS):
        vector = system.step(vector)
        whole = np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - basis @ (vector @ basis)
        if not (new := np.linalg.norm(vector)) > 1e-12 * whole:
            break
        vector = vector / new
        basis = np.column_stack([basis, vector])
    return basis


def _orthonormal(columns: Array, least: float | None = None) -> Array:
    """Without the combinations that are shorter than `least`, or else are lost to rounding."""
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, lengths > (1e-12 * lengths.max(initial=0) if least is None else least)]


def _largest_in_rows(matrix: Any) -> Array:
    entries, largest = matrix.tocoo(), np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return largest
