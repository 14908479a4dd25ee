"""Plain Python loops, compiled by Numba when first called, and threads to run them on."""

import functools
import hashlib
import itertools
import os
import types
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from rdvopt._errors import InputError


class Compiled:
    """A function that is compiled, and Numba imported, only once it is needed. Others of its kind can call it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)

    @functools.cached_property
    def _fingerprint(self) -> str:
        """A hash of the code, and of every constant and compiled function that it refers to."""
        parts = _ingredients(self._function.__code__, self._function.__globals__)
        return hashlib.sha256(repr(list(parts)).encode()).hexdigest()

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        from rdvopt._native.cache import DiskCache

        name = self._function.__name__.strip("_")
        self._function.__qualname__ = f"{name}_{self._fingerprint[:16]}"  # cached symbols share one namespace
        dispatcher = numba.njit(self._function, nogil=True, error_model="numpy")
        dispatcher._cache = DiskCache(name, self._fingerprint)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_


def compiled(function: Callable[..., Any]) -> Compiled:
    return Compiled(function)


def _ingredients(code: types.CodeType, namespace: dict[str, Any]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for value in (*code.co_consts, *(namespace.get(name) for name in code.co_names)):
        if isinstance(value, types.CodeType):
            yield from _ingredients(value, namespace)
        elif isinstance(value, Compiled):
            yield value._fingerprint
        elif isinstance(value, int | float | str | tuple):
            yield value
        elif isinstance(value, np.ndarray):
            yield value.tobytes()


def thread_count() -> int:
    """The cores that this process may use, unless RDVOPT_THREADS says otherwise."""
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
