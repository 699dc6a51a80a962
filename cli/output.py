"""Results go to standard output or to files; progress and messages go to standard error."""

import io
import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn

from qbdlab.numeric.progress import listening
from qbdlab.symbolic import ParameterError
from qbdlab.symbolic.display.files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")
_LOG_SECONDS = 10  # between lines in a log
_SLOW_SECONDS = 2  # for one item, before the bar also shows how its solve is getting on


class Result(Protocol):
    def to_dict(self) -> Mapping[str, object]: ...


def say(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(content: Mapping[str, object]) -> None:
    print(json.dumps(content, indent=2))


def print_result(result: Result, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print(repr(result))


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

    def show_stage(stage: str, done: int, _total: int | None) -> None:
        if time.monotonic() > last + _SLOW_SECONDS:
            bar.update(task, stage=f"{stage}, step {done + 1}")

    with bar, listening(show_stage):
        yield advance


def require_place(path: Path | None, picture: bool = False) -> None:
    """Refuse a file that cannot be written before the work for it is done."""
    if path is None:
        return
    if picture and path.suffix.lower() not in _PICTURES:
        raise ParameterError(f"cannot draw {path}: end its name in {', '.join(_PICTURES)}.")
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a directory" if path.is_dir() else "its directory does not exist"
        raise ParameterError(f"cannot write {path}: {cause}.")


def save_picture(figure: "Figure", path: Path) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix.lower()[1:], dpi=120)
    write_whole(path, content.getvalue())
    say(f"Wrote {path}")
