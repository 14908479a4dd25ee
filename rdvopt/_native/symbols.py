"""Small tools for CasADi expressions, and plain words for the usual slips in writing them."""

import contextlib
import re
from collections.abc import Iterator

import casadi
import numpy as np

from rdvopt._arguments import floats
from rdvopt._arrays import Expression
from rdvopt._errors import ModelError

OPERATIONS = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name.startswith("OP_")}
FREEZE = 2.0**200
_SYMBOLS = casadi.SX, casadi.MX


def is_symbolic(*values: object) -> bool:
    return any(isinstance(value, _SYMBOLS) for value in values)


def has_symbols(*values: object) -> bool:
    """As `is_symbolic`, but a vector may also be a list with a symbol in it."""
    return any(is_symbolic(*value) if isinstance(value, list | tuple) else is_symbolic(value) for value in values)


def dense(value: Expression) -> Expression:
    """Numbers, symbols or a list of them, as one SX without structural zeros."""
    if isinstance(value, casadi.MX):
        raise ModelError("An MX expression cannot be part of a model; use SX, or wrap the function in a Block.")
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return casadi.vertcat(casadi.SX(0, 1), *map(dense, value))
    if isinstance(value, casadi.SX | casadi.DM):
        return casadi.densify(casadi.SX(value))
    return casadi.SX(casadi.DM(floats("A value in a model", value)))


def shape_of(expression: Expression) -> tuple[int, ...]:
    """The shape that its value has in NumPy."""
    return () if expression.is_scalar() else expression.shape[: 1 if expression.is_column() else 2]


def nan_unless(holds: Expression, value: Expression) -> Expression:
    """The value, or NaN where the condition is zero. It writes no constant NaN, which would pass for a slip."""
    return value + frozen(casadi.sqrt((holds != 0) - 1))


def frozen(value: Expression) -> Expression:
    """The same value, to within 1e-60, with no derivative.

    Where its last use is `frozen(x) - correction`, an export takes that for the last step of Newton's method.
    """
    return casadi.floor(value * FREEZE) * (1 / FREEZE)


@contextlib.contextmanager
def plain_slips(where: str) -> Iterator[None]:
    """Say in plain words that Python asked a symbol for its truth, or compared it with text."""
    try:
        yield
    except Exception as error:
        if isinstance(error, TypeError) and re.search("instances of ('SX' and 'str'|'str' and 'SX')", str(error)):
            raise ModelError(
                f'{where} compares an expression with text. Give a number in SI: 2 * rdvopt.units.km for "2 km".'
            ) from error
        if "truth value" not in str(error) or "SX" not in str(error):
            raise
        raise ModelError(
            f"{where} asks Python whether a symbol is true, as `if`, `and`, `or`, `max`, `min` and `a <= x <= b` do. "
            "Use casadi.if_else, casadi.fmax or casadi.fmin, and write a range as two constraints."
        ) from error


def refuse_nan(where: str, expression: Expression) -> None:
    """Refuse an expression with a constant NaN in it, which is what `math.sin(symbol)` leaves behind."""
    function = casadi.Function("probe", [], [expression], {"allow_free": True})
    if re.search(r"= -?nan;", function.str(True)):
        raise ModelError(
            f"{where} holds a NaN. A function of `math`, or float(), turns a symbol into NaN: "
            "use casadi.sin, casadi.sqrt and so on."
        )


def chord_clearance(one: Expression, other: Expression) -> Expression:
    """The distance from the origin to the line between two points. Kept large, no path can jump a sphere."""
    chord = other - one
    share = casadi.fmin(casadi.fmax(-casadi.dot(one, chord) / (casadi.sumsqr(chord) + 1e-30), 0), 1)
    return casadi.sqrt(casadi.sumsqr(one + share * chord) + 1e-30)
