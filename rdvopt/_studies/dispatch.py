"""Handing a sweep's cases to an executor, a few batches at a time, and surviving workers that die."""

import contextlib
import functools
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import replace
from typing import Any

from rdvopt._errors import InputError, reason
from rdvopt._studies.cases import KILLED, Case, Row, Study, unpacked
from rdvopt._studies.supervision import Supervisor, shared_supervisor
from rdvopt._workers import cluster
from rdvopt._workers.forked import become_a_worker, ending

_BATCH_SECONDS = 0.1  # long beside a message between processes, and no loss if the sweep is killed


def rows_from(study: Study, cases: Iterator[Case], executor: Any) -> Generator[Row, None, None]:
    """As they finish. `executor` is None, a number of local processes, a Dask scheduler or client, or an Executor."""
    if executor is None or cluster.counts_processes(executor):
        yield from _locally(study, cases, int(executor or 1))
    elif isinstance(executor, str):
        with cluster.connected(executor) as client:
            yield from rows_from(study, cases, client)
    elif hasattr(executor, "get_executor"):
        with cluster.Watch(executor) as watch:
            room = 3 * max(watch.threads(), 4)
            yield from _on(executor.get_executor(pure=False), study, cases, deque(), room, watch=watch.check)
    elif hasattr(executor, "submit"):
        yield from _on(executor, study, cases, deque(), 3 * getattr(executor, "_max_workers", 16))
    else:
        raise InputError(cluster.NO_EXECUTOR.format(executor))


def solve_batch(packed: bytes, cases: list[Case], supervisor: Supervisor | None = None) -> tuple[list[Row], float]:
    """What a worker runs: the rows, and the seconds that they took."""
    study, began = unpacked(packed, threading.get_ident()), time.perf_counter()
    if study.is_supervised:
        rows = [(supervisor or shared_supervisor).solve(study, packed, case) for case in cases]
    else:
        rows = [study.solve(case) for case in cases]
    return rows, time.perf_counter() - began


def _locally(study: Study, cases: Iterator[Case], workers: int) -> Iterator[Row]:
    if workers == 1 and not (study.solver.time_limit and _can_leave(study)):
        yield from map(study.solve, cases)
    elif not study.solver.time_limit:
        yield from _on_processes(study, cases, workers)
    else:
        with ThreadPoolExecutor(workers) as pool, contextlib.closing(Supervisor(alone=workers == 1)) as supervisor:
            work = functools.partial(solve_batch, supervisor=supervisor)
            yield from _on(pool, study, cases, deque(), 3 * workers if workers > 1 else 1, work)


def _can_leave(study: Study) -> bool:
    """Whether it can run in another process. A callback is there to act on this one."""
    try:
        return study.solver.callback is None and bool(study.packed())
    except InputError:
        return False


def _on(
    executor: Executor,
    study: Study,
    cases: Iterator[Case],
    lost: deque[Case],
    room: int,
    work: Callable[[bytes, list[Case]], tuple[list[Row], float]] = solve_batch,
    watch: Callable[[], None] = lambda: None,
) -> Iterator[Row]:
    """If the executor breaks, the cases that it held are left in `lost`. `watch` raises if waiting is of no use."""
    packed, size = replace(study, is_supervised=bool(study.solver.time_limit)).packed(), 1
    running: dict[Future[Any], list[Case]] = {}
    singly: deque[Case] = deque()
    batch: list[Case] = []
    try:
        while True:
            while len(running) < room and (
                batch := [singly.popleft()] if singly else list(itertools.islice(cases, size))
            ):
                running[executor.submit(work, packed, batch)], batch = batch, []
            if not running:
                return
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            if not done or any(future.cancelled() or future.exception() for future in done):
                watch()  # or a lost cluster would be blamed on the cases
            for future in done:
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
        pool, lost, careful = ProcessPoolExecutor(workers, initializer=become_a_worker), deque[Case](), bool(suspects)
        try:
            with ending(pool):
                while suspects:
                    yield from _on(pool, study, iter([suspects.popleft()]), lost, 1)
                careful = False
                yield from _on(pool, study, cases, lost, 3 * workers)
            return
        except BrokenExecutor:
            if careful:
                yield from (study.failed(case, KILLED) for case in lost)
            else:
                suspects.extend(lost)
