"""Cases with a time limit, each solved in a child process that ends itself if it is overdue.

Nothing else can stop code that is stuck outside Python. The child is a new interpreter, since a Dask worker may not
fork, and it is kept from case to case.
"""

import contextlib
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import IO, Any

import cloudpickle

from rdvopt._studies.cases import KILLED, Case, Row, Study, allowance, unpacked

_IDLE = 30.0  # seconds, after which a child that nobody needs leaves
_OVERDUE = 1  # faulthandler's exit code


class Supervisor:
    """Keeps a child for each thread that asks."""

    def __init__(self, alone: bool = False) -> None:
        self._environment = {} if alone else {"RDVOPT_THREADS": "1"}
        self._children: dict[int, tuple[subprocess.Popen[bytes], float]] = {}  # each with when it was last used
        self._is_closed = False

    def solve(self, study: Study, packed: bytes, case: Case) -> Row:
        thread, began = threading.get_ident(), time.monotonic()
        child = self._child_of(thread)
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            cloudpickle.dump((packed, case), child.stdin)
            child.stdin.flush()
            row: Row = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            seconds = time.monotonic() - began
            is_overdue = child.wait() == _OVERDUE and seconds >= allowance(study.solver.time_limit or 0)
            return study.failed(case, study.out_of_time if is_overdue else KILLED, study.posed(case), seconds)
        self._children[thread] = child, time.monotonic()
        return row

    def close(self) -> None:
        self._is_closed = True
        for child, _ in list(self._children.values()):
            _end(child)

    def _child_of(self, thread: int) -> subprocess.Popen[bytes]:
        if thread in self._children:
            child, last_used = self._children[thread]
            if child.poll() is None and time.monotonic() - last_used < _IDLE / 2:
                return child
            _end(child)
        child = subprocess.Popen(
            [sys.executable, "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | self._environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self._children[thread] = child, time.monotonic()
        if self._is_closed:  # by another thread, meanwhile
            child.kill()
        return child


shared_supervisor = Supervisor()  # for the workers of an executor that is not ours


def _end(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    child.wait()
    for pipe in filter(None, (child.stdin, child.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()


def serve() -> None:
    """The child's life: a study and a case in, a row out."""
    from numba.core import event

    from rdvopt._native.machine import around_compiling

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's code prints must not pass for a reply
    with open(os.devnull, "w") as nowhere, contextlib.suppress(EOFError, BrokenPipeError):  # noqa: PTH123
        watchdog = _Watchdog(nowhere)
        listener = {"on_start": watchdog.pause, "on_end": watchdog.resume}
        event.register("numba:compiler_lock", type("Compiling", (event.Listener,), listener)())
        around_compiling.append(watchdog.paused)
        while True:
            watchdog.allow(_IDLE)
            packed, case = pickle.load(requests)
            watchdog.allow(None)
            study = unpacked(packed, 0)
            watchdog.allow(allowance(study.solver.time_limit or 0))
            pickle.dump(study.solve(case), replies)
            sys.stdout.flush()
            replies.flush()


class _Watchdog:
    """Ends the process when time is up, from a thread that needs nothing of Python. Compiling is not counted."""

    def __init__(self, log: IO[str]) -> None:
        self._log = log
        self._deadline: float | None = None
        self._left: list[float | None] = []  # a stack, since one compilation holds others

    def allow(self, seconds: float | None) -> None:
        self._deadline = None if seconds is None else time.monotonic() + seconds
        faulthandler.cancel_dump_traceback_later()
        if seconds is not None:
            faulthandler.dump_traceback_later(min(max(seconds, 1e-3), 1e9), exit=True, file=self._log)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()

    def pause(self, _: Any = None) -> None:
        self._left.append(None if self._deadline is None else self._deadline - time.monotonic())
        self.allow(None)

    def resume(self, _: Any = None) -> None:
        if (left := self._left.pop()) is not None:
            self.allow(left)
