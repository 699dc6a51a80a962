"""Interval arithmetic through mpmath, in a context of its own: the pure-Python path."""

import math
from fractions import Fraction
from functools import cache
from typing import Any, Self

import numpy as np
from mpmath import libmp
from mpmath.ctx_iv import MPIntervalContext

from qbdlab.numeric.arithmetic.ball_matrices import BallArithmetic, BallMatrix
from qbdlab.numeric.arithmetic.base import Arithmetic, Ball, Balls, OutOfReach, Raw

_INTERVALS = MPIntervalContext()
_SPECIAL = (libmp.finf, libmp.fninf, libmp.fnan)


class MpmathIntervals(Balls):
    name = "mpmath intervals"
    _context = _INTERVALS

    def number(self, value: Any) -> Ball:
        if isinstance(value, Fraction):
            return _INTERVALS.mpf(value.numerator) / value.denominator
        return _INTERVALS.convert(value)

    def from_raw(self, raw: Raw) -> Ball:
        return _INTERVALS.make_mpf((raw, raw))

    def ends(self, ball: Ball) -> tuple[Raw, Raw]:
        low, high = ball._mpi_
        return low, high

    def middle(self, ball: Ball) -> Raw:
        low, high = ball._mpi_
        return libmp.mpf_shift(libmp.mpf_add(low, high, max(low[3], high[3], 53) + 2), -1)

    def union(self, first: Ball, second: Ball) -> Ball:
        return _INTERVALS.mpf([min(first.a, second.a), max(first.b, second.b)])

    def accuracy(self, ball: Ball) -> float:
        low, high = ball._mpi_
        if low in _SPECIAL or high in _SPECIAL:
            return -math.inf
        if low == high:
            return math.inf
        width = self.from_raw(libmp.mpf_sub(high, low, 53, "u"))
        return 1 + self.log2(self.from_raw(self.middle(ball)) / width)

    def function(self, name: str, *arguments: Ball) -> Ball:
        return +_INTERVALS.pi if name == "pi" else getattr(_INTERVALS, name)(*arguments)

    def matrices(self, bits: int, proving: bool = True) -> Arithmetic:
        return _matrices(bits, proving)


def _as_integers(entries: Any) -> tuple[Any, Any, list[int]]:
    """Each row as whole numbers times one power of two: midpoints, radii and the exponents."""
    middles, radii, exponents = [], [], []
    for row in entries:
        ends = [end for ball in row for end in ball._mpi_]
        if any(not end[1] and end != libmp.fzero for end in ends):
            raise OutOfReach("the error bounds have grown too wide")
        filled = [end for end in ends if end[1]] or [libmp.fone]
        largest = max(end[2] + end[3] for end in filled)
        # The floor keeps the integers short. What lies below it is rounded outwards.
        unit = max(min(end[2] for end in filled), largest - 64 * _INTERVALS.prec)
        lows = [libmp.to_fixed(end, -unit) for end in ends[::2]]
        highs = [-libmp.to_fixed(libmp.mpf_neg(end), -unit) for end in ends[1::2]]
        middles.append([high + low for low, high in zip(lows, highs, strict=True)])
        radii.append([high - low for low, high in zip(lows, highs, strict=True)])
        exponents.append(unit - 1)
    return np.array(middles, dtype=object), np.array(radii, dtype=object), exponents


def _interval(middle: int, radius: int, exponent: int) -> Ball:
    low = libmp.from_man_exp(middle - radius, exponent, _INTERVALS.prec, "f")
    high = libmp.from_man_exp(middle + radius, exponent, _INTERVALS.prec, "c")
    return _INTERVALS.make_mpf((low, high))


class _IntervalMatrix(BallMatrix):
    def __matmul__(self, other: Self) -> Self:
        """Exactly in Python's integers, with one rounding for each entry."""
        if min(*self.shape, other.shape[1]) <= 2:
            return type(self)(self.entries @ other.entries)
        left, left_radii, rows = _as_integers(self.entries)
        right, right_radii, cols = _as_integers(other.entries.T)
        radii = abs(left) @ right_radii.T + left_radii @ (abs(right) + right_radii).T
        exponents = np.add.outer(np.array(rows, dtype=object), np.array(cols, dtype=object))
        return type(self)(np.frompyfunc(_interval, 3, 1)(left @ right.T, radii, exponents))


class _MpmathMatrices(BallArithmetic):
    kind = _IntervalMatrix

    def seconds(self, order: int) -> float:
        return float(2e-4 + 2e-5 * order**2 + 5e-7 * order**3) * float(
            max(self.bits / 256, 0.7) ** 1.5
        )

    def _extremes(self, column: Any) -> tuple[list[Any], list[Any], list[Any]]:
        middles = [MPMATH.from_raw(MPMATH.middle(k)) for k in column]
        return [k.a for k in column], middles, [k.b for k in column]


MPMATH = MpmathIntervals()


@cache
def _matrices(bits: int, proving: bool) -> Arithmetic:
    return _MpmathMatrices(MPMATH, bits, proving)
