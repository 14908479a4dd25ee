"""Running a kernel from compiled loops.

A loop takes a kernel as a plain address, so it is compiled once and serves every formula, a user's included.
"""

import functools
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._native.loops import compiled

# Cases in a tile: two of the widest vector registers, so that one works while the other waits for a division.
LANES = 16


class _KernelCall:
    """`run_kernel(address, tile)`, for compiled code: fill the tile's output rows from its input rows."""

    def __call__(self, address: int, tile: Array) -> None:
        raise TypeError("run_kernel works only inside compiled code.")

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from llvmlite import ir
        from numba import types
        from numba.core.registry import cpu_target
        from numba.extending import intrinsic

        def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
            data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
            kernel = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [data.type]).as_pointer())
            builder.call(kernel, [data])
            return context.get_dummy_value()

        @intrinsic
        def call(typing_context: Any, address: Any, tile: Any) -> Any:
            return types.void(address, tile), generate

        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(call)


run_kernel = _KernelCall()


@compiled
def run_until_sure(kernels: tuple[int, int], tile: Array) -> None:
    """Run a quick kernel and, if its last output is non-zero in any lane, a thorough one in its place."""
    run_kernel(kernels[0], tile)
    doubt = False
    for lane in range(LANES):
        doubt |= tile[-1, lane] != 0
    if doubt:
        run_kernel(kernels[1], tile)


@compiled
def run_rows(first: int, last: int, address: int, inputs: Array, outputs: Array) -> None:
    """Fill rows `first` to `last` of `outputs`, a case a row, from the same rows of `inputs`."""
    width = inputs.shape[1]
    tile = np.empty((width + outputs.shape[1], LANES))
    for start in range(first, last, LANES):
        for lane in range(LANES):
            case = min(start + lane, last - 1)  # spare lanes repeat a real case: junk could be slow subnormals
            for column in range(width):
                tile[column, lane] = inputs[case, column]
        run_kernel(address, tile)
        for lane in range(min(LANES, last - start)):
            for column in range(outputs.shape[1]):
                outputs[start + lane, column] = tile[width + column, lane]
