"""A program that finds its own scales, and its tolerances, for whatever the model left without."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdvopt._algebra import sizes
from rdvopt._algebra.evaluated import EvaluatedProgram
from rdvopt._algebra.functions import Functions
from rdvopt._algebra.sizes import Slopes
from rdvopt._arrays import Array, Mask

_OFFSET = 30  # a value this many times its variable's range, or the length over which the model bends, is no scale
_UNKNOWN_SIZE = 1e-8  # of an objective that is zero and level at the guess: it may be a tiny one
_PROBE = 1e-9  # of a value: the step that shows the bend
_WIDE, _ZOOM = 1e3, 1e-6  # a guessed scale of this many units may be too coarse; and how much finer the next is


class ScaledProgram(EvaluatedProgram):
    def __init__(self, functions: Functions, parameters: Mapping[str, Any] | None = None) -> None:
        super().__init__(functions, parameters)
        self._units = self.scales.copy()  # the least change of each variable that is taken to matter
        self._least_sizes = 1 / self.weights  # of the objective and the rows, in SI
        self._row_sizes: Array | None = None  # what violations are measured against, once a point is judged
        self._first_slope = 0.0  # of the objective at the guess, for a unit
        self._closeness = np.inf  # the most that slack is measured against
        self._has_guesses = bool(self._automatic.any() or functions.unscaled.any())
        if self._has_guesses or np.abs(self.guess).max() > _WIDE:
            self._find_sizes()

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

    def objective_size(self, x: Array) -> float:
        """What a change in the objective is measured against."""
        return max(abs(self.objective(x)), self._least_sizes.item(0) * self.weights.item(0))

    def slack_size(self, x: Array) -> float:
        """What the gain from closing up to the constraints is measured against, which no offset inflates."""
        return min(self.objective_size(x), self._closeness * self.weights.item(0))

    def farthest(self, x: Array, directions: Array) -> Array:
        """How far it is worth looking along each row. What has no scale may be as large as any other such variable."""
        unscaled, usual = self.functions.unscaled, max(1, np.abs(x).max())
        if not unscaled.any():
            return np.full(len(directions), usual)
        moves = np.abs(directions * self.scales)[:, unscaled].max(axis=1)
        is_among_them = np.abs(directions[:, unscaled]).max(axis=1) > 0.9 * np.abs(directions).max(axis=1)
        return np.maximum(is_among_them * np.abs(self.in_si(x)[unscaled]).max() / (moves + 1e-300), usual)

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
            by_a_unit[0] = np.inf if by_a_unit[0] else _UNKNOWN_SIZE
            least = np.fmin(1 / self.weights, np.where(by_a_unit > 1e-100, by_a_unit, np.inf))
            self._least_sizes[self._automatic] = np.minimum(least, 1)[self._automatic]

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

    def _moved(self, x: Array, chosen: Mask, origins: Array | float, scales: Array) -> Array:
        """Give some variables other origins and scales. Returns the point in those terms."""
        if not chosen.any():
            return x
        values = self.in_si(x)
        self._express_in(np.where(chosen, origins, self.origins), np.where(chosen, scales, self.scales))
        self._load()
        return self.inside(np.where(chosen, self.from_si(values), x))

    def _set_tolerances(self, x: Array, is_doubted: bool) -> None:
        slopes = self._slopes(x)
        by_a_unit = np.maximum(slopes.steepest(self._units / self.scales), self._least_sizes * self.weights)
        terms, is_guessed = slopes.terms(self.magnitudes(x)), slopes.hold(self.functions.unscaled)
        found = sizes.of_rows(by_a_unit, terms, is_guessed, self.functions.accuracy, is_doubted)
        self._row_sizes = np.where(self._automatic, found, 1)[1:]
        if self._automatic[0] and is_guessed[0]:
            steepest = max(by_a_unit[0], self._first_slope * self.weights[0])
            self._closeness = max(_WIDE * steepest, 1e-6 * slopes.values[0], found[0]) / self.weights[0]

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
