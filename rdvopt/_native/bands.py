"""The step of dynamic programming over a band of dates, as vector instructions. Numba would take one date at a time."""

from typing import Any

import numpy as np

from rdvopt._native.loops import intrinsic
from rdvopt._native.tiles import LANES


def _instructions(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
    from llvmlite import ir
    from numba import types

    from rdvopt._native.lowering import declared

    word = ir.IntType(32)
    band, mask, words = (ir.VectorType(each, LANES) for each in (ir.FloatType(), ir.IntType(1), word))
    masked_load = ir.FunctionType(band, [band.as_pointer(), word, mask, band])

    def given(index: int, wanted: Any) -> Any:
        return context.cast(builder, arguments[index], signature.args[index], wanted)

    def spread(number: Any, vector: Any) -> Any:
        first = builder.insert_element(vector(None), number, word(0))
        return builder.shuffle_vector(first, first, words(None))

    def place(index: int, shift: Any) -> Any:
        data = context.make_array(signature.args[index])(context, builder, arguments[index]).data
        return builder.bitcast(builder.gep(data, [shift]), band.as_pointer())

    def shifted(index: int) -> Any:
        shift = given(index + 1, types.int32)
        lanes = builder.add(words(list(range(LANES))), spread(shift, words))
        is_within = builder.icmp_unsigned("<", lanes, words([LANES] * LANES))
        load = declared(builder.module, f"llvm.masked.load.v{LANES}f32.p0", masked_load)
        return builder.call(load, [place(index, shift), word(4), is_within, band([np.nan] * LANES)])

    total = builder.fadd(shifted(1), builder.fmul(spread(given(5, types.float32), band), shifted(3)))
    least = builder.load(target := place(0, word(0)), align=4)
    builder.store(builder.select(builder.fcmp_ordered("<", total, least), total, least), target, align=4)
    return context.get_dummy_value()


@intrinsic(_instructions)
def relax(least: Any, first: Any, first_shift: int, second: Any, second_shift: int, weight: float) -> None:
    """Lower each cost to the sum of two others, where both are within their bands. Each is `LANES` float32."""
    for lane in range(LANES):
        if 0 <= lane + first_shift < LANES and 0 <= lane + second_shift < LANES:
            total = first[lane + first_shift] + np.float32(weight) * second[lane + second_shift]
            least[lane] = total if total < least[lane] else least[lane]
