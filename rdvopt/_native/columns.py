"""The loop that runs a kernel over columns of cases, and the interpreter that stands in for one not yet compiled.

Both are written in LLVM's instructions, which compile in a tenth of the time that Numba needs to start.
"""

import ctypes
import functools
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from rdvopt._arrays import Indices
from rdvopt._native.lowering import KERNEL, NUMBER, WHOLE, Emitter, begun, counting, declared
from rdvopt._native.machine import Code
from rdvopt._native.tape import PRIMITIVES, Tape
from rdvopt._native.tiles import LANES

_CODES = {name: code for code, name in enumerate(("end", "const", "copy", *PRIMITIVES))}
_WORDS = 5  # in an instruction: its code, the place of its result, and those of three operands or a constant's bits
_ALIGNMENT = 64  # bytes, of a tile
_INTERPRETER = ir.FunctionType(ir.VoidType(), [NUMBER.as_pointer(), WHOLE.as_pointer()])


def program_of(tape: Tape) -> tuple[Indices, int]:
    """For the interpreter, with the rows that its tile needs. A value's row is used again once it is not needed."""
    last_uses = {operand: place for place, step in enumerate(tape.steps) for operand in step.operands}
    last_uses |= dict.fromkeys(tape.outputs, len(tape.steps))
    first_spare = count = tape.inputs + len(tape.outputs)
    rows: list[int] = []
    free: list[int] = []
    program = []
    for place, (operation, operands, number) in enumerate(tape.steps):
        if operation == "input":
            rows.append(int(number))
            continue
        free += {rows[each] for each in operands if last_uses[each] == place and rows[each] >= first_spare}
        if not free:
            free.append(count)
            count += 1
        rows.append(free.pop())
        words = [rows[each] * LANES for each in operands] or [int(np.float64(number).view(np.int64))]
        program.append([_CODES[operation], rows[-1] * LANES, *words, 0, 0][:_WORDS])
    for row, place in enumerate(tape.outputs, start=tape.inputs):
        program.append([_CODES["copy"], row * LANES, rows[place] * LANES, 0, 0])
    return np.array([*program, [_CODES["end"]] * _WORDS], np.int64), count


@functools.cache
def interpreter() -> int:
    """The address of `void interpret(double *tile, int64 *program)`."""
    return _code("interpreter").address(_interpreter_module)


@functools.cache
def runner() -> Callable[[int, int, int], None]:
    """`run(first, last, job)`, for the cases in that range. The job is the address of these whole numbers:

    the address of the kernel, or of the interpreter; that of its program, or zero; the rows of a tile; the number of
    input columns, and of all columns; and for each column its address, and its step from case to case in floats.
    """
    address = _code("run_columns").address(_runner_module)
    return ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)(address)


def _code(title: str) -> Code:
    return Code(title, hashlib.sha256(title.encode()).hexdigest())


def _word(builder: Any, words: Any, place: Any) -> Any:
    return builder.load(builder.gep(words, [WHOLE(place) if isinstance(place, int) else place]))


def _interpreter_module(name: str) -> Any:
    builder = begun(ir.Module(), name, _INTERPRETER)
    (tile, program), emitter = builder.function.args, Emitter(builder, LANES)
    entry, fetch, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(fetch)
    builder.position_at_end(fetch)
    instruction = builder.phi(program.type)
    instruction.add_incoming(program, entry)
    following = builder.gep(instruction, [WHOLE(_WORDS)])
    switch = builder.switch(_word(builder, instruction, 0), end)
    for operation, code in list(_CODES.items())[1:]:
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(WHOLE(code), builder.block)
        if operation == "const":
            value = emitter.spread(builder.bitcast(_word(builder, instruction, 2), NUMBER))
        else:
            places = [_word(builder, instruction, 2 + k) for k in range(PRIMITIVES.get(operation, 1))]
            operands = [emitter.load(tile, place) for place in places]
            value = operands[0] if operation == "copy" else emitter.operation(operation, *operands)
        emitter.store(value, tile, _word(builder, instruction, 1))
        instruction.add_incoming(following, builder.block)
        builder.branch(fetch)
    builder.position_at_end(end)
    builder.ret_void()
    return builder.module


