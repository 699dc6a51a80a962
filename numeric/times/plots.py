"""The picture of a time: its density, and its tail on a logarithmic scale."""

import textwrap

from matplotlib.figure import Figure, SubFigure

from qbdlab.numeric.times.curves import Curves
from qbdlab.symbolic.display.pictures import Picture, plain

_COLOUR = "#0072B2"


def blank(columns: int = 1) -> Figure:
    """A figure with room for so many times, side by side."""
    return Picture(figsize=(1 + 4.4 * columns, 6), layout="constrained")


def draw(
    figure: Figure | SubFigure, curves: Curves, title: str, mean: float, atom: str | None
) -> None:
    density, tail = figure.subplots(2, sharex=True)
    notes = f"mean {mean:.4g} (dashed)"
    if atom:
        notes += f", P(T = 0): {atom}"
    density.set_title(plain(f"{textwrap.fill(title, 50)}\n{notes}"), size=10)
    if curves.is_logarithmic:  # so that equal areas are still equal probabilities
        density.semilogx(curves.times, curves.times * curves.pdf, color=_COLOUR)
        density.set_ylabel("density of ln T")
    else:
        density.plot(curves.times, curves.pdf, color=_COLOUR)
        density.set_ylabel("density")
    density.set_ylim(bottom=0)
    tail.semilogy(curves.times, curves.survival, color=_COLOUR)
    tail.set(xlabel="t", ylabel="P(T > t)")
    for panel in (density, tail):
        panel.axvline(mean, color="0.5", linestyle="--", linewidth=1)
        panel.grid(color="0.9")
