"""Checks on the arrays that the public routines take. A refusal names the argument, and the case in a batch."""

from typing import Any

import casadi
import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError


def is_symbolic(*values: Any) -> bool:
    return any(isinstance(value, casadi.SX | casadi.MX) for value in values)


def refuse(wrong: Any, message: str) -> None:
    if np.any(wrong):
        case = ", ".join(map(str, np.argwhere(wrong)[0])) if np.ndim(wrong) else ""
        raise InputError(f"{message}{case and f' (case {case})'}.")


def scalars(name: str, value: Any) -> Array:
    if hasattr(value, "units") or hasattr(value, "unit"):
        raise InputError(f"{name} must be plain numbers in consistent units: convert it with rdvopt.units.to_si.")
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be plain numbers in consistent units, not {value!r}.") from None
    if not np.isfinite(array).all():
        refuse(~np.isfinite(array), f"{name} is NaN or infinite")
    return array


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
