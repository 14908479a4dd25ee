"""A formula written once, for symbols and for arrays."""

import functools
import inspect
import itertools
import math
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from rdvopt._arguments import PLAIN, floats
from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError, ModelError
from rdvopt._native.routine import Routine
from rdvopt._native.symbols import dense, is_symbolic, plain_slips, refuse_nan, shape_of

_ONE_NUMBER = PLAIN | {bool}


class Kernel:
    """A formula in CasADi's operations that also runs natively on arrays. Make one with `@rdvopt.kernel`.

    Called with symbols, it gives the expression. Called with numbers, it broadcasts as NumPy does, with the
    elements of a vector along the last axis, and runs as vector instructions on all cores. Its arithmetic is CasADi's
    to the last bit; trigonometric functions, `exp` and `log` agree to a few units in the last place.
    """

    _fused = False

    def __init__(self, formula: Callable[..., Any], /, **sizes: int) -> None:
        functools.update_wrapper(self, formula, updated=())
        self._formula = formula
        self._signature = inspect.signature(formula)
        self._name = getattr(formula, "__name__", type(formula).__name__)
        if unknown := sizes.keys() - self._signature.parameters.keys():
            raise ModelError(f"{self._name} has no argument {min(unknown)!r} to give a size to.")
        self._sizes = {name: sizes.get(name, 1) for name in self._signature.parameters}
        self._derivatives: dict[tuple[tuple[int, ...], int], Routine] = {}

    def __call__(self, /, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != len(self._sizes):
            bound = self._signature.bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        if is_symbolic(*arguments):
            return self._formula(*arguments)
        tables, shape = self._tables(arguments)
        count, edges = math.prod(shape), self._result_edges
        memory = np.empty(count * edges[-1])  # in one piece, which the allocator keeps for the next call
        results = [memory[count * a : count * b].reshape(count, b - a) for a, b in itertools.pairwise(edges)]
        self._routine.fill(tables, results)
        shaped = (each.reshape(shape + own)[()] for each, own in zip(results, self._result_shapes, strict=True))
        return _same_kind(self._traced[1], list(shaped))

    def __reduce__(self) -> Any:
        if str(getattr(self._formula, "__module__", "")).startswith("rdvopt."):
            return self._formula.__qualname__
        return functools.partial(Kernel, **self._sizes), (self._formula,)  # a worker may not have the user's module

    @functools.cached_property
    def _routine(self) -> Routine:
        """The formula on flat rows: all arguments side by side, to all results side by side."""
        inputs, results = self._traced
        results = results if isinstance(results, tuple) else (results,)
        return Routine(self._name, inputs, casadi.vertcat(*(casadi.vec(result.T) for result in results)), self._fused)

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
            self._derivatives[columns, order] = Routine(f"{self._name}_d{order}", inputs, outputs, self._fused)
        return self._derivatives[columns, order]

    @functools.cached_property
    def _traced(self) -> tuple[Expression, Any]:
        inputs = casadi.SX.sym("x", sum(self._sizes.values()))
        with plain_slips(self._name):
            results = self._formula(*casadi.vertsplit(inputs, [0, *itertools.accumulate(self._sizes.values())]))
        parts = [dense(result) for result in (results if isinstance(results, tuple) else (results,))]
        refuse_nan(self._name, casadi.veccat(*parts))
        return inputs, _same_kind(results, parts)

    @functools.cached_property
    def _result_shapes(self) -> list[tuple[int, ...]]:
        results = self._traced[1]
        return [shape_of(result) for result in (results if isinstance(results, tuple) else (results,))]

    @functools.cached_property
    def _result_edges(self) -> list[int]:
        return [0, *itertools.accumulate(map(math.prod, self._result_shapes))]

    def _tables(self, arguments: tuple[Any, ...]) -> tuple[list[Array | float], tuple[int, ...]]:
        """The arguments with a case a row, or one row or number for all, and the shape of the cases."""
        tables: list[Any] = list(arguments)
        cases: dict[int, tuple[int, ...]] = {}
        for place, (name, size) in enumerate(self._sizes.items()):
            if size == 1 and type(arguments[place]) in _ONE_NUMBER:
                continue
            array = floats(name, arguments[place])
            if size > 1 and array.shape[-1:] != (size,):
                raise InputError(f"{name} needs {size} numbers along its last axis, but has shape {array.shape}.")
            cases[place] = array.shape[:-1] if size > 1 else array.shape
            array = array if array.flags.aligned else array.copy()
            tables[place] = array if size > 1 else array[..., np.newaxis]
        shape = self._broadcast(cases)
        for place, own in cases.items():
            array, size = tables[place], tables[place].shape[-1]
            if own != shape and array.size != size:
                array = np.broadcast_to(array, (*shape, size))
            tables[place] = array if array.ndim == 2 else array.reshape(-1, size)
        return tables, shape

    def _broadcast(self, cases: dict[int, tuple[int, ...]]) -> tuple[int, ...]:
        if len(shapes := set(cases.values()) - {()}) < 2:
            return shapes.pop() if shapes else ()
        try:
            return np.broadcast_shapes(*shapes)
        except ValueError:
            listed = ", ".join(f"{name} {cases.get(place, ())}" for place, name in enumerate(self._sizes))
            raise InputError(f"The arguments hold different numbers of cases: {listed}.") from None


def routine_of(kernel: Kernel, by: tuple[int, ...] = (), order: int = 0) -> Routine:
    """A kernel on flat rows; or with its derivatives of an order by some columns of those."""
    return kernel._with_derivatives(by, order) if order else kernel._routine


class FusedKernel(Kernel):
    """A kernel that may fuse a product with a sum, and divide by way of a reciprocal.

    That is quicker, but `a*a - b*b` is then not zero at a = b, nor `49 / 49` one. So it is only for formulas that were
    written for it, and never for one that holds a user's code.
    """

    _fused = True


def fused_kernel(**sizes: int) -> Callable[[Callable[..., Any]], Any]:
    return lambda formula: FusedKernel(formula, **sizes)


def _same_kind(results: Any, parts: list[Any]) -> Any:
    """The parts, held as the formula held its results: alone, in a tuple or in a named tuple."""
    return getattr(type(results), "_make", tuple)(parts) if isinstance(results, tuple) else parts[0]


def kernel(formula: Callable[..., Any] | None = None, /, **sizes: int) -> Any:
    """Make a `Kernel` of a `formula`: `@kernel`, or `@kernel(position=3)` with the `sizes` of vector arguments."""
    return (lambda formula: Kernel(formula, **sizes)) if formula is None else Kernel(formula, **sizes)
