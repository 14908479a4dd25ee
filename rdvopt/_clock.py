"""The clock of the solve in hand: its time limit, Ctrl-C, and whatever else ends it early.

Any stage can ask it, however deep. One that can hurry to a rough answer asks `is_over`. Any other calls `checkpoint`,
which gives up once the solve has had a moment to make the best of what it has.
"""

import contextlib
import enum
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_WORTH_SAVING = 1.0  # seconds; before that Ctrl-C goes to the caller, who is likely to be running a loop of solves
_current: ContextVar["Clock | None"] = ContextVar("clock", default=None)
_finishing: ContextVar["Clock | None"] = ContextVar("finishing", default=None)
_native_loads = 0


class Stop(enum.StrEnum):
    TIME_LIMIT = "Stopped at the time limit."
    CALLBACK = "Stopped by the callback."
    INTERRUPT = "Interrupted."


_GRACE = {Stop.TIME_LIMIT: 0.25, Stop.CALLBACK: 3.0, Stop.INTERRUPT: 1.5}  # seconds of work after the stop
_MORE_TO_FINISH = 0.15


class OutOfTime(BaseException):
    """Unwinds to the search loop. Not an Exception, so that a user's `except Exception` lets it by."""


class Clock:
    def __init__(self, time_limit: float | None) -> None:
        self.stop: Stop | None = None
        self.assistants: dict[str, None] = {}
        """Who did work beside the chosen solver, in order."""
        self.on_tick: Callable[[], None] | None = None
        self.reserve = 0.0
        """Seconds that it takes to make a plan of work that is cut short. The solve stops this much early."""
        self._began = time.perf_counter()
        self._deadline = self._began + (time_limit or math.inf)
        self._outer = _current.get()
        self._is_abandoned = False
        self._early = math.inf  # by how much the stop came before the deadline
        self._overtime = 0.0
        self._last_look: tuple[float, tuple[int, int]] | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def is_over(self) -> bool:
        if self.on_tick:
            self.on_tick()
        if self.stop is None and self._outer and self._outer.is_over():
            self.stop = self._outer.stop
        if self.stop is None and time.perf_counter() > self._deadline - self.reserve:
            self.stop = Stop.TIME_LIMIT
            self._early = max(self.seconds_left, 0)
        return self.stop is not None

    def has_no_grace(self, more: float = 0.0) -> bool:
        """Importing and compiling are not counted: they happen once, and no plan can be had without them."""
        if not self.is_over() or self.stop is None:
            return False
        now, loaded = time.thread_time(), (len(sys.modules), _native_loads)
        if self._last_look and self._last_look[1] == loaded:
            self._overtime += now - self._last_look[0]
        self._last_look = now, loaded
        return self._is_abandoned or self._overtime > _GRACE[self.stop] + more + min(self.reserve, self._early)

    def interrupt(self) -> None:
        """A first Ctrl-C ends the solve with its best so far. A second, or an early one, is for the caller."""
        self._is_abandoned = self._is_abandoned or self.seconds < _WORTH_SAVING or self.stop is Stop.INTERRUPT
        self.stop = Stop.INTERRUPT

    def raise_if_abandoned(self) -> None:
        if self._is_abandoned:
            raise KeyboardInterrupt from None

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Ctrl-C is noted here and acted on later, since native code would swallow an exception."""
        is_ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        token = _current.set(self)
        if is_ours:
            signal.signal(signal.SIGINT, self._on_signal)
        try:
            yield
        finally:
            _current.reset(token)
            if is_ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        self.raise_if_abandoned()

    def _on_signal(self, *_: object) -> None:
        is_second = self.stop is Stop.INTERRUPT
        self.interrupt()
        if is_second:  # for a user's code that never comes back to the clock
            raise KeyboardInterrupt


def is_over() -> bool:
    clock = _current.get()
    return clock is not None and clock.is_over()


def has_no_grace() -> bool:
    clock = _current.get()
    return clock is not None and clock.has_no_grace()


def checkpoint() -> None:
    if has_no_grace():
        raise OutOfTime


@contextlib.contextmanager
def unhurried() -> Iterator[None]:
    """For a step that has to be finished once it is begun."""
    tokens = _finishing.set(_current.get()), _current.set(None)
    try:
        yield
    finally:
        _finishing.reset(tokens[0])
        _current.reset(tokens[1])


@contextlib.contextmanager
def regardless() -> Iterator[None]:
    """For a long step without which there is no answer at all. Only a second Ctrl-C ends it."""
    with unhurried(), unhurried():  # the second leaves `last_checkpoint` no clock either
        yield


def last_checkpoint() -> None:
    """For a long step that may be within `unhurried`, where it gives up a little later than others."""
    checkpoint()
    if (clock := _finishing.get()) and clock.has_no_grace(_MORE_TO_FINISH):
        raise OutOfTime


def follow(has_stopped: Callable[[], bool]) -> None:
    """In a forked worker: its copy of the clock shows no progress, and stops when the parent's does."""
    clock = _current.get()
    while clock:
        clock.on_tick, clock = None, clock._outer
    if own := _current.get():

        def listen() -> None:
            if own.stop is None and has_stopped():
                own.stop = Stop.INTERRUPT

        own.on_tick = listen


def credit(assistant: str) -> None:
    if clock := _current.get():
        clock.assistants[assistant] = None


def note_native_load() -> None:
    global _native_loads
    _native_loads += 1
