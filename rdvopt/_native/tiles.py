"""Running a kernel from compiled loops.

A loop takes a kernel as a plain address, so it is compiled once and serves every formula, a user's included.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

from rdvopt._arrays import Array

# Cases in a tile: two of the widest vector registers, so that one works while the other waits for a division.
LANES = 16
_KERNEL = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)


class _Intrinsic:
    """A call of a kernel, whose compiled form is defined when that is first needed."""

    def __init__(self, define: Callable[[Any, Any], tuple[Any, Any]]) -> None:
        self._define = define

    def __call__(self, address: int, tile: Array) -> None:
        _KERNEL(address)(tile.ctypes.data)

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
