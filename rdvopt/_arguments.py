"""Checks on the arguments of public functions. A refusal names the argument, and the case in a batch.

NumPy would make a number of nearly anything: 203 of a timedelta of 203 days, 7000 of 7000 km, and True of "no".
"""

import datetime
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdvopt._arrays import Array, Mask
from rdvopt._errors import InputError, ModelError

_NOT_NUMBERS = (bool, np.timedelta64)  # though Python and NumPy class both as integers
_TIMES = (np.timedelta64, np.datetime64)
_FLOAT = np.dtype(float)
PLAIN = frozenset((float, int, np.float64))
"""The types of numbers that need no checking."""


def plain_vector(value: Any) -> Sequence[float] | None:
    """Three floats, if that is plainly what it is. This is for calls that take less time than the checks below."""
    if type(value) is np.ndarray:
        return value.tolist() if value.shape == (3,) and value.dtype is _FLOAT else None
    return value if type(value) in (list, tuple) and len(value) == 3 and PLAIN.issuperset(map(type, value)) else None


def refuse(wrong: Any, message: str) -> None:
    if np.asarray(wrong).any():
        case = ", ".join(map(str, np.argwhere(wrong)[0])) if np.ndim(wrong) else ""
        raise InputError(f"{message}{case and f' (case {case})'}.")


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, _NOT_NUMBERS)


def is_a_symbol(value: Any) -> bool:
    """Without importing CasADi."""
    return type(value).__name__ in ("SX", "MX")


def floats(name: str, value: Any) -> Array:
    """Plain numbers of any shape, NaN and infinity included."""
    if isinstance(value, float) or (type(value) is np.ndarray and value.dtype.kind in "fiub"):
        return np.asarray(value, dtype=float)
    if _holds(value, is_a_symbol):
        raise ModelError(f"{name} takes numbers, and no symbols of a model.")
    if _has_units(value):
        raise InputError(f"{name} must be plain numbers in consistent units: convert it with rdvopt.units.to_si.")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            is_plain = not any(isinstance(each, _TIMES) or _has_units(each) for each in array.flat)
        else:
            is_plain = array.dtype.kind not in "mMc"
        if is_plain:
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be plain numbers in consistent units, not {brief(value)}.")


def scalars(name: str, value: Any) -> Array:
    array = floats(name, value)
    if not np.isfinite(array).all():
        refuse(~np.isfinite(array), f"{name} is NaN or infinite")
    return array


def number(name: str, value: Any) -> float:
    if (array := scalars(name, value)).size != 1:
        raise InputError(f"{name} must be one number, not {brief(value)}.")
    return array.item()


def positive(name: str, value: Any) -> Array:
    array = scalars(name, value)
    refuse(array <= 0, f"{name} must be positive")
    return array


def vectors(name: str, value: Any, nonzero: bool = False) -> Array:
    array = scalars(name, value)
    if array.shape[-1:] != (3,):
        raise InputError(f"{name} needs 3 numbers along its last axis, but has shape {array.shape}.")
    if nonzero and not array[..., 0].all():
        refuse(~array.any(axis=-1), f"{name} is zero, which is the centre of the body")
    return array


def in_seconds(value: Any) -> Any:
    """A timedelta of Python, NumPy or pandas, or an array of them, as seconds. Anything else is left as it is."""
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, list | tuple) and value and isinstance(value[0], datetime.timedelta | np.timedelta64):
        return [in_seconds(each) for each in value]
    if getattr(getattr(value, "dtype", None), "kind", "") != "m":
        return value
    if np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
        raise InputError(f"{brief(value)} has no fixed length: give it in days or a smaller unit.")
    return (np.asarray(value) / np.timedelta64(1, "s"))[()]


def flags(name: str, value: Any) -> Mask:
    """True or False, or an array of them. 1 and 0 will do."""
    array = np.asarray(value)
    if array.dtype.kind != "b" and not (array.dtype.kind in "fiuO" and np.isin(array, (0, 1)).all()):
        raise InputError(f"{name} must be True or False, not {brief(value)}.")
    return array.astype(bool, copy=False)


def require_flag(name: str, value: Any) -> None:
    if not (value is None or isinstance(value, bool | np.bool_) or is_number(value)):
        raise InputError(f"{name} must be True or False, not {brief(value)}.")


def require_count(name: str, value: Any, least: int = 0) -> None:
    if not (is_number(value) and isinstance(value, numbers.Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number from {least} up, not {brief(value)}.")


def brief(value: object) -> str:
    """A value as a message can quote it."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def _has_units(value: Any) -> bool:
    """Pint's and astropy's quantities."""
    return _holds(value, lambda each: hasattr(each, "units") or hasattr(each, "unit"))


def _holds(value: Any, is_such: Callable[[Any], bool]) -> bool:
    """Also inside a list, where NumPy would make a plain number of it."""
    if isinstance(value, list | tuple):
        return any(_holds(each, is_such) for each in value if not isinstance(each, float | int))
    return is_such(value)
