"""Independent work within a solve, on the executor that the user has named or else on all cores."""

import contextlib
import functools
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextvars import ContextVar
from typing import Any, TypeVar

from rdvopt._clock import is_over
from rdvopt._errors import InputError
from rdvopt._native.loops import most_threads
from rdvopt._workers import cluster
from rdvopt._workers.forked import on_all_cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_named: ContextVar[tuple[Any, Callable[[], None]] | None] = ContextVar("executor", default=None)


@contextlib.contextmanager
def workers(executor: Any) -> Iterator[None]:
    """Within `with rdvopt.workers(executor):`, a campaign's starts and all legs under J2 are worked out there.

    `executor` is a number of local processes, any `concurrent.futures` executor, or a Dask client or address. What a
    worker fails to do is done in this process, so the answer is the same.
    """
    with contextlib.ExitStack() as stack:
        if isinstance(executor, str):
            executor = stack.enter_context(cluster.connected(executor))
        named = None
        if hasattr(executor, "get_executor"):
            watch = cluster.Watch(executor)
            named = executor.get_executor(pure=False), watch.check
        elif hasattr(executor, "submit"):
            named = executor, lambda: None
        elif cluster.counts_processes(executor):
            stack.enter_context(most_threads(int(executor)))
        elif executor is not None:
            raise InputError(cluster.NO_EXECUTOR.format(executor))
        stack.callback(_named.reset, _named.set(named))
        yield


def spread(work: Callable[[_Item], _Result], items: Sequence[_Item], is_long: bool = False) -> Iterator[_Result]:
    """As `map`. Once the solve is over, what is left is done here, where it can hurry."""
    if (named := _named.get()) is None:
        yield from on_all_cores(work, items, is_long)
        return
    import cloudpickle

    (executor, check), packed = named, cloudpickle.dumps(work)
    futures: list[Future[_Result]] = []
    try:
        with contextlib.suppress(BrokenExecutor):
            futures.extend(executor.submit(_do, packed, item) for item in items)
        for item, future in zip(items, futures, strict=False):
            while not (wait([future], timeout=0.2).done or future.cancelled() or is_over()):
                check()
            is_done = future.done() and not future.cancelled() and future.exception() is None
            yield future.result() if is_done else work(item)
        yield from map(work, items[len(futures) :])
    finally:
        for future in futures:
            with contextlib.suppress(Exception):
                future.cancel()


def _do(packed: bytes, item: Any) -> Any:
    return _unpacked(packed, threading.get_ident())(item)


@functools.lru_cache(maxsize=32)
def _unpacked(packed: bytes, thread: int) -> Callable[[Any], Any]:
    """Kept, with the tables that it has made; and for each thread, since those are written to."""
    return pickle.loads(packed)
