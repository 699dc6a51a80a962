"""Ball arithmetic through python-flint: the fast high-precision path."""

import math
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, Self

import flint
import numpy as np
from flint import arb, arb_mat
from mpmath import libmp

from qbdlab.numeric.arithmetic.ball_matrices import BallArithmetic, BallMatrix
from qbdlab.numeric.arithmetic.base import Arithmetic, Ball, Balls, Matrix, Raw

_JUMPS = 2**16  # LU widens the balls by the number of jumps made before leaking


def _raw(exact: Any) -> Raw:
    mantissa, exponent = exact.man_exp()
    return libmp.from_man_exp(int(mantissa), int(exponent))


class FlintBalls(Balls):
    name = "python-flint balls"
    _context = flint.ctx

    def number(self, value: Any) -> Ball:
        if isinstance(value, Fraction):
            return arb(flint.fmpq(value.numerator, value.denominator))
        return arb(value)

    def from_raw(self, raw: Raw) -> Ball:
        return (
            arb((int(-raw[1] if raw[0] else raw[1]), int(raw[2])))
            if raw[1]
            else arb(libmp.to_float(raw))
        )

    def ends(self, ball: Ball) -> tuple[Raw, Raw]:
        if not ball.is_finite():
            return libmp.fninf, libmp.finf
        return _raw(ball.lower()), _raw(ball.upper())

    def middle(self, ball: Ball) -> Raw:
        return _raw(ball.mid()) if ball.is_finite() else libmp.fnan

    def as_float(self, ball: Ball) -> float:
        return float(ball)

    def union(self, first: Ball, second: Ball) -> Ball:
        return first.union(second)

    def accuracy(self, ball: Ball) -> float:
        if not ball.is_finite():
            return -math.inf
        rough = ball.rel_accuracy_bits()  # up to two bits too low
        if not 28 < rough < 40:  # only near the default ten digits do those two bits matter
            return float(rough)
        return -math.log2(float(ball.rad() / abs(ball.mid())))

    def function(self, name: str, *arguments: Ball) -> Ball:
        return getattr(arb, name)(*arguments)

    def matrices(self, bits: int, proving: bool = True) -> Arithmetic:
        return _matrices(bits, proving)


class _ArbMatrix(BallMatrix):
    """Kept as an `arb_mat` through sums and products, and unpacked only when need be."""

    @classmethod
    def of(cls, native: Any) -> Self:
        matrix = cls.__new__(cls)
        matrix.native = native
        return matrix

    @cached_property
    def native(self) -> Any:
        return arb_mat(*self.entries.shape, self.entries.ravel().tolist())

    @cached_property
    def entries(self) -> Any:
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


class _FlintMatrices(BallArithmetic):
    kind = _ArbMatrix

    def seconds(self, order: int) -> float:
        return float(5e-5 + 4e-7 * order**2 + 2e-8 * order**3) * float(
            max(self.bits / 256, 0.7) ** 1.3
        )

    def invert(self, rates: Matrix, leak: Matrix) -> Matrix | None:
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

    def _extremes(self, column: Any) -> tuple[list[Any], list[Any], list[Any]]:
        return [k.lower() for k in column], [k.mid() for k in column], [k.upper() for k in column]


FLINT = FlintBalls()


@cache
def _matrices(bits: int, proving: bool) -> Arithmetic:
    return _FlintMatrices(FLINT, bits, proving)
