"""A program made from a model: its scales, and the evaluations behind it."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt._algebra import sizes
from rdvopt._algebra.functions import Functions
from rdvopt._algebra.program import Program
from rdvopt._algebra.sizes import ROUNDING, Slopes
from rdvopt._arguments import floats
from rdvopt._arrays import Array, Mask
from rdvopt._errors import InfeasibleError, InputError, ModelError, suggest

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_OFFSET = 30  # a value this many times its variable's range, or the length over which the model bends, is no scale
_PROBE = 1e-9  # of a value: the step that shows the bend
_WIDE, _ZOOM = 1e3, 1e-6  # a guessed scale of this many units may be too coarse; and how much finer the next is
_PUSH = 1e-2  # of a scale: how far a start is moved off the edge of a function's domain


class ScaledProgram(Program):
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
        self._least_sizes = row_scales.copy()
        self._row_sizes: Array | None = None
        self._closeness, self._first_slope = np.inf, 0.0
        self._load()
        self._units = scales.copy()
        """The least change of each variable that is taken to matter."""
        self._has_guesses = bool(self._automatic.any() or functions.unscaled.any())
        if self._has_guesses or np.abs(self.guess).max() > _WIDE:
            self._find_sizes()

    def _find_sizes(self) -> None:
        ranges = self._given[1] - self._given[0]
        is_narrow = (ranges > 1e-30) & (ranges < 1)
        self._units = np.where(self.functions.unscaled, np.where(is_narrow, ranges, 1), self.scales)
        x = self._take_out_offsets(self.defined(self.guess))
        if self._automatic.any():
            slopes, steepest = self._slopes(x), self._steepest(x)
            is_level = steepest <= 1e-4 * slopes.values  # a guess may sit where the slope happens to vanish
            by_a_unit = np.where(is_level, slopes.values, slopes.steepest(self._units / self.scales))
            self._divide_by(np.where(is_level, slopes.values, steepest))
            # A size seen at the guess is trusted to make a test stricter, never laxer.
            self._first_slope = by_a_unit.item(0)
            by_a_unit[0] = np.inf
            least = np.fmin(1 / self.weights, np.where(by_a_unit > 1e-100, by_a_unit, np.inf))
            self._least_sizes[self._automatic] = np.minimum(least, 1)[self._automatic]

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
                x[part] = (floats(name, value) - self.origins[part]) / self.scales[part]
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

    def _moved(self, x: Array, chosen: Mask, origins: Array | float, scales: Array) -> Array:
        """Give some variables other origins and scales. Returns the point in those terms."""
        if not chosen.any():
            return x
        values = self.in_si(x)
        self._express_in(np.where(chosen, origins, self.origins), np.where(chosen, scales, self.scales))
        self._load()
        return self.inside(np.where(chosen, self.from_si(values), x))

    def _take_out_offsets(self, x: Array) -> Array:
        """Centre the variables that are far from zero beside the changes that matter in them."""
        unscaled, values = self.functions.unscaled, self.in_si(x)
        lengths = self._units
        if (is_large := unscaled & (np.abs(values) > _OFFSET * self._units)).any():
            step = _PROBE * is_large * np.random.default_rng(0).uniform(-2, 2, self.size)
            beside = self._slopes(np.where(self.inside(x + step) == x + step, x + step, self.inside(x - step)))
            straight = self._slopes(x).straight_for(beside, _PROBE, self.size)
            lengths = np.where(unscaled, np.minimum(straight, self.upper - self.lower) * self.scales, 0)
            lengths = np.maximum(lengths, self._units)
        return self._moved(x, np.abs(values) > np.where(unscaled, _OFFSET, _WIDE) * lengths, values, lengths)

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

    def for_back_end(self, x: Array, widening: float) -> "ScaledProgram":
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

    def _load(self) -> None:
        self.functions.data[:] = self.data
        self.functions.loaded = self
        self._at = b""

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

    def choosing(self, choices: Mapping[str, Any]) -> "ScaledProgram":
        other = self.copy()
        other.set_parameters(choices)
        return other

    def _slopes(self, x: Array) -> Slopes:
        self.visit(x)
        rows, columns = self.functions.jacobian_pattern
        return Slopes(
            np.abs(np.concatenate([self.last_head[:1], self.last_rows])),
            np.concatenate([np.zeros(self.size, np.intp), rows + 1]),
            np.concatenate([np.arange(self.size), columns]),
            np.concatenate([self.last_gradient, self.last_nonzeros]),
        )

    def _steepest(self, x: Array) -> Array:
        """For the objective and each row, the largest derivative. The objective's count as far as there is room."""
        steepest = self._slopes(x).steepest(np.ones(self.size))
        steepest[0] = (np.abs(self.last_gradient) * np.minimum(self.upper - self.lower, 1)).max()
        return steepest

    def _divide_by(self, divisors: Array) -> None:
        usable = self._automatic & np.isfinite(divisors) & (divisors > 1e-100)
        self.weights[usable] /= divisors[usable]
        self._load()

    def recentred(self, x: Array, is_doubted: bool = False) -> tuple["ScaledProgram", Array]:
        """This program and point, to be judged: whatever the model left unscaled is now scaled for the point.

        It `is_doubted` if a solver has found the program infeasible.
        """
        if not self._has_guesses:
            return self, x
        other, unscaled = self.copy(), self.functions.unscaled
        x = other._take_out_offsets(other._moved(x, unscaled, 0, np.maximum(np.abs(self.in_si(x)), self._units)))
        divisors = np.maximum(other._steepest(x), self._least_sizes * self.weights)
        divisors[0] = max(divisors[0], abs(other.objective(x)))
        other._divide_by(divisors)
        if self._automatic.any():
            other._set_tolerances(x, is_doubted)
        return other, x

    def _set_tolerances(self, x: Array, is_doubted: bool) -> None:
        slopes = self._slopes(x)
        by_a_unit = np.maximum(slopes.steepest(self._units / self.scales), self._least_sizes * self.weights)
        terms, is_guessed = slopes.terms(self.magnitudes(x)), slopes.hold(self.functions.unscaled)
        found = sizes.of_rows(by_a_unit, terms, is_guessed, self.functions.accuracy, is_doubted)
        self._row_sizes = np.where(self._automatic, found, 1)[1:]
        if self._automatic[0] and is_guessed[0]:
            steepest = max(by_a_unit[0], self._first_slope * self.weights[0])
            self._closeness = max(_WIDE * steepest, 1e-6 * slopes.values[0], found[0]) / self.weights[0]

    @property
    def can_zoom(self) -> bool:
        return bool((self.scales > _WIDE * self._units).any())

    def zoomed(self, x: Array) -> tuple["ScaledProgram", Array]:
        """This program and point, with the scales that were guessed from large values made much finer."""
        other, finer = self.copy(), np.maximum(_ZOOM * self.scales, self._units)
        x = other._moved(x, self.scales > _WIDE * self._units, self.in_si(x), finer)
        other._divide_by(np.maximum(other._steepest(x), self._least_sizes * self.weights))
        other._row_sizes = None
        return other, x

    def excesses(self, x: Array) -> Array:
        """By how much each row is violated, as a share of its size. Negative where an inequality has slack."""
        excess = self.constraints(x)
        excess[: self.equalities] = np.abs(excess[: self.equalities])
        return excess if self._row_sizes is None else excess / self._row_sizes

    def worst_excess(self, x: Array) -> float:
        """As `violation`, which for a row that the model left unscaled is only a solver's view."""
        if self._row_sizes is None or not self.is_defined(x):
            return self.violation(x)
        return float(self.excesses(x).max(initial=0))

    def slack_size(self, x: Array) -> float:
        """What the gain from closing up to the constraints is measured against, which no offset inflates."""
        return min(self.objective_size(x), self._closeness * self.weights.item(0))

    def objective_size(self, x: Array) -> float:
        """What a change in the objective is measured against."""
        return max(abs(self.objective(x)), self._least_sizes.item(0) * self.weights.item(0))

    def copy(self) -> "ScaledProgram":
        other = object.__new__(ScaledProgram)
        other.__dict__ = self.__dict__.copy()
        other._own(self.data)
        other.lower, other.upper, other.guess = self.lower.copy(), self.upper.copy(), self.guess.copy()
        other.watcher, other.evaluations = None, 0
        return other

    def _own(self, data: Array) -> None:
        self.data, count = data.copy(), len(self.functions.defaults)
        self.origins, self.scales = self.data[count : count + 2 * self.size].reshape(2, -1)
        self.weights = self.data[count + 2 * self.size :]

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

    def _shaped(self, name: str, flat: Array) -> Any:
        shape = self.functions.contents.shapes[name]
        return flat.reshape(shape) if shape else flat.item()
