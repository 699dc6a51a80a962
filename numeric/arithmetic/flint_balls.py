"""Ball arithmetic through python-flint: the fast high-precision path."""

import math
from fractions import Fraction
from functools import cache, cached_property
from typing import Self

import flint
import numpy as np
from flint import arb, arb_mat
from mpmath import libmp

from qbdlab.numeric.arithmetic.ball_matrices import BallArithmetic, BallMatrix
from qbdlab.numeric.arithmetic.base import (
    Arithmetic,
    Ball,
    BallArray,
    Balls,
    Raw,
    Value,
)

_JUMPS = 2**16  # LU widens the balls by the number of jumps made before leaking
_NAN: Raw = libmp.fnan


def _raw(exact: arb) -> Raw:
    mantissa, exponent = exact.man_exp()
    raw: Raw = libmp.from_man_exp(int(mantissa), int(exponent))
    return raw


class FlintBalls(Balls):
    name = "python-flint balls"
    _context = flint.ctx

    def number(self, value: Value) -> arb:
        if isinstance(value, Fraction):
            return arb(flint.fmpq(value.numerator, value.denominator))
        return arb(value)

    def decimal(self, text: str) -> arb:
        return arb(text)

    def from_raw(self, raw: Raw) -> arb:
        return (
            arb((int(-raw[1] if raw[0] else raw[1]), int(raw[2])))
            if raw[1]
            else arb(libmp.to_float(raw))
        )

    def ends(self, ball: arb) -> tuple[Raw, Raw]:
        if not ball.is_finite():
            return libmp.fninf, libmp.finf
        return _raw(ball.lower()), _raw(ball.upper())

    def middle(self, ball: arb) -> Raw:
        return _raw(ball.mid()) if ball.is_finite() else _NAN

    def as_float(self, ball: arb) -> float:
        return float(ball)

    def union(self, first: arb, second: arb) -> arb:
        return first.union(second)

    def accuracy(self, ball: arb) -> float:
        if not ball.is_finite():
            return -math.inf
        rough = ball.rel_accuracy_bits()  # up to two bits too low
        if not 28 < rough < 40:  # only near the default ten digits do those two bits matter
            return float(rough)
        return -math.log2(float(ball.rad() / abs(ball.mid())))

    def function(self, name: str, *arguments: arb) -> arb:
        return getattr(arb, name)(*arguments)

    def matrices(self, bits: int, proving: bool = True) -> Arithmetic:
        return _matrices(bits, proving)


class _ArbMatrix(BallMatrix):
    """Kept as an `arb_mat` through sums and products, and unpacked only when need be."""

    @classmethod
    def of(cls, native: arb_mat) -> Self:
        matrix = cls.__new__(cls)
        matrix.native = native
        return matrix

    @cached_property
    def native(self) -> arb_mat:
        return arb_mat(*self.entries.shape, self.entries.ravel().tolist())

    @cached_property
    def entries(self) -> BallArray:  # type: ignore[override]
        return np.fromiter(self.native.entries(), object).reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        if "native" in vars(self):
            return self.native.nrows(), self.native.ncols()
        return tuple(self.entries.shape)

    def __add__(self, other: Self) -> Self:
        return self.of(self.native + other.native)

    def __matmul__(self, other: Self) -> Self:
        return self.of(self.native * other.native)

    def midpoints(self, balls: Balls) -> Self:
        return self.of(self.native.mid())


class _FlintMatrices(BallArithmetic[_ArbMatrix]):
    kind = _ArbMatrix

    def seconds(self, order: int) -> float:
        return float(5e-5 + 4e-7 * order**2 + 2e-8 * order**3) * float(
            max(self.bits / 256, 0.7) ** 1.3
        )

    def invert(self, rates: _ArbMatrix, leak: _ArbMatrix) -> _ArbMatrix | None:
        order = rates.shape[0]
        matrix, identity = -rates.native, arb_mat(order, order)
        for k in range(order):
            matrix[k, k], identity[k, k] = 0, 1
        outflow = leak.native - matrix * self.ones(order).native
        if not any(_JUMPS * abs(leak.native[k, 0]) > outflow[k, 0] for k in range(order)):
            return None
        for k in range(order):
            matrix[k, k] = outflow[k, 0]
        # Plain LU of the transpose does not pivot, so tiny entries keep their relative accuracy.
        try:
            inverse = matrix.transpose().solve(identity, algorithm="lu").transpose()
        except ZeroDivisionError:
            return None
        if not all(abs(jumps) < _JUMPS for jumps in (inverse * outflow).entries()):
            return None
        return _ArbMatrix.of(inverse if self.proving else inverse.mid())

    def _extremes(self, column: BallArray) -> tuple[list[Ball], list[Ball], list[Ball]]:
        return [k.lower() for k in column], [k.mid() for k in column], [k.upper() for k in column]


FLINT = FlintBalls()


@cache
def _matrices(bits: int, proving: bool) -> Arithmetic:
    return _FlintMatrices(FLINT, bits, proving)