def _runner_module(name: str) -> Any:
    builder = begun(ir.Module(), name, ir.FunctionType(ir.VoidType(), [WHOLE] * 3))
    first, last, job = builder.function.args
    job = builder.inttoptr(job, WHOLE.as_pointer())
    kernel, program, rows, inputs, width = (_word(builder, job, place) for place in range(5))
    size = builder.add(builder.mul(rows, WHOLE(8 * LANES)), WHOLE(_ALIGNMENT))
    memory = builder.call(declared(builder.module, "malloc", ir.FunctionType(NUMBER.as_pointer(), [WHOLE])), [size])
    aligned = builder.and_(builder.add(builder.ptrtoint(memory, WHOLE), WHOLE(_ALIGNMENT - 1)), WHOLE(-_ALIGNMENT))
    tile = builder.inttoptr(aligned, NUMBER.as_pointer())

    with counting(builder, first, last, LANES) as start:
        copier = _Copier(builder, builder.gep(job, [WHOLE(5)]), tile, start, builder.sub(last, start))
        with builder.if_then(builder.icmp_signed(">", inputs, WHOLE(0))), counting(builder, WHOLE(0), inputs) as row:
            copier.read(row, is_first=builder.icmp_signed("==", start, first))
        with builder.if_else(builder.icmp_signed("==", program, WHOLE(0))) as (if_compiled, if_interpreted):
            with if_compiled:
                builder.call(builder.inttoptr(kernel, KERNEL.as_pointer()), [tile])
            with if_interpreted:
                words = builder.inttoptr(program, WHOLE.as_pointer())
                builder.call(builder.inttoptr(kernel, _INTERPRETER.as_pointer()), [tile, words])
        with counting(builder, inputs, width) as row:
            copier.write(row)
    builder.call(declared(builder.module, "free", KERNEL), [memory])
    builder.ret_void()
    return builder.module


class _Copier:
    """Between the rows of a tile and the columns' cases from `start` on, of which some are `left`."""

    def __init__(self, builder: Any, columns: Any, tile: Any, start: Any, left: Any) -> None:
        self._builder, self._columns, self._tile, self._start, self._left = builder, columns, tile, start, left
        self._is_full = builder.icmp_signed(">=", left, WHOLE(LANES))

    def read(self, row: Any, is_first: Any) -> None:
        """A column that has one value for all cases is read only for the first tile."""
        builder, emitter = self._builder, Emitter(self._builder, LANES)
        numbers, step, lanes = self._places(row)
        with builder.if_then(builder.or_(is_first, builder.icmp_signed("!=", step, WHOLE(0)))):
            last, vector = builder.sub(self._left, WHOLE(1)), emitter.constant(0.0)
            with builder.if_else(self._is_full) as (if_full, otherwise):
                with if_full:
                    for lane in map(WHOLE, range(LANES)):
                        vector = builder.insert_element(vector, _word(builder, numbers, builder.mul(lane, step)), lane)
                    emitter.store(vector, lanes, WHOLE(0))
                # Spare lanes repeat a real case, since junk could be slow subnormals.
                with otherwise, counting(builder, WHOLE(0), WHOLE(LANES)) as lane:
                    case = builder.select(builder.icmp_signed("<", lane, last), lane, last)
                    builder.store(_word(builder, numbers, builder.mul(case, step)), builder.gep(lanes, [lane]))

    def write(self, row: Any) -> None:
        builder, (numbers, step, lanes) = self._builder, self._places(row)

        def copy(lane: Any) -> None:
            builder.store(_word(builder, lanes, lane), builder.gep(numbers, [builder.mul(lane, step)]))

        with builder.if_else(self._is_full) as (if_full, otherwise):
            with if_full:
                for lane in range(LANES):
                    copy(WHOLE(lane))
            with otherwise, counting(builder, WHOLE(0), self._left) as lane:
                copy(lane)

    def _places(self, row: Any) -> tuple[Any, Any, Any]:
        """Of the column's first case here, with its step; and of the tile's row."""
        builder = self._builder
        column = builder.gep(self._columns, [builder.mul(row, WHOLE(2))])
        numbers, step = builder.inttoptr(_word(builder, column, 0), NUMBER.as_pointer()), _word(builder, column, 1)
        lanes = builder.gep(self._tile, [builder.mul(row, WHOLE(LANES))])
        return builder.gep(numbers, [builder.mul(self._start, step)]), step, lanes
