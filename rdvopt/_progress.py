"""Progress bars, for callers who ask for them."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from rdvopt._clock import Clock

_SLOW = 0.5  # seconds
_display: ContextVar[Any] = ContextVar("progress", default=None)


@contextlib.contextmanager
def progress() -> Iterator[None]:
    """Within `with rdvopt.progress():`, long work shows bars in a terminal (on standard error) or a notebook."""
    token = _display.set(functools.cache(_bars))  # made when first needed, since short work shows none
    try:
        yield
    finally:
        _display.reset(token)


def _bars() -> Any:
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.MofNCompleteColumn()
    display = bars.Progress(*columns, bars.TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False)
    return display if console.is_terminal or console.is_jupyter else None


@contextlib.contextmanager
def bar_once_slow(description: str, clock: Clock) -> Iterator[Callable[[], None]]:
    """As `steps`, but shown only if the work turns out to be long."""
    if _display.get() is None:
        yield lambda: None
        return
    with contextlib.ExitStack() as stack:
        shown: list[Callable[[], None]] = []

        def show_if_slow() -> None:
            if not shown and clock.seconds > _SLOW:
                shown.append(stack.enter_context(steps(description, None)))

        clock.on_tick = show_if_slow
        yield lambda: shown[0]() if shown else None


@contextlib.contextmanager
def steps(description: str, total: int | None) -> Iterator[Callable[[], None]]:
    """A bar for as long as the block lasts. Call what it yields after each step."""
    if (wanted := _display.get()) is None or (display := wanted()) is None:
        yield lambda: None
        return
    display.start()
    task = display.add_task(description, total=total)
    try:
        yield lambda: display.advance(task)
    finally:
        display.remove_task(task)
        if not display.tasks:
            display.stop()
