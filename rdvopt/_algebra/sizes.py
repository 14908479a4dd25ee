"""Sizes for whatever a model left unscaled, from its slopes. None of them grows with a variable's distance from zero.

An epoch of 8e8 s may matter to the second, and a radius of 7e6 m only to the kilometre. The value alone cannot tell.
"""

from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices, Mask

FEASIBILITY = 1e-6  # of a constraint's size
ROUNDING = 1e-13  # of the numbers in a formula


class Slopes(NamedTuple):
    """The objective and then the rows at one point: their sizes, and their derivatives as a sparse matrix."""

    values: Array
    functions: Indices
    variables: Indices
    derivatives: Array

    def steepest(self, steps: Array) -> Array:
        """The most that each function changes as one variable takes its step."""
        return self._most(np.abs(self.derivatives) * steps[self.variables])

    def terms(self, magnitudes: Array) -> Array:
        """The size of the numbers that go into each function, for variables of these magnitudes."""
        parts = np.abs(self.derivatives) * magnitudes[self.variables]
        return np.bincount(self.functions, parts, len(self.values)).astype(float)

    def hold(self, variables: Mask) -> Mask:
        """Which functions have any of these variables in them."""
        return self._most(variables[self.variables]) > 0

    def straight_for(self, beside: "Slopes", step: float, size: int) -> Array:
        """For each variable, how far it can go before a function bends. `beside` is a small `step` away."""
        bends = np.nan_to_num(np.abs(beside.derivatives - self.derivatives)) / step
        is_bent = bends * step > 100 * ROUNDING * np.abs(self.derivatives)
        steepest = self._most(np.abs(self.derivatives) * is_bent)[self.functions[is_bent]]
        values, bends = self.values[self.functions[is_bent]], bends[is_bent]
        lengths = np.full(size, np.inf)
        np.fmin.at(lengths, self.variables[is_bent], np.maximum(steepest / bends, np.sqrt(values / bends)))
        return lengths

    def _most(self, entries: Array | Mask) -> Array:
        most = np.zeros(len(self.values))
        np.fmax.at(most, self.functions, entries)
        return most


def of_rows(by_a_unit: Array, terms: Array, is_guessed: Mask, noise: float, is_doubted: bool) -> Array:
    """What a violation is measured against: the change that one unit of a variable makes.

    Where that unit is a guess, a row of small terms is held closer, and so is one that a solver has found infeasible.
    """
    closer = np.clip(terms, 1e-6 * by_a_unit, (1e-3 if is_doubted else 1) * by_a_unit)
    sizes = np.maximum(np.where(is_guessed, closer, by_a_unit), max(noise, ROUNDING) / FEASIBILITY * terms)
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)
