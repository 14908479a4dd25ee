"""Plain Python loops, compiled by Numba when first called, and threads to run them on."""

import contextlib
import functools
import hashlib
import itertools
import numbers
import os
import types
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt._errors import InputError

_most_threads: ContextVar[int | None] = ContextVar("most_threads", default=None)
_is_plain = ContextVar("is_plain", default=False)
_NUMBA_SECONDS = 0.4  # to import it and load a loop from the cache


class Compiled:
    """A function that is compiled, and Numba imported, only once it is needed. Others of its kind can call it."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        self._function, self._options = function, options
        self._plain_seconds = 0.0
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments) if _is_plain.get() else self._dispatcher(*arguments)

    def for_a_job_of(self, seconds: float) -> Callable[..., Any]:
        """As plain Python, where it would take about this long, until such jobs have added up to what Numba costs."""
        if "_dispatcher" in vars(self) or self._plain_seconds + seconds > _NUMBA_SECONDS:
            return self
        self._plain_seconds += seconds
        return self._plainly

    def _plainly(self, *arguments: Any) -> Any:
        token = _is_plain.set(True)
        try:
            with np.errstate(all="ignore"):
                return self._function(*arguments)
        finally:
            _is_plain.reset(token)

    @functools.cached_property
    def _fingerprint(self) -> str:
        """A hash of the code and its module, and of every constant and compiled function that it refers to."""
        function = self._function
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        namespace = function.__globals__ | dict(zip(function.__code__.co_freevars, cells, strict=True))
        parts = _ingredients((function.__code__, function.__defaults__), namespace, ())
        return hashlib.sha256(repr([_source_of(function.__code__.co_filename), *parts]).encode()).hexdigest()

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        from rdvopt._native.loop_cache import LoopCache

        name = self._function.__name__.strip("_")
        self._function.__qualname__ = f"{name}_{self._fingerprint[:16]}"  # cached symbols share one namespace
        dispatcher = numba.njit(self._function, nogil=True, error_model="numpy", **self._options)
        dispatcher._cache = LoopCache(name, self._fingerprint)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_


_FROZEN = (Compiled, numbers.Number, str, tuple, np.ndarray, np.generic)


def compiled(function: Callable[..., Any]) -> Compiled:
    return Compiled(function)


def compiled_lean(function: Callable[..., Any]) -> Compiled:
    """For one that makes no array. It counts no references, which would cost more than a small function's work."""
    return Compiled(function, _nrt=False)


def compiled_inline(function: Callable[..., Any]) -> Compiled:
    """Likewise, and written into its callers: to pass it tuples of many arrays would cost more than its work too."""
    return Compiled(function, _nrt=False, forceinline=True)


class _Intrinsic:
    def __init__(self, function: Callable[..., None], instructions: Callable[..., Any]) -> None:
        self._function, self._instructions = function, instructions

    def __call__(self, *arguments: Any) -> None:
        self._function(*arguments)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from numba import types
        from numba.core.registry import cpu_target
        from numba.extending import lower_builtin, type_callable

        type_callable(self._function)(lambda _: functools.wraps(self._function)(lambda *given: types.void))
        lower_builtin(self._function, types.VarArg(types.Any))(self._instructions)
        cpu_target.target_context.refresh()
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(self._function)


def intrinsic(instructions: Callable[..., Any]) -> Callable[[Callable[..., None]], _Intrinsic]:
    """For a function whose calls in compiled code become the LLVM instructions that these write."""
    return functools.partial(_Intrinsic, instructions=instructions)


def _ingredients(value: object, namespace: dict[str, Any], names: tuple[str, ...]) -> Iterator[object]:
    """All that Numba freezes into the machine code for a value. `names` are those that the code in hand uses."""
    if isinstance(value, types.CodeType):
        names = (*value.co_names, *value.co_freevars)
        yield value.co_code, names
        yield from _ingredients((*value.co_consts, *map(namespace.get, names)), namespace, names)
    elif isinstance(value, tuple):
        yield len(value)
        for each in value:
            yield from _ingredients(each, namespace, names)
    elif isinstance(value, types.ModuleType):  # as in units.km
        members = (vars(value).get(name) for name in names)
        yield from _ingredients(tuple(each for each in members if isinstance(each, _FROZEN)), namespace, names)
    elif isinstance(value, Compiled):
        yield value._fingerprint
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, _FROZEN):
        yield value
    elif isinstance(value, type):
        yield getattr(value, "_fields", None)


@functools.cache
def _source_of(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if Path(file).is_file() else ""


@contextlib.contextmanager
def most_threads(count: int) -> Iterator[None]:
    token = _most_threads.set(count)
    try:
        yield
    finally:
        _most_threads.reset(token)


def thread_count() -> int:
    """The cores that this process may use, unless `most_threads` or RDVOPT_THREADS says otherwise."""
    if (most := _most_threads.get()) and os.environ.get("RDVOPT_THREADS") != "1":
        return most
    if chosen := os.environ.get("RDVOPT_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"RDVOPT_THREADS is {chosen!r}; set it to a whole number from 1 up.")
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(loop: Callable[..., Any], count: int, *arguments: Any, grain: int) -> None:
    """Run `loop(first, last, *arguments)` over `range(count)`, with at least `grain` items for each thread.

    The threads are Python's own, since Numba's pools survive neither a fork nor calls from several threads.
    """
    threads = 1 if count < 2 * grain else min(thread_count(), count // grain)
    if threads == 1:
        loop(0, count, *arguments)
        return
    edges = [count * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        for future in [pool.submit(loop, first, last, *arguments) for first, last in itertools.pairwise(edges)]:
            future.result()
