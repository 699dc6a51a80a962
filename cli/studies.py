"""`sweep` and `optimize`."""

import hashlib
import os
import shutil
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import typer

from qbdlab.cli import arguments
from qbdlab.cli.output import print_result, progress_bar, require_place, save_picture, say
from qbdlab.numeric import Sweep, optimize, sweep
from qbdlab.numeric.studies.grid import Grid
from qbdlab.numeric.studies.journal import fingerprint
from qbdlab.numeric.studies.outcome import Task
from qbdlab.numeric.studies.runner import first_valid
from qbdlab.symbolic import ParameterError
from qbdlab.symbolic.display.files import write_whole
from qbdlab.symbolic.errors import quoted, unknown

_SUFFIXES = {".csv": "csv", ".json": "json", ".tex": "latex"}


class Where(NamedTuple):
    workers: int | None
    scheduler: str | None
    journal: Path | None


def form(flags: Mapping[str, bool], output: Path | None) -> str:
    chosen = [name for name, given in flags.items() if given]
    if len(chosen) > 1:
        raise ParameterError(f"choose one of --{' and --'.join(chosen)}.")
    return chosen[0] if chosen else _SUFFIXES.get(output.suffix.lower() if output else "", "text")


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ParameterError('--scheduler needs Dask: pip install "qbdlab[dask]".') from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ParameterError(f"--scheduler {quoted(address)} cannot be reached: {error}") from None


def _own_journal(task: Task, axes: Mapping[str, Any]) -> Path | None:
    """A place in the user's cache that the same command will find again."""
    run = f"{version('qbdlab')} {fingerprint(task)} {axes}"
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qbdlab"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    name = f"{hashlib.sha256(run.encode()).hexdigest()[:16]}.jsonl"
    return folder / name if os.access(folder, os.W_OK) else None


@contextmanager
def _running(task: Task, axes: Mapping[str, Any], where: Where) -> Iterator[dict[str, Any]]:
    """The keyword arguments of a run. Its own journal is removed once the results are out."""
    require_place(where.journal)
    journal, finished = where.journal or _own_journal(task, axes), list[int]()
    with ExitStack() as stack:
        client = stack.enter_context(_client(where.scheduler)) if where.scheduler else None
        bar = stack.enter_context(ExitStack())
        report = bar.enter_context(progress_bar("Solving"))

        def progress(done: int, total: int) -> None:
            if done and not finished:
                say(f"Resuming: {done} of {total} points are in {journal}.")
            finished[:] = done, total
            report(done, total)
            if done == total:
                bar.close()

        try:
            yield {
                "executor": client,
                "workers": where.workers,
                "journal": journal,
                "progress": progress,
            }
        except KeyboardInterrupt:
            bar.close()
            if journal and finished:
                say(
                    f"Interrupted. {finished[0]} of {finished[1]} points are kept in {journal}; "
                    "run the same command to resume."
                )
            raise typer.Exit(130) from None
    if journal and not where.journal:
        with suppress(OSError):
            journal.unlink()


def _fitted(rows: Sweep, measures: Sequence[str]) -> str:
    """On a terminal, the columns are dealt into as many tables as its width needs."""
    if not sys.stdout.isatty():
        return rows.to_text(measures)
    width, groups = shutil.get_terminal_size().columns, [list[str]()]
    for name in rows._chosen(measures):
        if groups[-1] and max(map(len, rows.to_text([*groups[-1], name]).splitlines())) > width:
            groups.append([])
        groups[-1].append(name)
    return "\n\n".join(map(rows.to_text, groups))


def run_sweep(
    words: Sequence[str] | None,
    improper: bool,
    digits: int | None,
    measures: Sequence[str],
    form: str,
    output: Path | None,
    plot: Path | None,
    where: Where,
) -> None:
    model, axes = arguments.model_and_axes(words, improper)
    measures = [name.strip() for listed in measures for name in listed.split(",")]
    require_place(output)
    require_place(plot, picture=True)
    if measures:
        known = ["rho", *first_valid(model, list(Grid(model, axes)))._computable]
        for name in set(measures) - set(known):
            raise unknown("measure", name, known)
    if plot:
        from qbdlab.numeric.studies.plots import varying

        varying(Grid(model, axes).axes)
    with _running(Task(model, digits, with_rho=True), axes, where) as options:
        rows = sweep(model, axes, digits, **options)
        if form == "text" and not output:
            text = _fitted(rows, measures)
        else:
            text = getattr(rows, f"to_{form}")(measures).rstrip("\n")
        if output:
            write_whole(output, text + "\n")
            say(f"Wrote {output}")
        else:
            print(text)
        for status, count in Counter(row["status"] for row in rows if row["note"]).items():
            first = next(row["note"] for row in rows if row["status"] == status)
            say(f"{count} of {len(rows)} points {status}. The first: {first}")
        if plot:
            save_picture(rows.plot(measures), plot)


def run_optimize(
    words: Sequence[str] | None,
    improper: bool,
    digits: int | None,
    relax: bool,
    top: int,
    as_json: bool,
    where: Where,
) -> None:
    model, axes = arguments.model_and_axes(words, improper)
    with _running(Task(model, None, with_rho=False), axes, where) as options:
        found = optimize(model, axes, digits, relax=relax, top=top, **options)
        print_result(found, as_json)
        for warning in found.warnings if as_json else ():
            say(f"Warning: {warning}")
