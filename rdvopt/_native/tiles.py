"""Running a kernel from compiled loops.

A loop takes a kernel as a plain address, so it is compiled once and serves every formula, a user's included.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._native.loops import compiled

# Cases in a tile: two of the widest vector registers, so that one works while the other waits for a division.
LANES = 16


class _Intrinsic:
    """A function of two arguments that exists only in compiled code, defined when that is first compiled."""

    def __init__(self, define: Callable[[Any, Any], tuple[Any, Any]]) -> None:
        self._define = define

    def __call__(self, first: Any, second: Any) -> Any:
        raise TypeError(f"{self._define.__name__} works only inside compiled code.")

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target
        from numba.extending import intrinsic

        function = intrinsic(lambda typing_context, first, second: self._define(first, second))
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(function)


@_Intrinsic
def run_kernel(address: Any, tile: Any) -> tuple[Any, Any]:
    """Fill a tile's output rows from its input rows."""
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        data = context.make_array(tile)(context, builder, arguments[1]).data
        kernel = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [data.type]).as_pointer())
        builder.call(kernel, [data])
        return context.get_dummy_value()

    return types.void(address, tile), generate


@_Intrinsic
def _numbers_at(address: Any, offset: Any) -> tuple[Any, Any]:
    """A pointer to the floats that start `offset` floats past an address."""
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        return builder.gep(builder.inttoptr(arguments[0], ir.DoubleType().as_pointer()), [arguments[1]])

    return types.CPointer(types.float64)(address, offset), generate


@compiled
def run_until_sure(kernels: tuple[int, int], tile: Array) -> None:
    """Run a quick kernel and, if its last output is non-zero in any lane, a thorough one in its place."""
    run_kernel(kernels[0], tile)
    doubt = False
    for lane in range(LANES):
        doubt |= tile[-1, lane] != 0
    if doubt:
        run_kernel(kernels[1], tile)


def columns_of(tables: Iterable[Array]) -> Indices:
    """The address of each column of some two-dimensional arrays, and its step from case to case, in floats.

    The caller keeps the arrays alive. This way broadcast and strided arguments are read where they lie.
    """
    columns = []
    for table in tables:
        first, (down, across) = table.__array_interface__["data"][0], table.strides
        columns += [(first + column * across, down // 8) for column in range(table.shape[1])]
    return np.array(columns, dtype=np.intp)


@compiled
def run_columns(first: int, last: int, address: int, columns: Indices, inputs: int) -> None:
    """Run a kernel on cases `first` to `last`. The first `inputs` of the columns are read, and the rest written."""
    tile = np.empty((len(columns), LANES))
    for start in range(first, last, LANES):
        count = min(LANES, last - start)
        for row in range(inputs):
            step = columns[row, 1]
            if step or start == first:
                source = _numbers_at(columns[row, 0], start * step)
                if count == LANES:
                    for lane in range(LANES):
                        tile[row, lane] = source[lane * step]
                else:  # spare lanes repeat a real case, since junk could be slow subnormals
                    for lane in range(LANES):
                        tile[row, lane] = source[min(lane, count - 1) * step]
        run_kernel(address, tile)
        for row in range(inputs, len(columns)):
            step = columns[row, 1]
            target = _numbers_at(columns[row, 0], start * step)
            for lane in range(count):
                target[lane * step] = tile[row, lane]
