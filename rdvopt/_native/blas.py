"""BLAS on one thread, for small matrices.

Its threads wait for each other by spinning. Beside any other busy process, that makes SLSQP eight times as slow.
"""

import contextlib
import functools
import importlib
from collections.abc import Iterator
from typing import Any

_LARGE = 500  # rows or columns, from which threads may pay


@contextlib.contextmanager
def blas_threads_for(size: int) -> Iterator[None]:
    """The setting is the whole process's. Of the calls that overlap, the one that changed it puts it back."""
    changed = [(each, count) for each in _libraries() if size < _LARGE and (count := each.num_threads) > 1]
    for library, _ in changed:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in changed:
            library.set_num_threads(count)


@functools.cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # which has a BLAS of its own
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
