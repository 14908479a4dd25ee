"""A program made from a model, and the evaluations behind it."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rdvopt._algebra.functions import Functions
from rdvopt._algebra.program import Program
from rdvopt._algebra.sizes import ROUNDING
from rdvopt._arguments import floats
from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError, InputError, ModelError, suggest

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PUSH = 1e-2  # of a scale: how far a start is moved off the edge of a function's domain


class EvaluatedProgram(Program):
    """A model's functions with one set of numbers. A variable is `origins + x * scales`.

    The `last_` arrays are those of the point last visited.
    """

    def __init__(self, functions: Functions, parameters: Mapping[str, Any] | None = None) -> None:
        self.functions = functions
        self.size, self.rows, self.equalities = functions.size, functions.rows, functions.equalities
        self.evaluations = 0
        self._at = b""  # the point that the results are for
        self.watcher: Callable[[Array, float, float], None] | None = None
        self._is_pinned = False
        self._own(functions.initial_data)
        self._first_order = functions.first_order
        self.last_head, self.last_rows, self.last_gradient, self.last_nonzeros = self._first_order.results
        self.set_parameters(parameters or {})

        functions.settings.run()
        lower, upper, guess, scales, row_scales, reach = functions.settings.results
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
        self._given = np.array([lower, upper, guess, reach])
        self._express_in(0.0, scales)
        self._automatic = np.isnan(row_scales)
        self.weights[:] = np.where(self._automatic, 1, 1 / row_scales)
        self._load()

    def objective(self, x: Array) -> float:
        self.visit(x)
        return self.last_head.item(0)

    def violation(self, x: Array) -> float:
        self.visit(x)
        return self.last_head.item(1)

    def gradient(self, x: Array) -> Array:
        self.visit(x)
        return self.last_gradient.copy()

    def constraints(self, x: Array) -> Array:
        self.visit(x)
        return self.last_rows.copy()

    def jacobian(self, x: Array) -> Array:
        self.visit(x)
        jacobian = np.zeros((self.rows, self.size))
        jacobian[self.functions.jacobian_pattern] = self.last_nonzeros
        return jacobian

    def sparse_jacobian(self, x: Array) -> "csr_array":
        from scipy.sparse import csr_array

        self.visit(x)
        return csr_array((self.last_nonzeros.copy(), self.functions.jacobian_pattern), shape=(self.rows, self.size))

    def sparse_hessian(self, x: Array, multipliers: Array, objective_weight: float = 1.0) -> "csr_array":
        from scipy.sparse import csr_array

        values, (rows, columns) = self.upper_hessian(x, multipliers, objective_weight), self.functions.hessian_pattern
        off = rows != columns
        pattern = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        return csr_array((np.r_[values, values[off]], pattern), shape=(self.size, self.size))

    def hessian(self, x: Array, multipliers: Array, objective_weight: float = 1.0) -> Array:
        rows, columns = self.functions.hessian_pattern
        hessian = np.zeros((self.size, self.size))
        hessian[rows, columns] = hessian[columns, rows] = self.upper_hessian(x, multipliers, objective_weight)
        return hessian

    def values(self, x: Array) -> dict[str, Any]:
        return self.by_name(self.in_si(x), self.functions.variables)

    def point(self, values: Mapping[str, Any], base: Array | None = None) -> Array:
        x = (self.guess if base is None else base).copy()
        for name, value in values.items():
            if (part := self.functions.variables.get(name)) is None:
                raise InputError(f"There is no variable {name!r} to start. {suggest(name, self.functions.variables)}")
            try:
                x[part] = (floats(name, value).ravel() - self.origins[part]) / self.scales[part]
            except (TypeError, ValueError):
                raise InputError(f"The start of {name!r} must be {part.stop - part.start} SI number(s).") from None
        return self.inside(x)

    def in_si(self, x: Array) -> Array:
        return self.origins + x * self.scales

    def from_si(self, values: Array) -> Array:
        return (values - self.origins) / self.scales

    def magnitudes(self, x: Array) -> Array:
        """How far each variable is from zero, in its scale."""
        return np.abs(x + self.origins / self.scales)

    def defined(self, x: Array) -> Array:
        """The point or, if it is on the edge of a function's domain, one just inside where there is such."""
        if self.is_defined(x):
            return x
        step = _PUSH * np.minimum(self.upper - self.lower, 1)
        inward = np.clip(x, self.lower + step, self.upper - step)
        uneven = step * np.random.default_rng(0).uniform(0.5, 1, self.size)
        trials = inward, self.inside(inward + uneven), self.inside(inward - uneven)
        return next((each for each in trials if self.is_defined(each)), x)

    def is_defined(self, x: Array) -> bool:
        return math.isfinite(self.objective(x) + self.violation(x))

    def for_back_end(self, x: Array, widening: float) -> Self:
        """Within some times each variable's reach of a start, and with those fixed whose bounds all but meet.

        Those are held at the better bound. The objective's slope in them is left out, since it could swamp the others.
        """
        if not self._is_fixed.any() and self.reach.min() == np.inf:
            self._at = b""
            return self
        other, better = self.copy(), np.where(self.gradient(x) < 0, self.upper, self.lower)
        other.lower = np.where(self._is_fixed, better, np.maximum(self.lower, x - widening * self.reach))
        other.upper = np.where(self._is_fixed, better, np.minimum(self.upper, x + widening * self.reach))
        other._is_pinned = True
        return other

    def inside(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def visit(self, x: Array) -> None:
        functions = self.functions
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
            self.last_gradient[self._is_fixed] = 0
        self._at = key
        self.evaluations += 1
        if self.watcher:
            self.watcher(x, *self.last_head.tolist())

    def upper_hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        functions = self.functions
        self.visit(x)
        functions.multipliers[0], functions.multipliers[1:] = objective_weight, multipliers
        for step in functions.curvature_steps:
            step()
        functions.second_order.run()
        return functions.second_order.results[0].copy()

    def set_parameters(self, parameters: Mapping[str, Any]) -> None:
        for name, value in parameters.items():
            if (part := self.functions.parameters.get(name)) is None:
                raise ModelError(f"The model has no parameter {name!r}. {suggest(name, self.functions.parameters)}")
            flat = floats(name, value).ravel()
            if len(flat) != part.stop - part.start:
                raise ModelError(f"Parameter {name!r} has changed its size, so the problem's structure must differ.")
            self.data[part] = flat
        self._load()

    def choosing(self, choices: Mapping[str, Any]) -> Self:
        other = self.copy()
        other.set_parameters(choices)
        return other

    def copy(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__.copy()
        other._own(self.data)
        other.lower, other.upper, other.guess = self.lower.copy(), self.upper.copy(), self.guess.copy()
        other.watcher, other.evaluations = None, 0
        return other

    def report(self, x: Array) -> tuple[float, float, dict[str, Any]]:
        """With no smoothing: the objective as reported and as minimised, and the variables and outputs by name."""
        functions = self.functions
        exact = self.choosing(dict.fromkeys(functions.stages[0], 0.0)) if functions.stages[0] else self
        exact.visit(x)
        functions.report.run()
        objective, cost, *outputs = functions.report.results
        values = self.values(x) | self.by_name(self.data, functions.choices)
        for name, output in zip(functions.contents.outputs, outputs, strict=True):
            values[name] = self._shaped(name, output.copy())
        return objective.item(), cost.item(), values

    def by_constraint(self, rows: Array) -> dict[str, Any]:
        declared = np.empty(self.rows)
        declared[self.functions.row_order] = rows
        return self.by_name(declared, self.functions.constraints)

    def by_name(self, flat: Array, parts: dict[str, slice]) -> dict[str, Any]:
        return {name: self._shaped(name, flat[part]) for name, part in parts.items()}

    def _express_in(self, origins: Array | float, scales: Array) -> None:
        self.origins[:], self.scales[:] = origins, scales
        self.lower, self.upper, self.guess = self.from_si(self._given[:3])
        self.reach = self._given[3] / scales
        # An interior-point method finds no interior in a range that is lost to rounding.
        width, size = self._given[1] - self._given[0], np.maximum(np.abs(self._given[:2]).max(axis=0), scales)
        room = np.divide(width, size, out=np.full(self.size, np.inf), where=width < np.inf)
        self._is_fixed = room <= ROUNDING
        self.resolution = math.ulp(np.abs(self.origins / scales)[~self._is_fixed].max(initial=1))
        """The least step that rounding leaves to the variable that is farthest from zero."""
        self.narrowest = room[~self._is_fixed].min(initial=np.inf)

    def _load(self) -> None:
        self.functions.data[:] = self.data
        self.functions.loaded = self
        self._at = b""

    def _own(self, data: Array) -> None:
        self.data, count = data.copy(), len(self.functions.defaults)
        self.origins, self.scales = self.data[count : count + 2 * self.size].reshape(2, -1)
        self.weights = self.data[count + 2 * self.size :]

    def _shaped(self, name: str, flat: Array) -> Any:
        shape = self.functions.contents.shapes[name]
        return flat.reshape(shape) if shape else flat.item()
