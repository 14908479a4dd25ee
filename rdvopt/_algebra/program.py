"""The scaled nonlinear program that solvers see."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rdvopt._arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Program(ABC):
    """Minimise `objective(x)` for `lower <= x <= upper`, all of order one.

    The first `equalities` rows of `constraints(x)` must be zero and the others at most zero. Derivatives are exact.
    Values and first derivatives are found together, so asking for all of them at one point is one evaluation.

    Attributes:
        size: The number of variables.
        rows: The number of constraints.
        equalities: How many of those are equalities.
        lower: The variables' lower bounds.
        upper: Their upper bounds.
        guess: The model's own starting point.
        evaluations: The number of points evaluated so far.
    """

    size: int
    rows: int
    equalities: int
    lower: Array
    upper: Array
    guess: Array
    evaluations: int

    @abstractmethod
    def objective(self, x: Array) -> float:
        """What is to be minimised, at the point `x`."""

    @abstractmethod
    def violation(self, x: Array) -> float:
        """The most by which any constraint is violated at `x`."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """The objective's derivatives at `x`."""

    @abstractmethod
    def constraints(self, x: Array) -> Array:
        """The rows at `x`."""

    @abstractmethod
    def jacobian(self, x: Array) -> Array:
        """The constraints' derivatives at `x`, a row for each."""

    @abstractmethod
    def sparse_jacobian(self, x: Array) -> "csr_array":
        """As `jacobian`, with the same pattern at every `x`."""

    @abstractmethod
    def hessian(self, x: Array, multipliers: Array, objective_weight: float = 1.0) -> Array:
        """At `x`, the second derivatives of `objective_weight` times the objective plus `multipliers` @ constraints."""

    @abstractmethod
    def sparse_hessian(self, x: Array, multipliers: Array, objective_weight: float = 1.0) -> "csr_array":
        """As `hessian`, for the same `x`, `multipliers` and `objective_weight`, but sparse."""

    @abstractmethod
    def values(self, x: Array) -> dict[str, Any]:
        """The variables at `x`, by name and in the model's own units."""

    @abstractmethod
    def point(self, values: Mapping[str, Any], base: Array | None = None) -> Array:
        """The scaled point that has these `values` of variables, and elsewhere those of `base` or the guess."""
