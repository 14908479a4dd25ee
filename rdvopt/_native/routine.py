"""A CasADi function as native code. It is interpreted at first, so that a small job waits for no compiler."""

import array
import ctypes
import functools
import hashlib
import math
import re
import struct
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression, Indices
from rdvopt._native.cache import Entry
from rdvopt._native.loops import in_threads
from rdvopt._native.tape import Tape, tape_of
from rdvopt._native.tiles import LANES

if TYPE_CHECKING:
    from rdvopt._native.machine import Code

_NUMBER = struct.Struct("d")
_GRAIN = 6000  # cases that repay starting a thread
_QUICK_TO_COMPILE = 30  # instructions
# One that has run so often, or for so many cases, is likely to be wanted again, here or from the cache.
_MOST_CALLS, _MOST_CASES = 300, 100_000


class _Engine(NamedTuple):
    """The start of a job for `columns.runner`."""

    address: int
    program: int
    rows: int


class Routine:
    """A function of one vector to another. It gives the same numbers whether it is interpreted or compiled."""

    def __init__(self, name: str, inputs: Expression, outputs: Expression, fused: bool = False) -> None:
        # CasADi takes few names, and this one also goes into a file's.
        name = "_".join(["kernel", *re.findall(r"[A-Za-z0-9]+", name[:60])])
        self.function = casadi.Function(name, [inputs], [casadi.densify(outputs)], {"cse": True})
        self.width: int = outputs.numel()
        self._rows: int = inputs.numel() + self.width
        self._fused = fused
        self._addresses: dict[int, int] = {}
        self._calls = self._cases = 0

    def __deepcopy__(self, _: object) -> "Routine":
        return self

    @functools.cached_property
    def tape(self) -> Tape:
        return tape_of(self.function, self._fused)

    def address(self, lanes: int = LANES) -> int:
        """Of its compiled code for tiles of this many cases, which `run_kernel` calls."""
        if lanes not in self._addresses:
            from rdvopt._native.lowering import kernel_module
            from rdvopt._native.machine import processor

            at_once = min(lanes, processor().lanes_at_once)
            self._addresses[lanes] = self._code(lanes).address(
                lambda name: kernel_module(self.tape, lanes, at_once, name)
            )
        return self._addresses[lanes]

    def run_once(self, tile: Array) -> Array:
        """Fill the end of a vector from the inputs at its start, and return it."""
        self._one_lane(tile.ctypes.data)
        return tile

    @functools.cached_property
    def of_floats(self) -> Callable[..., Array | None]:
        """From the inputs of one case to its outputs, at the least cost for each call. None unless all are finite."""
        inputs, new_tile, run = self._rows - self.width, ctypes.c_double * self._rows, self._one_lane
        write, read = struct.Struct(f"{inputs}d").pack_into, struct.Struct(f"{self._rows}d").unpack
        width, first_output, number = self.width, 8 * inputs, np.dtype(float)

        def outputs(*values: float) -> Array | None:
            tile: Any = new_tile()
            write(tile, 0, *values)
            run(tile)
            return np.frombuffer(tile, number, width, first_output) if math.isfinite(sum(read(tile))) else None

        return outputs

    @functools.cached_property
    def _one_lane(self) -> Callable[[object], None]:
        return ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(self.address(1))

    def fill(self, inputs: Sequence[Array | float], outputs: list[Array]) -> None:
        """Fill tables of outputs from tables of inputs, all of floats, side by side and a case a row.

        A table of one row serves all cases, and so does a number.
        """
        if (count := len(outputs[0])) and self.width:
            job = self._job(self._engine_for(count), [*inputs, *outputs])
            in_threads(_runner(), count, job.buffer_info()[0], grain=_GRAIN)

    def bound_to(self, inputs: Array, outputs: Array) -> Callable[[], None]:
        """`fill` for two tables that the caller keeps and reuses, at the least cost for each call."""
        count, run = len(outputs), _runner()
        job = self._job(self._engine_for(count), [inputs, outputs])

        def fill() -> None:
            if job[1]:
                job[:3] = array.array("q", self._engine_for(count))
            run(0, count, job.buffer_info()[0])

        return fill if outputs.size else lambda: None

    def _job(self, engine: _Engine, tables: Sequence[Array | float]) -> "array.array[int]":
        """Broadcast and strided arguments are read where they lie. The caller keeps them alive.

        A plain number lies in the job itself, beyond the words that the runner reads.
        """
        words = [*engine, self._rows - self.width, self._rows]
        length = len(words) + 2 * self._rows
        job = array.array("q", bytes(8 * (length + len(tables))))
        for place, table in enumerate(tables, start=length):
            if not isinstance(table, np.ndarray):
                _NUMBER.pack_into(job, 8 * place, table)
                words += job.buffer_info()[0] + 8 * place, 0
                continue
            first, (down, across) = table.ctypes.data, table.strides
            step = down // 8 if len(table) > 1 else 0
            for column in range(table.shape[1]):
                words += first + column * across, step
        job[:length] = array.array("q", words)
        return job

    def _engine_for(self, cases: int) -> _Engine:
        if LANES not in self._addresses:
            is_new, self._calls, self._cases = not self._calls, self._calls + 1, self._cases + cases
            is_ready = is_new and (self.function.n_instructions() < _QUICK_TO_COMPILE or self._code(LANES).cached())
            if not is_ready and self._calls <= _MOST_CALLS and self._cases <= _MOST_CASES:
                return self._interpreted[0]
        return _Engine(self.address(), 0, self._rows)

    @functools.cached_property
    def _interpreted(self) -> tuple[_Engine, Indices]:
        """With its program, which has to be kept alive."""
        from rdvopt._native.columns import interpreter, program_of

        entry = Entry("program", self._code(LANES).fingerprint)
        if (content := entry.read()) is None:
            program, rows = program_of(self.tape)
            entry.write(content := np.append(program, rows).astype(np.int64).tobytes())
        program = np.frombuffer(content, np.int64).copy()
        engine = _Engine(interpreter(), program.ctypes.data, rows=program.item(-1))
        # Threads may get here together. All must use one program, since only that is kept.
        return vars(self).setdefault("_interpreted", (engine, program))

    def _code(self, lanes: int) -> "Code":
        from rdvopt._native.machine import Code

        identity = self.function.serialize(), lanes, self._fused
        return Code(self.function.name(), hashlib.sha256(repr(identity).encode()).hexdigest())


@functools.cache
def _runner() -> Callable[[int, int, int], None]:
    from rdvopt._native.columns import runner

    return runner()
