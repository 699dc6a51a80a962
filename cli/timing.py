"""`wait` and `cycles`."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

from qbdlab.cli.output import print_json, require_place, save_picture, say
from qbdlab.numeric import Duration, cycle_time, sojourn_time, waiting_time
from qbdlab.numeric.times import duration
from qbdlab.numeric.times.values import TINY, BelowRange
from qbdlab.symbolic import QBD, QbdlabError
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.display.tables import as_text
from qbdlab.symbolic.model import binding_of

Figures: TypeAlias = dict[str, str | dict[str, str | None]]  # None is below float64's range


def print_wait(
    model: QBD,
    probabilities: Sequence[str],
    times: Sequence[str],
    tolerance: str,
    as_json: bool,
    plot: Path | None = None,
    *,
    arrival: Sequence[str] = (),
    departure: Sequence[str] = (),
    in_service: Expr | None = None,
) -> None:
    require_place(plot, picture=True)
    waiting, sojourn = (
        partial(time, arrival=arrival, departure=departure, in_service=in_service)
        for time in (waiting_time, sojourn_time)
    )
    durations = {"waiting": waiting(model, tolerance=tolerance)}
    try:
        durations["sojourn"] = sojourn(model, tolerance=tolerance)
    except QbdlabError as refusal:
        say(f"The sojourn time is left out: {refusal}")
    found = {
        name: _figures(time, probabilities, times)
        | {"chance_above_0": duration.as_text(time.survival(0), time.tolerance)}
        for name, time in durations.items()
    }
    if as_json:
        print_json({"times": found})
    else:
        _print_table(model, found)
    _save(model, durations, plot)


def print_cycles(
    model: QBD,
    probabilities: Sequence[str],
    times: Sequence[str],
    tolerance: str,
    as_json: bool,
    plot: Path | None = None,
    *,
    start: Sequence[str] = (),
    end: Sequence[str] = (),
) -> None:
    require_place(plot, picture=True)
    named = binding_of(model).conventions.cycles
    if start or end or not named:
        durations = {"cycle": cycle_time(model, start=start, end=end, tolerance=tolerance)}
    else:
        durations = {name: cycle_time(model, name, tolerance=tolerance) for name in named}
    found = {name: _figures(time, probabilities, times) for name, time in durations.items()}
    if as_json:
        print_json(
            {"cycles": {name: {**found[name], "cut": durations[name].cut} for name in durations}}
        )
    else:
        _print_table(model, found)
    _save(model, durations, plot)


def _figures(time: Duration, probabilities: Sequence[str], times: Sequence[str]) -> Figures:
    def text(function: Callable[[str], float], argument: str) -> str | None:
        try:
            return duration.as_text(function(argument), time.tolerance)
        except BelowRange:
            return None

    return {
        "mean": duration.as_text(time.mean, time.tolerance),
        "second_moment": duration.as_text(time.moment(2), time.tolerance),
        "quantile": {p: duration.as_text(time.quantile(p), time.tolerance) for p in probabilities},
        "cdf": {t: text(time.cdf, t) for t in times},
        "pdf": {t: text(time.pdf, t) for t in times},
        "survival": {t: text(time.survival, t) for t in times},
    }


def _print_table(model: QBD, found: Mapping[str, Figures]) -> None:
    rows: dict[str, list[str]] = {"": list(found)}
    for figures in found.values():
        for key, entry in figures.items():
            if isinstance(entry, str):
                rows.setdefault(key.replace("_", " "), []).append(entry)
                continue
            for argument, text in entry.items():
                rows.setdefault(f"{key} at {argument}", []).append(text or f"< {TINY:g}")
    print(parameter_text(model.parameters) or model.name)
    print(as_text([[label, *cells] for label, cells in rows.items()]))


def _save(model: QBD, durations: Mapping[str, Duration], path: Path | None) -> None:
    if path is None:
        return
    from qbdlab.numeric.times.plots import blank
    from qbdlab.symbolic.display.pictures import plain

    figure = blank(len(durations))
    figure.suptitle(
        plain(textwrap.fill(parameter_text(model.parameters), 60 * len(durations))), size=9
    )
    parts = figure.subfigures(1, len(durations), False).flat
    for time, part in zip(durations.values(), parts, strict=True):
        time.plot(part)
    save_picture(figure, path)
