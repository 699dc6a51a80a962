"""Curves and heat maps of a sweep."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qbdlab.numeric.studies.grid import Point
from qbdlab.numeric.studies.outcome import Outcome, exact_number
from qbdlab.symbolic import ParameterError
from qbdlab.symbolic.aliases import Floats
from qbdlab.symbolic.characters import GREEK
from qbdlab.symbolic.display.pictures import Picture, plain
from qbdlab.symbolic.reading import exact

Values = Mapping[str, list[exact.Value]]
Places = list[tuple[int, ...]]


def varying(values: Values) -> Values:
    """The one or two parameters that a plot shows, with their values in order."""
    axes = {name: listed for name, listed in values.items() if len(listed) > 1}
    if len(axes) not in (1, 2):
        raise ParameterError(f"a plot needs one or two varying parameters, not {len(axes)}.")
    for name, listed in axes.items():
        if not all(isinstance(value, int | Fraction) for value in listed):
            raise ParameterError(f"a plot needs numbers on its axes, and {name} is not one.")
    return {name: sorted(listed) for name, listed in axes.items()}


def draw(
    points: Sequence[Point], outcomes: Sequence[Outcome], measures: Sequence[str], title: str
) -> Figure:
    axes = varying({name: list(dict.fromkeys(k[name] for k in points)) for name in points[0]})
    if not any(outcome.status == "ok" for outcome in outcomes):
        raise ParameterError("no point could be solved, so there is nothing to plot.")
    across = min(len(measures), 4 if len(measures) > 9 else 3 if len(measures) != 4 else 2)
    down = math.ceil(len(measures) / across)
    scale = 1.5 if len(measures) == 1 else 1
    figure = Picture(figsize=(4.2 * across * scale, 3.1 * down * scale + 0.6), layout="constrained")
    places = [{value: k for k, value in enumerate(listed)} for listed in axes.values()]
    where = [
        tuple(place[k[name]] for name, place in zip(axes, places, strict=True)) for k in points
    ]
    unstable = [k for k, each in zip(where, outcomes, strict=True) if each.status == "unstable"]
    for index, measure in enumerate(measures, 1):
        values = np.full([len(listed) for listed in axes.values()], np.nan)
        for place, outcome in zip(where, outcomes, strict=True):
            if outcome.has(measure):
                values[place] = _drawable(exact_number(outcome.numbers[measure]), measure)
        panel = figure.add_subplot(down, across, index)
        (_curve if len(axes) == 1 else _heat_map)(panel, axes, values, unstable)
        panel.set_title(plain(measure))
    if unstable:
        title += "; × marks an unstable point"
    figure.suptitle(plain(textwrap.fill(title, int(50 * across * scale))), size=10)
    return figure


def _drawable(value: Fraction, name: str) -> float:
    if value and not 1e-300 < abs(value) < 1e300:
        raise ParameterError(f"{name} leaves the range that a plot can show, 1e-300 to 1e300.")
    return float(value)


def _spans_decades(values: Floats) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > 300 * finite.min())


def _curve(panel: Axes, axes: Values, values: Floats, unstable: Places) -> None:
    ((name, listed),) = axes.items()
    x = np.array([_drawable(value, name) for value in listed])
    panel.plot(x, values, marker="o" if len(x) <= 60 else "", ms=4, color="#0072B2")
    marks = [x[k] for (k,) in unstable]
    edge = panel.get_xaxis_transform()
    panel.plot(marks, [0.04] * len(marks), "x", color="#D55E00", transform=edge)
    uneven = len(x) > 2 and np.diff(x).max() > 3 * np.diff(x).min()
    if uneven and x[0] > 0 and x[-1] >= 100 * x[0]:
        panel.set_xscale("log")
    elif isinstance(listed[0], int):
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    if _spans_decades(values):
        panel.set_yscale("log")
    else:
        panel.ticklabel_format(axis="y", useOffset=False)
    panel.set_xlabel(plain(GREEK.get(name, name)))
    panel.grid(color="0.9")


def _heat_map(panel: Axes, axes: Values, values: Floats, unstable: Places) -> None:
    norm = LogNorm() if _spans_decades(values) else None
    image = panel.imshow(values, origin="lower", aspect="auto", norm=norm, interpolation="nearest")
    panel.figure.colorbar(image, ax=panel)
    panel.plot([k[1] for k in unstable], [k[0] for k in unstable], "x", color="#D55E00", ms=4)
    for axis, (name, listed) in zip((panel.yaxis, panel.xaxis), axes.items(), strict=True):
        ticks = range(0, len(listed), (len(listed) - 1) // (12 if axis is panel.yaxis else 6) + 1)
        axis.set_ticks(ticks, [exact.written(listed[k]) for k in ticks])
        axis.set_label_text(plain(GREEK.get(name, name)))
