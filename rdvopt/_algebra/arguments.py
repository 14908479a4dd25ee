"""What a user passes to a model, made regular: sizes, settings with units, and comparisons."""

import math
from typing import Any

import casadi

from rdvopt._arguments import brief, is_number
from rdvopt._arrays import Expression
from rdvopt._errors import InputError, ModelError
from rdvopt._native.symbols import dense
from rdvopt._units import in_si

_TRUTHS = (casadi.OP_LE, casadi.OP_LT, casadi.OP_EQ, casadi.OP_NE, casadi.OP_AND, casadi.OP_OR, casadi.OP_NOT)


def with_units(what: str, *settings: Any) -> list[Any]:
    try:
        return in_si(settings)
    except InputError as error:
        raise ModelError(f"{what}: {error}") from None


def shape_for(name: str, size: Any) -> tuple[int, ...]:
    shape = () if size is None else tuple(size) if isinstance(size, list | tuple) else (size,)
    if len(shape) > 2 or not all(is_number(length) and length == int(length) for length in shape):
        raise ModelError(f"Variable {name!r} has size {brief(size)}; give a length, or rows and columns.")
    if min(shape, default=1) < 1:
        raise ModelError(f"Variable {name!r} has size {size}; it needs at least 1.")
    return tuple(map(int, shape))


def flat_setting(setting: Expression, shape: tuple[int, ...]) -> Expression:
    """A matrix's setting in the order of its symbols, which is by rows."""
    if setting is None or len(shape) < 2:
        return setting
    if isinstance(setting, list) and setting and isinstance(setting[0], list):
        setting = casadi.horzcat(*map(dense, setting)).T
    matrix = dense(setting)
    if matrix.shape == shape:
        return casadi.vec(matrix.T)
    if matrix.is_vector() and matrix.numel() == shape[1]:
        return casadi.repmat(casadi.vec(matrix), shape[0], 1)
    if not matrix.is_scalar():
        raise ModelError(f"A setting of shape {matrix.shape} does not fit a variable of size {shape}.")
    return matrix


def filled(size: int, value: float) -> Expression:
    return casadi.SX(casadi.Sparsity.dense(size, 1), casadi.SX(value))


def as_residual(name: str, row: Expression) -> tuple[Expression, bool]:
    """One comparison as a residual, and whether it is an equality."""
    if row.is_one() or row.is_zero():  # CasADi has decided it already
        return casadi.SX(-1 if row.is_one() else 1), False
    if row.op() not in (casadi.OP_LE, casadi.OP_LT, casadi.OP_EQ):
        raise ModelError(f"Constraint {name!r} is not a comparison; write it as a <= b, a >= b or a == b.")
    left, right, equal = row.dep(0), row.dep(1), row.op() == casadi.OP_EQ
    if any(side.op() in _TRUTHS for side in (left, right)):
        raise ModelError(
            f"Constraint {name!r} compares the truth of another comparison, as (a <= x) <= b does, which limits "
            "nothing. Write a range as two constraints."
        )
    if not equal and (float(right) == math.inf or float(left) == -math.inf):  # no limit at all; a symbol is NaN
        return casadi.SX(-1), False
    return left - right, equal
