"""A formula written once, for symbols and for arrays."""

import functools
import inspect
import itertools
import math
import re
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError, ModelError
from rdvopt._native.loops import in_threads
from rdvopt._native.symbols import dense, plain_slips, refuse_nan
from rdvopt._native.tiles import LANES, run_rows

_GRAIN = 20_000  # cases that repay starting a thread


class Routine:
    """A CasADi function of one vector to another, compiled when first used."""

    def __init__(self, name: str, inputs: Expression, outputs: Expression) -> None:
        self.function = casadi.Function(name, [inputs], [casadi.densify(outputs)], {"cse": True})
        self.width: int = outputs.numel()
        self._compiled: dict[int, Any] = {}

    def address(self, lanes: int = LANES) -> int:
        """What `run_kernel` calls, for tiles of this many cases."""
        if lanes not in self._compiled:
            from rdvopt._native.lowering import compile_function

            self._compiled.setdefault(lanes, compile_function(self.function, lanes))
        return self._compiled[lanes].address

    def __call__(self, cases: Array) -> Array:
        """The outputs for a C-ordered table of inputs, a case a row."""
        outputs = np.empty((len(cases), self.width))
        in_threads(run_rows, len(cases), self.address(), cases, outputs, grain=_GRAIN)
        return outputs


class Kernel:
    """A formula in CasADi's operations that also runs natively on arrays. Make one with `@rdvopt.kernel`.

    Called with symbols, it gives the expression. Called with numbers, it broadcasts as NumPy does, with the
    elements of a vector along the last axis, and runs as vector instructions on all cores.
    """

    def __init__(self, formula: Callable[..., Any], /, **sizes: int) -> None:
        functools.update_wrapper(self, formula)
        self._formula = formula
        self._signature = inspect.signature(formula)
        self._name = re.sub(r"[^A-Za-z0-9]+", "_", formula.__name__).strip("_")
        if unknown := sizes.keys() - self._signature.parameters.keys():
            raise ModelError(f"{self._name} has no argument {min(unknown)!r} to give a size to.")
        self._sizes = {name: sizes.get(name, 1) for name in self._signature.parameters}
        self._derivatives: dict[tuple[tuple[int, ...], int], Routine] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        bound = self._signature.bind(*arguments, **named)
        bound.apply_defaults()
        if any(isinstance(value, casadi.SX | casadi.MX) for value in bound.arguments.values()):
            return self._formula(*bound.args, **bound.kwargs)
        cases, shape = self._table(bound.arguments)
        table = self._routine(cases)
        results = self._traced[1]
        parts, column = [], 0
        for result in results if isinstance(results, tuple) else (results,):
            own = () if result.is_scalar() else result.shape[: 1 if result.is_column() else 2]
            parts.append(table[:, column : column + result.numel()].reshape((*shape, *own))[()])
            column += result.numel()
        return _same_kind(results, parts)

    def __reduce__(self) -> str:
        return self._formula.__qualname__  # pickled by name, as the function that it replaces would be

    @functools.cached_property
    def _routine(self) -> Routine:
        """The formula on flat rows: all arguments side by side, to all results side by side."""
        inputs, results = self._traced
        results = results if isinstance(results, tuple) else (results,)
        return Routine(self._name, inputs, casadi.vertcat(*(casadi.vec(result.T) for result in results)))

    def _with_derivatives(self, columns: tuple[int, ...], order: int) -> Routine:
        """The results and their first derivatives by these input columns, or (order 2) the second ones alone."""
        if (columns, order) not in self._derivatives:
            inputs = self._traced[0]
            values = self._routine.function(inputs)
            seeds = casadi.DM.eye(inputs.numel())[:, list(columns)]

            def differentiate(outputs: Expression) -> Expression:
                # Forward mode: in reverse, a NaN in the branch that if_else discards would spread.
                return casadi.vec(casadi.densify(casadi.jtimes(outputs, inputs, seeds)).T)

            first = differentiate(values)
            outputs = casadi.vertcat(values, first) if order == 1 else differentiate(first)
            self._derivatives[columns, order] = Routine(f"{self._name}_d{order}", inputs, outputs)
        return self._derivatives[columns, order]

    @functools.cached_property
    def _traced(self) -> tuple[Expression, Any]:
        inputs = casadi.SX.sym("x", sum(self._sizes.values()))
        with plain_slips(self._name):
            results = self._formula(*casadi.vertsplit(inputs, [0, *itertools.accumulate(self._sizes.values())]))
        parts = [dense(result) for result in (results if isinstance(results, tuple) else (results,))]
        refuse_nan(self._name, casadi.veccat(*parts))
        return inputs, _same_kind(results, parts)

    def _table(self, arguments: dict[str, Any]) -> tuple[Array, tuple[int, ...]]:
        """The arguments broadcast to a case a row, and the shape of the cases."""
        arrays = []
        for name, size in self._sizes.items():
            array = np.asarray(arguments[name], dtype=float)
            if size > 1 and array.shape[-1:] != (size,):
                raise InputError(f"{name} needs {size} numbers along its last axis, but has shape {array.shape}.")
            arrays.append(array if size > 1 else array[..., np.newaxis])
        try:
            shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape[:-1]}" for name, array in zip(self._sizes, arrays, strict=True))
            raise InputError(f"The arguments hold different numbers of cases: {shapes}.") from None
        table = np.empty((*shape, sum(self._sizes.values())))
        for end, array in zip(itertools.accumulate(self._sizes.values()), arrays, strict=True):
            table[..., end - array.shape[-1] : end] = array
        return table.reshape(math.prod(shape), table.shape[-1]), shape


def _same_kind(results: Any, parts: list[Any]) -> Any:
    """The parts, held as the formula held its results: alone, in a tuple or in a named tuple."""
    return getattr(type(results), "_make", tuple)(parts) if isinstance(results, tuple) else parts[0]


def kernel(formula: Callable[..., Any] | None = None, /, **sizes: int) -> Any:
    """Make a `Kernel` of a function: `@kernel`, or `@kernel(position=3)` to name the arguments that are vectors."""
    return (lambda formula: Kernel(formula, **sizes)) if formula is None else Kernel(formula, **sizes)
