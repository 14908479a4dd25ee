"""Work that holds Python's lock, spread over the cores by forking: a copy of this process has nothing to load."""

import contextlib
import inspect
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from typing import Any, TypeVar

from rdvopt._clock import follow, is_over
from rdvopt._native.loops import thread_count

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORTH_FORKING = 0.25  # seconds of work
_inherited: Callable[[int], Any]
_seconds: MutableMapping[Any, float] = weakref.WeakKeyDictionary()


def on_all_cores(work: Callable[[_Item], _Result], items: Sequence[_Item], is_long: bool = False) -> Iterator[_Result]:
    """As `map`, for work that changes nothing and whose results can be pickled.

    Unless it `is_long`, the first item is done here, which loads the kernels and shows whether the rest are worth
    spreading. That is remembered for the next call.
    """
    if len(items) > 1 and (is_long or _seconds.get(work, 0) * len(items) > _WORTH_FORKING) and _may_fork():
        yield from _forked(work, items)
        return
    for done, item in enumerate(items, start=1):
        began = time.perf_counter()
        result = work(item)
        rest, seconds = items[done:], time.perf_counter() - began
        if inspect.isfunction(work):
            _seconds[work] = seconds
        yield result
        if len(rest) > 1 and seconds * len(rest) > _WORTH_FORKING and _may_fork() and not is_over():
            yield from _forked(work, rest)
            return


def _may_fork() -> bool:
    """Elsewhere than on Linux, the system's own libraries do not survive it."""
    is_on_top = threading.current_thread() is threading.main_thread() and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_on_top and thread_count() > 1


def _forked(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    context = multiprocessing.get_context("fork")
    has_stopped = context.RawValue("b", False)

    def prepare() -> None:
        global _inherited
        _inherited = lambda index: work(items[index])  # noqa: E731
        become_a_worker()
        follow(lambda: bool(has_stopped.value))

    pool = ProcessPoolExecutor(min(thread_count(), len(items)), context, prepare)
    with ending(pool):
        futures: list[Future[_Result]] = []
        with warnings.catch_warnings(), contextlib.suppress(OSError, BrokenExecutor):
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # a worker takes none of our threads' locks
            futures.extend(pool.submit(_do, index) for index in range(len(items)))
        for item, future in zip(items, futures, strict=False):
            while not wait([future], timeout=0.05).done:
                has_stopped.value = is_over()
            # What failed there is done here, to fail in the usual way or to make up for a worker that was killed.
            yield work(item) if future.exception() else future.result()
        yield from map(work, items[len(futures) :])


def _do(index: int) -> Any:
    return _inherited(index)


@contextlib.contextmanager
def ending(pool: ProcessPoolExecutor) -> Iterator[None]:
    """Its processes end with the block, whatever they are doing."""
    try:
        yield
    finally:
        processes = list((pool._processes or {}).values())
        pool.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.terminate()


def become_a_worker() -> None:
    """One core each, Ctrl-C left to the parent, and no life after the parent's."""
    os.environ["RDVOPT_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    threading.Thread(target=lambda: (parent and parent.join(), os._exit(1)), daemon=True).start()  # type: ignore[func-returns-value]
