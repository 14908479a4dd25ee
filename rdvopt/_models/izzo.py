"""Lambert's problem as one branch-free formula, in the variables of Izzo (2015).

`x` is -1 for an endless ellipse, 0 for the one of least energy and 1 for a parabola. The starting values follow
Gooding (1990). Every loop has a fixed count, and the last step carries exact first and second derivatives.
"""

import functools
import math
from typing import NamedTuple

import casadi
from numpy.polynomial import Polynomial

from rdvopt._arrays import Expression
from rdvopt._native.elementary import polynomial
from rdvopt._native.symbols import frozen, nan_unless

COLLINEAR = 1e-12  # the sine of an angle that is zero or half a turn to within rounding

_HALVINGS, _CONVERGENT = 2, 16  # which give `_segment` all its digits, up to thousands of times the speed of escape


@functools.cache
def _convergent() -> tuple[list[float], list[float]]:
    """Of Gauss's continued fraction for 2/3 F(3, 1; 5/2; z): two polynomials in the cosine 1 - 2 z."""
    z, one = Polynomial([0.5, -0.5]), Polynomial([1.0])
    before, fraction = (0 * one, one), (2 / 3 * one, one)
    for k in range(1, _CONVERGENT + 1):
        term = z * ((k + 5) * (k + 2) if k % 2 else k * (k - 3)) / ((2 * k + 1) * (2 * k + 3))
        before, fraction = fraction, (fraction[0] - term * before[0], fraction[1] - term * before[1])
    return fraction[0].coef.real.tolist(), fraction[1].coef.real.tolist()


def _segment(cosine: Expression, halvings: int = _HALVINGS) -> tuple[Expression, Expression]:
    """(psi - sin psi cos psi) / sin(psi)**3 as a fraction. Beyond a cosine of one it is the hyperbola's, with no seam.

    Halving the angle brings any cosine near to one, and takes fewer operations than an arc tangent or a logarithm.
    """
    if not halvings:
        numerator, denominator = _convergent()
        return polynomial(cosine, numerator), polynomial(cosine, denominator)
    twice_half = casadi.sqrt(2 * cosine + 2)
    above, below = _segment(twice_half * 0.5, halvings - 1)
    return twice_half * below + above, twice_half * (cosine + 1) * below


class Geometry(NamedTuple):
    """Two positions and a time, without dimensions."""

    lam: Expression  # Izzo's lambda: negative the long way round
    chord: Expression  # over the semiperimeter, which is 1 - lam**2
    time: Expression

    def _y(self, x: Expression) -> Expression:
        return casadi.sqrt(self.chord + (self.lam * x) ** 2)

    def _direct_time(self, x: Expression) -> Expression:
        """Battin's form (Izzo's Eq. 20), with its angle halved once so that no terms cancel."""
        lam, y = self.lam, self._y(x)
        eta = casadi.if_else(lam * x > 0, self.chord / (y + lam * x), y - lam * x)
        cosine = lam + x * eta
        raised = casadi.if_else(cosine < 0, eta**2 * ((1 - x) * (1 + x)) / (1 - cosine), 1 + cosine)
        twice_half = casadi.sqrt(2 * raised)
        above, below = _segment(twice_half * 0.5)
        one_plus_lam = casadi.if_else(lam < 0, self.chord / (1 - lam), 1 + lam)
        return eta * (one_plus_lam**2 * twice_half * below + eta**2 * above) / (twice_half * raised * below)

    def time_at(self, x: Expression, turns: Expression) -> tuple[Expression, Expression, Expression]:
        """The time of flight and its first two derivatives (Izzo's Eqs 18 to 22)."""
        lam, y, energy = self.lam, self._y(x), (1 - x) * (1 + x)
        time = self._direct_time(x)
        if turns is not None:
            time += casadi.if_else(turns > 0, turns * math.pi / (casadi.sqrt(casadi.fabs(energy)) * energy), 0)
        slope = (3 * time * x - 2 + 2 * lam**3 * x / y) / energy
        bend = (3 * time + 5 * x * slope + 2 * self.chord * (lam / y) ** 3) / energy

        # Those two are 0/0 at the parabola, where their limits serve.
        at_parabola = casadi.logic_and(casadi.fabs(1 - x) < 1e-5, True if turns is None else turns == 0)
        limit_slope = 0.4 * (lam**5 - 1)
        limit_bend = (6 * self.chord * lam**5 - 8 * limit_slope) * (1 / 7)
        slope = casadi.if_else(at_parabola, limit_slope + limit_bend * (x - 1), slope)
        return time, slope, casadi.if_else(at_parabola, limit_bend, bend)

    def quickest(self, turns: Expression) -> tuple[Expression, Expression, Expression]:
        """For one or more whole turns: the x that takes the least time, that time, and the curvature there."""
        low, high = 0.0, 0.3
        x = 0.2 / (1 + turns) * casadi.if_else(self.lam > 0, _power(self.chord, 1 / 3), 1.5)
        for _ in range(7):
            _, slope, bend = self.time_at(x, turns)
            x, low, high = _bracketed(x, x - slope / bend, slope < 0, low, high)
        time, _, bend = self.time_at(x, turns)
        return x, time, bend

    def _halley(self, x: Expression, turns: Expression) -> tuple[Expression, Expression]:
        time, slope, bend = self.time_at(x, turns)
        late = time - self.time
        return x - late * slope / casadi.fmax(slope**2 - late * bend * 0.5, 0.2 * slope**2 + 1e-300), late

    def _direct_guess(self) -> Expression:
        at_zero = self._direct_time(0)
        over = self.time - at_zero
        slow = casadi.fmax(-over / (over + 2), -casadi.sqrt(1 - _power(math.pi / (casadi.fabs(over) + math.pi), 2 / 3)))
        # As the time goes to zero, x goes as (1 - lam |lam|) / time.
        far = 1 - self.lam * casadi.fabs(self.lam)
        fast = -over / self.time * (far / at_zero + (at_zero * 0.5 - far / at_zero) * self.time / at_zero)
        return casadi.if_else(over > 0, slow, fast)

    def solve(self, turns: Expression, long_period: Expression) -> Expression:
        """The x that takes the time, or NaN. `turns` is None where it is known to be zero, which is much quicker."""
        x, fits = self._direct_guess(), True
        if turns is None:
            for _ in range(3):
                x = casadi.fmax(self._halley(x, None)[0], (x - 1) * 0.5)
        else:
            middle, least, bend = self.quickest(turns)
            edge = casadi.sqrt(1 - _power(turns * math.pi / self.time, 2 / 3))
            reach = casadi.sqrt(2 * (self.time - least) / bend)
            fits = casadi.logic_or(turns == 0, self.time >= least)
            rising = casadi.logic_and(turns > 0, long_period)
            guess = casadi.if_else(rising, casadi.fmin(middle + reach, edge), casadi.fmax(middle - reach, -edge))
            x = casadi.if_else(turns > 0, guess, x)
            low = casadi.if_else(rising, middle, -1)
            high = casadi.if_else(turns > 0, casadi.if_else(rising, 1, middle), 10 * (x + 1))
            for _ in range(10):
                step, late = self._halley(x, turns)
                x, low, high = _bracketed(x, step, (late > 0) != rising, low, high)
        x, late = self._halley(frozen(x), turns)
        return nan_unless(casadi.logic_and(fits, casadi.fabs(late) < 1e-5 * self.time), x)


