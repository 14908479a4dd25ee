"""A smooth function of time as one Chebyshev series, which unlike a table takes symbols."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np
from numpy.polynomial import chebyshev

from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError

_ACCURACY = 1e-10  # of the largest value of each three columns
_MARGIN = 0.02  # of the span, on each side, so that a solver finds no kink at the span's ends
_DEGREES = (16, 64, 256, 1024, 4096)


@dataclass(frozen=True, eq=False)
class Series:
    middle: float
    half: float
    coefficients: Array  # a row for each degree

    @classmethod
    def of(cls, vectors_at: Callable[[Array], Array], first: float, last: float, what: str) -> "Series":
        """From a function of an array of times, which gives a row of one or more 3-vectors for each."""
        from scipy.fft import dct

        middle, half = (first + last) / 2, max((last - first) * (0.5 + _MARGIN), 1.0)
        for count in _DEGREES:
            values = vectors_at(middle + half * chebyshev.chebpts1(count)[::-1])
            coefficients = dct(values, axis=0) / count
            coefficients[0] /= 2
            sizes = np.abs(values).reshape(count, -1, 3).max(axis=(0, 2)).repeat(3)
            needed = np.flatnonzero((np.abs(coefficients) > _ACCURACY * sizes).any(axis=1)).max(initial=0) + 1
            if needed < 0.8 * count:
                return cls(middle, half, coefficients[:needed])
        raise InputError(f"{what} makes too many turns in this span of time to be one formula: shorten the window.")

    def expression(self, time: Expression) -> Expression:
        """A column, by Clenshaw's recurrence. Beyond the span it stays at its last value."""
        place = casadi.fmin(casadi.fmax((time - self.middle) / self.half, -1), 1)
        later = latest = casadi.DM.zeros(self.coefficients.shape[1])
        for row in self.coefficients[:0:-1]:
            later, latest = 2 * place * later - latest + row, later
        return place * later - latest + self.coefficients[0]
