"""Elementary functions as branch-free polynomials, good to a few units in the last place.

A call to the C library takes one number at a time. These take a whole vector register.
"""

import math
from collections.abc import Sequence

import casadi

from rdvopt._arrays import Expression

# pi/2 as a sum. The first three have few bits, so their products with a count of quadrants are exact.
_QUARTER_TURN = (1.570796251296997, 7.549789415861596e-08, 5.390302529957765e-15, 3.2820035428735005e-22)
_LOG_OF_TWO = (0.6931471803691238, 1.9082149292705877e-10)


def polynomial(x: Expression, coefficients: Sequence[float]) -> Expression:
    total: Expression = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _shifted_sine(x: Expression, quadrants: int) -> Expression:
    """sin(x + quadrants * pi/2), by the reduction of Cody and Waite."""
    count = casadi.floor(x * (2 / math.pi) + 0.5)
    for part in _QUARTER_TURN:
        x = x - count * part
    x = casadi.if_else(casadi.fabs(x) > 1, 0, x)  # only where x is too large to have a phase at all
    sine = x * polynomial(x * x, [(-1) ** k / math.factorial(2 * k + 1) for k in range(9)])
    cosine = polynomial(x * x, [(-1) ** k / math.factorial(2 * k) for k in range(9)])
    half_turns = casadi.floor((count + quadrants) * 0.5)
    sign = 1 - 2 * (half_turns - 2 * casadi.floor(half_turns * 0.5))
    return sign * casadi.if_else(count + quadrants == 2 * half_turns, sine, cosine)


def is_moderate_angle(x: Expression) -> Expression:
    """Whether `sin` and `cos` keep all their digits."""
    return casadi.fabs(x) < 1e8


def is_moderate_point(y: Expression, x: Expression) -> Expression:
    """Whether nothing in `atan2` overflows or underflows."""
    size = casadi.fabs(x) + casadi.fabs(y)
    return casadi.logic_and(size > 1e-290, size < 1e300)


def sin(x: Expression) -> Expression:
    return _shifted_sine(x, 0)


def cos(x: Expression) -> Expression:
    return _shifted_sine(x, 1)


def atan2(y: Expression, x: Expression) -> Expression:
    steep = casadi.fabs(y) > casadi.fabs(x)
    rise, run = casadi.fabs(casadi.if_else(steep, x, y)), casadi.fabs(casadi.if_else(steep, y, x))
    eighths = (rise > run * math.tan(math.pi / 16)) + (rise > run * math.tan(3 * math.pi / 16))
    slope = casadi.if_else(eighths == 1, math.tan(math.pi / 8), eighths * 0.5)
    rest = casadi.if_else(run == math.inf, 0, (rise - slope * run) / (run + slope * rise + 5e-324))
    series = rest * polynomial(rest * rest, [(-1) ** k / (2 * k + 1) for k in range(12)])
    angle = eighths * (math.pi / 8) + series
    angle = casadi.if_else(steep, math.pi / 2 - angle, angle)
    return casadi.copysign(casadi.if_else(casadi.copysign(1, x) < 0, math.pi - angle, angle), y)


def atan(x: Expression) -> Expression:
    return atan2(x, 1)


def asin(x: Expression) -> Expression:
    return atan2(x, casadi.sqrt((1 - x) * (1 + x)))


def acos(x: Expression) -> Expression:
    return atan2(casadi.sqrt((1 - x) * (1 + x)), x)


def log(x: Expression, mantissa: Expression, exponent: Expression) -> Expression:
    """The logarithm of x = mantissa * 2**exponent, the mantissa being in [1, 2)."""
    large = mantissa > math.sqrt(2)
    mantissa = mantissa * (1 - 0.5 * large)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(11)])
    special = casadi.if_else(x == 0, -math.inf, casadi.if_else(x > 0, math.inf, math.nan))
    return casadi.if_else(casadi.logic_and(x > 0, x < math.inf), (exponent + large) * math.log(2) + series, special)


def exp_parts(x: Expression) -> tuple[Expression, Expression, Expression]:
    """exp(x) as a factor and two powers of two; one would overflow before the product does."""
    x = casadi.if_else(casadi.fabs(x) > 800, casadi.copysign(800, x), x)
    count = casadi.floor(x * (1 / math.log(2)) + 0.5)
    for part in _LOG_OF_TWO:
        x = x - count * part
    half = casadi.floor(count * 0.5)
    return polynomial(x, [1 / math.factorial(k) for k in range(14)]), half, count - half