def _power(x: Expression, exponent: float) -> Expression:
    return casadi.exp(casadi.log(x) * exponent)


def _bracketed(x: Expression, step: Expression, below: Expression, low: Expression, high: Expression) -> Expression:
    """Narrow a bracket by x, which is `below` the root or not; then take the step if it stays inside, or bisect."""
    low, high = casadi.if_else(below, x, low), casadi.if_else(below, high, x)
    return casadi.if_else(casadi.logic_and(low <= step, step <= high), step, (low + high) * 0.5), low, high


class Arc(NamedTuple):
    """A Lambert problem. `normal` settles the sense of the motion (1: anticlockwise), and the plane of a half turn."""

    start: Expression
    end: Expression
    duration: Expression
    mu: Expression
    normal: Expression
    sense: Expression = 1
    collinear: float = COLLINEAR

    def geometry(self) -> Geometry:
        return self._frame()[0]

    def _frame(self) -> tuple[Geometry, Expression, Expression, Expression]:
        """Also the unit normal of the plane, the semiperimeter, and the sine of half the angle."""
        radii = casadi.norm_2(self.start), casadi.norm_2(self.end)
        first, second = self.start / radii[0], self.end / radii[1]
        crossed, half_sine = casadi.cross(first, second), casadi.norm_2(first - second) * 0.5
        # From its radial and its level part, so that a short chord and its direction are rounded alike.
        chord = casadi.sqrt((radii[0] - radii[1]) ** 2 + 4 * radii[0] * radii[1] * half_sine**2)
        semiperimeter = (sum(radii) + chord) * 0.5
        upright = self.normal - casadi.dot(self.normal, first) * first
        own = casadi.if_else(casadi.dot(crossed, self.normal) < 0, -crossed, crossed)
        normal = casadi.if_else(casadi.sumsqr(crossed) > self.collinear**2, own, upright)
        normal = self.sense * normal / casadi.sqrt(casadi.sumsqr(normal) + 1e-300)
        sine = casadi.dot(crossed, normal)
        acute = casadi.if_else(sine < -COLLINEAR, -1, 1) * casadi.norm_2(first + second) * 0.5
        half_cosine = casadi.if_else(casadi.dot(first, second) > 0, acute, sine / (2 * half_sine))
        lam = casadi.sqrt(radii[0] * radii[1]) * half_cosine / semiperimeter
        time = self.duration * casadi.sqrt(2 * self.mu / semiperimeter) / semiperimeter
        return Geometry(lam, chord / semiperimeter, time), normal, semiperimeter, half_sine

    def velocities(self, turns: Expression = None, long_period: Expression = 0) -> tuple[Expression, Expression]:
        """At the start and at the end; NaN where the turns do not fit."""
        geometry, normal, semiperimeter, half_sine = self._frame()
        x = geometry.solve(turns, long_period)
        lam, y, chord = geometry.lam, geometry._y(x), geometry.chord * semiperimeter
        radii, speed = (casadi.norm_2(self.start), casadi.norm_2(self.end)), casadi.sqrt(self.mu * semiperimeter * 0.5)
        fall, across = (radii[0] - radii[1]) / chord, 2 * casadi.sqrt(radii[0] * radii[1]) * half_sine / chord
        radial = lam * y - x - fall * (lam * y + x), x - lam * y - fall * (lam * y + x)
        first, second = (
            speed / radius * (outward * position + across * (y + lam * x) * casadi.cross(normal, position)) / radius
            for position, radius, outward in zip((self.start, self.end), radii, radial, strict=True)
        )
        return first, second

    def most_turns(self) -> Expression:
        geometry = self.geometry()
        turns = casadi.floor(geometry.time / math.pi)
        return casadi.if_else(turns > 0, turns - (geometry.quickest(turns)[1] > geometry.time), 0)
