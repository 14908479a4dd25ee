"""The scaled nonlinear program that solvers see."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt._algebra.functions import Functions
from rdvopt._arguments import floats
from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError, InputError, ModelError, suggest

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROUNDING = 1e-13  # of a scaled bound: an interior-point method finds no interior in a narrower range


class Program:
    """Minimise `objective(x)` for `lower <= x <= upper`, all of order one.

    The first `equalities` rows of `constraints(x)` must be zero and the others at most zero. Derivatives are exact.
    Values and first derivatives are found together, so asking for all of them at one point is one evaluation.
    """

    size: int
    rows: int
    equalities: int
    lower: Array
    upper: Array
    guess: Array
    evaluations: int
    """The number of points evaluated so far."""

    def __init__(self, functions: Functions, parameters: Mapping[str, Any] | None = None) -> None:
        self._functions = functions
        self.size, self.rows, self.equalities = functions.size, functions.rows, functions.equalities
        self.evaluations = 0
        self._at = b""  # the point that the results are for
        self._watcher: Callable[[Array, float, float], None] | None = None
        self._is_pinned = False
        self._own(functions.initial_data)
        self._first_order = functions.first_order
        self._head, self._rows, self._gradient, self._nonzeros = self._first_order.results
        self._set_parameters(parameters or {})

        functions.settings.run()
        lower, upper, guess, scales, row_scales = functions.settings.results
        if not (lower < np.inf).all() or not (upper > -np.inf).all():
            name = functions.variable_name(int(np.argmin((lower < np.inf) & (upper > -np.inf))))
            raise ModelError(f"A bound of {name} is NaN, or infinite on the wrong side. Give a number, or None.")
        if not (scales.min() > 0 and scales.max() < np.inf) or (row_scales <= 0).any():
            raise ModelError("Every scale in the model must be a positive, finite number.")
        if not (lower <= upper).all():
            index = int(np.argmin(lower <= upper))
            raise InfeasibleError(
                f"The lower bound of {functions.variable_name(index)}, {lower[index]:.10g}, "
                f"is above its upper bound, {upper[index]:.10g}."
            )
        self._scales[:] = scales
        self.lower, self.upper, self.guess = lower / scales, upper / scales, guess / scales
        self._measure_room()
        self._automatic = np.isnan(row_scales)
        self._weights[:] = np.where(self._automatic, 1, 1 / row_scales)
        self._load()
        if self._automatic.any():
            slopes, values = self._slopes(self.guess), np.abs(np.r_[self._head[0], self._rows])
            # A guess may sit where the slope happens to vanish.
            self._divide_by(np.where(slopes > 1e-4 * values, slopes, values))
        # Where the model gave no scale, a size seen at the guess is trusted to make a test stricter, never laxer.
        self._least_sizes = np.where(self._automatic, np.minimum(1 / self._weights, 1), row_scales)

    def objective(self, x: Array) -> float:
        self._visit(x)
        return self._head.item(0)

    def violation(self, x: Array) -> float:
        """The most by which any constraint is violated."""
        self._visit(x)
        return self._head.item(1)

    def gradient(self, x: Array) -> Array:
        self._visit(x)
        return self._gradient.copy()

    def constraints(self, x: Array) -> Array:
        self._visit(x)
        return self._rows.copy()

    def jacobian(self, x: Array) -> Array:
        """The constraints' derivatives, a row for each."""
        self._visit(x)
        jacobian = np.zeros((self.rows, self.size))
        jacobian[self._functions.jacobian_pattern] = self._nonzeros
        return jacobian

    def sparse_jacobian(self, x: Array) -> "csr_array":
        """As `jacobian`, with the same pattern at every point."""
        from scipy.sparse import csr_array

        self._visit(x)
        return csr_array((self._nonzeros.copy(), self._functions.jacobian_pattern), shape=(self.rows, self.size))

    def sparse_hessian(self, x: Array, multipliers: Array, objective_weight: float = 1.0) -> "csr_array":
        """The second derivatives of `objective_weight * objective + multipliers @ constraints`."""
        from scipy.sparse import csr_array

        values, (rows, columns) = self._upper_hessian(x, multipliers, objective_weight), self._functions.hessian_pattern
        off = rows != columns
        pattern = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        return csr_array((np.r_[values, values[off]], pattern), shape=(self.size, self.size))

    def hessian(self, x: Array, multipliers: Array, objective_weight: float = 1.0) -> Array:
        """As `sparse_hessian`, but dense."""
        rows, columns = self._functions.hessian_pattern
        hessian = np.zeros((self.size, self.size))
        hessian[rows, columns] = hessian[columns, rows] = self._upper_hessian(x, multipliers, objective_weight)
        return hessian

    def values(self, x: Array) -> dict[str, Any]:
        """The variables at a point, by name and in the model's own units."""
        return self._by_name(x * self._scales, self._functions.variables)

    def point(self, values: Mapping[str, Any], base: Array | None = None) -> Array:
        """The scaled point that has these values of variables, and elsewhere those of `base` or the guess."""
        x = (self.guess if base is None else base).copy()
        for name, value in values.items():
            if (part := self._functions.variables.get(name)) is None:
                raise InputError(f"There is no variable {name!r} to start. {suggest(name, self._functions.variables)}")
            try:
                x[part] = floats(name, value) / self._scales[part]
            except (TypeError, ValueError):
                raise InputError(f"The start of {name!r} must be {part.stop - part.start} SI number(s).") from None
        return self._inside(x)

    def _measure_room(self) -> None:
        """Between each variable's bounds, as a share of their size."""
        width, size = self.upper - self.lower, np.maximum(np.maximum(-self.lower, self.upper), 1)
        room = np.divide(width, size, out=np.full(self.size, np.inf), where=width < np.inf)
        self._is_fixed = room <= _ROUNDING
        self._narrowest = room[~self._is_fixed].min(initial=np.inf)

    def _pinned(self, x: Array) -> "Program":
        """For a back end: a variable whose bounds differ at most by rounding is held at the better one.

        The objective's slope in it is left out, since that could swamp the others.
        """
        if not self._is_fixed.any():
            return self
        other, better = self._copy(), np.where(self.gradient(x) < 0, self.upper, self.lower)
        other.lower, other.upper = (np.where(self._is_fixed, better, bound) for bound in (self.lower, self.upper))
        other._is_pinned = True
        return other

    def _inside(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def _visit(self, x: Array) -> None:
        functions = self._functions
        if functions.loaded is not self:
            self._load()
        if (key := x.tobytes()) == self._at:
            return
        self._at = b""  # a block may raise
        functions.x[:] = x
        for step in functions.block_steps:
            step()
        self._first_order.run()
        if self._is_pinned:
            self._gradient[self._is_fixed] = 0
        self._at = key
        self.evaluations += 1
        if self._watcher:
            self._watcher(x, *self._head.tolist())

    def _load(self) -> None:
        self._functions.data[:] = self._data
        self._functions.loaded = self
        self._at = b""

    def _upper_hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        functions = self._functions
        self._visit(x)
        functions.multipliers[0], functions.multipliers[1:] = objective_weight, multipliers
        for step in functions.curvature_steps:
            step()
        functions.second_order.run()
        return functions.second_order.results[0].copy()

    def _set_parameters(self, parameters: Mapping[str, Any]) -> None:
        for name, value in parameters.items():
            if (part := self._functions.parameters.get(name)) is None:
                raise ModelError(f"The model has no parameter {name!r}. {suggest(name, self._functions.parameters)}")
            flat = floats(name, value).ravel()
            if len(flat) != part.stop - part.start:
                raise ModelError(f"Parameter {name!r} has changed its size, so the problem's structure must differ.")
            self._data[part] = flat
        self._load()

    def _choosing(self, choices: Mapping[str, Any]) -> "Program":
        other = self._copy()
        other._set_parameters(choices)
        return other

    def _slopes(self, x: Array) -> Array:
        """For the objective and each row, the largest derivative. The objective's count as far as there is room."""
        self._visit(x)
        slopes = np.zeros(1 + self.rows)
        slopes[0] = (np.abs(self._gradient) * np.minimum(self.upper - self.lower, 1)).max()
        np.fmax.at(slopes[1:], self._functions.jacobian_pattern[0], np.abs(self._nonzeros))
        return slopes

    def _divide_by(self, sizes: Array) -> None:
        usable = self._automatic & np.isfinite(sizes) & (sizes > 1e-100)
        self._weights[usable] /= sizes[usable]
        self._load()

    def _recentred(self, x: Array) -> tuple["Program", Array]:
        """This program and point, with whatever the model left unscaled now scaled for the point."""
        if not (self._automatic.any() or self._functions.unscaled.any()):
            return self, x
        other = self._copy()
        change = np.where(self._functions.unscaled, np.maximum(np.abs(x), np.minimum(1 / self._scales, 1)), 1)
        other._scales *= change
        other.lower, other.upper, other.guess, x = (each / change for each in (self.lower, self.upper, self.guess, x))
        other._measure_room()
        sizes = np.maximum(other._slopes(x), self._least_sizes * self._weights)
        sizes[0] = max(sizes[0], abs(other.objective(x)))
        other._divide_by(sizes)
        return other, x

    def _objective_size(self, x: Array) -> float:
        """What a change in the objective is measured against."""
        return max(abs(self.objective(x)), self._least_sizes.item(0) * self._weights.item(0))

    def _copy(self) -> "Program":
        other = object.__new__(Program)
        other.__dict__ = self.__dict__.copy()
        other._own(self._data)
        other._watcher, other.evaluations = None, 0
        return other

    def _own(self, data: Array) -> None:
        self._data, count = data.copy(), len(self._functions.defaults)
        self._scales, self._weights = self._data[count : count + self.size], self._data[count + self.size :]

    def _report(self, x: Array) -> tuple[float, dict[str, Any]]:
        """The objective, and the variables and outputs by name, with every smoothing at zero."""
        functions = self._functions
        exact = self._choosing(dict.fromkeys(functions.stages[0], 0.0)) if functions.stages[0] else self
        exact._visit(x)
        functions.report.run()
        objective, *outputs = functions.report.results
        values = self.values(x) | self._by_name(self._data, functions.choices)
        for name, output in zip(functions.model._outputs, outputs, strict=True):
            values[name] = self._shaped(name, output.copy())
        return objective.item(), values

    def _by_constraint(self, rows: Array) -> dict[str, Any]:
        declared = np.empty(self.rows)
        declared[self._functions.row_order] = rows
        return self._by_name(declared, self._functions.constraints)

    def _by_name(self, flat: Array, parts: dict[str, slice]) -> dict[str, Any]:
        return {name: self._shaped(name, flat[part]) for name, part in parts.items()}

    def _shaped(self, name: str, flat: Array) -> Any:
        shape = self._functions.model._shapes[name]
        return flat.reshape(shape) if shape else flat.item()
