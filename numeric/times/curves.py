"""The points that show a time's distribution, each right to the width of a line."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qbdlab.numeric.times.absorption_time import AbsorptionTime
from qbdlab.numeric.times.quantiles import quantile
from qbdlab.numeric.times.values import Function, Underflow
from qbdlab.symbolic.aliases import Floats

TOLERANCE = 1e-3
_POINTS = 150
_SHARES_LEFT = 0.9, 1e-3  # of the times that are not 0: the early ones, and the end of the picture
_WIDEST_SPAN = 100  # from the early times to the end, for an even axis


class Curves(NamedTuple):
    times: Floats
    pdf: Floats
    survival: Floats
    is_logarithmic: bool  # whether the times are spaced by ratios


class _Point(NamedTuple):
    time: float
    pdf: float
    survival: float


def curves(absorption: AbsorptionTime) -> Curves:
    lasting = absorption.qbd.start.lasting
    if not lasting:
        return Curves(np.zeros(0), np.zeros(0), np.zeros(0), False)
    early, late = (
        quantile(absorption, 1 - Fraction(lasting * k), TOLERANCE).value for k in _SHARES_LEFT
    )
    is_logarithmic = late > _WIDEST_SPAN * early
    if is_logarithmic:
        points = _where_falling(absorption, np.geomspace(early / 30, late, _POINTS))
    else:
        points = [_point(absorption, time) for time in np.linspace(late / _POINTS, late, _POINTS)]
    times, pdf, survival = np.array(points).T
    return Curves(times, pdf, survival, is_logarithmic)


def _point(absorption: AbsorptionTime, time: float) -> _Point:
    def value(function: Function) -> float:
        try:
            return absorption.at(time, function, TOLERANCE).value
        except Underflow:
            return 0.0

    return _Point(time, value("pdf"), value("survival"))


def _where_falling(absorption: AbsorptionTime, times: Floats) -> list[_Point]:
    """The points at those times. Where the survival is flat they are skipped, to save work."""
    found = {k: _point(absorption, times[k]) for k in (0, len(times) - 1)}
    stretches = [(0, len(times) - 1)]
    while stretches:
        first, last = stretches.pop()
        if last > first + 1 and found[last].survival < (1 - TOLERANCE) * found[first].survival:
            middle = (first + last) // 2
            found[middle] = _point(absorption, times[middle])
            stretches += [(middle, last), (first, middle)]
    return sorted(found.values())
