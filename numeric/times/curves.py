"""The points that show a time's law, each right to the width of a line."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qbdlab.numeric.times.clocks import Clocks
from qbdlab.numeric.times.quantiles import quantile
from qbdlab.numeric.times.values import Function, Underflow
from qbdlab.symbolic.aliases import Floats

TOLERANCE = 1e-3
_POINTS = 150
_SHARES_LEFT = 0.9, 1e-3  # of the times that are not 0: the early ones, and the end of the picture
_WIDEST_SPAN = 300  # from the early times to the end, for an even axis


class Curves(NamedTuple):
    times: Floats
    pdf: Floats
    survival: Floats
    is_logarithmic: bool  # whether the times are spaced by ratios


def curves(clocks: Clocks) -> Curves:
    lasting = clocks.passage.start.lasting
    if not lasting:
        return Curves(np.zeros(0), np.zeros(0), np.zeros(0), False)
    early, late = (quantile(clocks, 1 - Fraction(lasting * k), TOLERANCE) for k in _SHARES_LEFT)
    is_logarithmic = late > _WIDEST_SPAN * early
    if is_logarithmic:
        times = np.geomspace(early / 30, late, _POINTS)
    else:
        times = late * np.linspace(0, 1, _POINTS) ** 2  # closer where the curves bend most

    def value(time: float, function: Function) -> float:
        try:
            return clocks.at(time, function, TOLERANCE).value if time else clocks.at_zero(function)
        except Underflow:
            return 0.0

    pdf, survival = np.array([(value(t, "pdf"), value(t, "survival")) for t in times]).T
    return Curves(times, pdf, survival, is_logarithmic)
