"""The progress of a long solve.

The methods `report` as they go. Unless somebody is `listening`, a solve that has lasted a while
shows one line on standard error, if that is a terminal.
"""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

Listener: TypeAlias = Callable[[str, int, int | None], None]
"""Hears the stage, the steps done in it, and their number if that is known."""

_Item = TypeVar("_Item")
_PATIENCE = 2.0  # seconds before the line appears
_REDRAW = 0.2  # seconds between its changes
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_latest: ContextVar[tuple[str, int, int | None]] = ContextVar(
    "latest", default=("starting", 0, None)
)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send this thread's reports to `listener`, which may be called thousands of times a second."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(stage: str, done: int, total: int | None = None) -> None:
    if listener := _listener.get():
        _latest.set((stage, done, total))
        listener(stage, done, total)


def report_again() -> None:
    """Repeat the latest report, from within a long step."""
    report(*_latest.get())


def counted(stage: str, items: Iterable[_Item], total: int | None = None) -> Iterator[_Item]:
    """The items, each reported as it is taken."""
    for done, item in enumerate(items):
        report(stage, done, total)
        yield item


def step_text(stage: str, done: int, total: int | None) -> str:
    return f"{stage}, step {done + 1}" if total is None else f"{stage}, {done + 1} of {total}"


class _StatusLine:
    def __init__(self) -> None:
        self._start = time.monotonic()
        self._due, self._width = self._start + _PATIENCE, 0

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._due = now + _REDRAW
            self.draw(f"solving: {step_text(stage, done, total)} ({now - self._start:.0f} s)")

    def draw(self, text: str) -> None:
        if text or self._width:
            print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(text)


@contextmanager
def shown_on_a_terminal() -> Iterator[None]:
    """The default display, around one piece of work. Worker processes stay silent."""
    is_terminal = getattr(sys.stderr, "isatty", bool)
    if _listener.get() or not is_terminal() or multiprocessing.parent_process():
        yield
        return
    line = _StatusLine()
    try:
        with listening(line):
            yield
    finally:
        line.draw("")
