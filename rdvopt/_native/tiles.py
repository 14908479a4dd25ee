"""Running a kernel from compiled loops.

A loop takes a kernel as a plain address, so it is compiled once and serves every formula, a user's included.
"""

import ctypes
from typing import Any

from rdvopt._arrays import Array
from rdvopt._native.loops import intrinsic

# Cases in a tile: two of the widest vector registers, so that one works while the other waits for a division.
LANES = 16
_KERNEL = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)


def _call_of_kernel(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
    from llvmlite import ir

    data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
    kernel = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [data.type]).as_pointer())
    builder.call(kernel, [data])
    return context.get_dummy_value()


@intrinsic(_call_of_kernel)
def run_kernel(address: int, tile: Array) -> None:
    """Fill a tile's output rows from its input rows."""
    _KERNEL(address)(tile.ctypes.data)
