"""Handing a sweep's cases to an executor, a few batches at a time, and surviving workers that die."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from typing import Any

from rdvopt._errors import InputError
from rdvopt._studies.cases import Case, Row, Study, solve_batch
from rdvopt._studies.compare import reason

_BATCH_SECONDS = 0.1  # long beside a message between processes, and no loss if the sweep is killed


def rows_from(study: Study, cases: Iterator[Case], executor: Any) -> Generator[Row, None, None]:
    """As they finish. `executor` is None, a number of local processes, a Dask scheduler or client, or an Executor."""
    if executor is None or executor == 1:
        yield from map(study.solve, cases)
    elif isinstance(executor, int) and executor > 0:
        yield from _on_processes(study, cases, executor)
    elif isinstance(executor, str):
        with _dask_client(executor) as client:
            yield from rows_from(study, cases, client)
    elif hasattr(executor, "get_executor"):
        threads = sum(executor.nthreads().values())
        yield from _on(executor.get_executor(pure=False), study, cases, deque(), 3 * max(threads, 4))
    elif hasattr(executor, "submit"):
        yield from _on(executor, study, cases, deque(), 3 * getattr(executor, "_max_workers", 16))
    else:
        raise InputError(
            f"executor must be None, a number of processes, an Executor or a Dask address, not {executor!r}."
        )


def _on(executor: Executor, study: Study, cases: Iterator[Case], lost: deque[Case], room: int) -> Iterator[Row]:
    """If the executor breaks, the cases that it held are left in `lost`."""
    packed, size = study.packed(), 1
    running: dict[Future[Any], list[Case]] = {}
    singly: deque[Case] = deque()
    batch: list[Case] = []
    try:
        while True:
            while len(running) < room and (
                batch := [singly.popleft()] if singly else list(itertools.islice(cases, size))
            ):
                running[executor.submit(solve_batch, packed, batch)], batch = batch, []
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if (error := future.exception()) is None:
                    rows, seconds = future.result()
                    size = max(1, min(2 * size, int(_BATCH_SECONDS * len(rows) / (seconds + 1e-6))))
                    yield from rows
                elif isinstance(error, BrokenExecutor) or not isinstance(error, Exception):
                    raise error
                elif len(running[future]) > 1:
                    singly.extend(running[future])
                else:
                    yield study.failed(running[future][0], reason(error))
                del running[future]
    finally:
        lost.extend([*batch, *singly, *itertools.chain(*running.values())])
        for future in running:
            future.cancel()


def _on_processes(study: Study, cases: Iterator[Case], workers: int) -> Iterator[Row]:
    """A worker that dies takes the pool with it. The cases that it held are then run one by one, to find the cause."""
    suspects: deque[Case] = deque()
    while True:
        pool, lost, careful = ProcessPoolExecutor(workers, initializer=_become_a_worker), deque[Case](), bool(suspects)
        try:
            while suspects:
                yield from _on(pool, study, iter([suspects.popleft()]), lost, 1)
            careful = False
            yield from _on(pool, study, cases, lost, 3 * workers)
            return
        except BrokenExecutor:
            if careful:
                yield from (study.failed(case, "It killed the process that ran it.") for case in lost)
            else:
                suspects.extend(lost)
        finally:
            processes = list((pool._processes or {}).values())
            pool.shutdown(wait=False, cancel_futures=True)
            for process in processes:
                process.terminate()


def _become_a_worker() -> None:
    """One core each, Ctrl-C left to the parent, and no life after the parent's."""
    os.environ["RDVOPT_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    threading.Thread(target=lambda: (parent and parent.join(), os._exit(1)), daemon=True).start()  # type: ignore[func-returns-value]


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A Dask scheduler needs the extra: pip install "rdvopt[cluster]".') from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {reason(error)}") from None
