"""The progress of long work, on standard error."""

import io
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from qbdlab.cli.output import say
from qbdlab.numeric.progress import listening, step_text

_LOG_SECONDS = 10  # between lines in a log
_SLOW_SECONDS = 2  # for one solve, before its stage is shown


@contextmanager
def working(label: str) -> Iterator[None]:
    """On a terminal, slow work shows its stage and its time. What it prints waits for its end."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield
        return
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    line = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task, printed = line.add_task(label), io.StringIO()

    def show_stage(stage: str, done: int, total: int | None) -> None:
        line.update(task, description=f"{label}: {step_text(stage, done, total)}")

    # By a timer, since one step of a solve can take many seconds.
    timer = threading.Timer(_SLOW_SECONDS, line.start)
    try:
        timer.start()
        with listening(show_stage), redirect_stdout(printed):
            yield
    finally:
        timer.cancel()
        timer.join()
        line.stop()
        print(printed.getvalue(), end="")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; elsewhere, a line now and then."""
    console, last = Console(stderr=True), time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() > last + _LOG_SECONDS:
            last = time.monotonic()
            say(f"{label}: {done} of {total}")

    if not console.is_terminal:
        yield log
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(
        *columns,
        TextColumn("{task.fields[stage]}"),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=None, stage="")

    def advance(done: int, total: int) -> None:
        nonlocal last
        last = time.monotonic()
        bar.update(task, completed=done, total=total, stage="")

    def show_stage(stage: str, done: int, total: int | None) -> None:
        if time.monotonic() > last + _SLOW_SECONDS:
            bar.update(task, stage=step_text(stage, done, total))

    with bar, listening(show_stage):
        yield advance
