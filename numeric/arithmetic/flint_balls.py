"""Ball arithmetic through python-flint: the fast high-precision path."""

import itertools
import math
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any, Self

import flint
import numpy as np
from flint import arb, arb_mat
from mpmath import libmp

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.ball_matrices import BallArithmetic, BallMatrix
from qbdlab.numeric.arithmetic.base import (
    Arithmetic,
    Ball,
    BallArray,
    Balls,
    OutOfReach,
    Raw,
    Value,
)
from qbdlab.symbolic.aliases import Integers, Mask

_JUMPS = 2**16  # LU widens the balls by the number of jumps made before the exit
_CALL_SECONDS = 0.5  # nominal, for one call into FLINT, which Ctrl-C cannot interrupt
_SPARSE_SHARE = 1 / 12  # a block filled less than this is multiplied faster entry by entry
_SPARSE_ROW = 8  # the most entries in its average row, which limits the memory of that product
_LU_ORDER = 80  # above it, halving the matrix and multiplying is faster
_DROPPED_BITS = 48  # the most that one inversion widens balls by
_NAN: Raw = libmp.fnan


def _raw(exact: arb) -> Raw:
    mantissa, exponent = exact.man_exp()
    raw: Raw = libmp.from_man_exp(int(mantissa), int(exponent))
    return raw


class FlintBalls(Balls):
    steps = 0.5
    name = "python-flint balls"
    _context = flint.ctx

    def number(self, value: Value) -> arb:
        if type(value) is Fraction:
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

    def log2(self, ball: arb) -> float:
        size = abs(float(ball))
        return math.log2(size) if 1e-300 < size < 1e300 else super().log2(ball)

    def union(self, first: arb, second: arb) -> arb:
        return first.union(second)

    def accuracy(self, ball: arb) -> float:
        if not ball.is_finite():
            return -math.inf
        rough = ball.rel_accuracy_bits()  # up to two bits too low
        if not 28 < rough < 40:  # only near the default ten digits do those two bits matter
            return float(rough)
        return -math.log2(float(ball.rad() / abs(ball.mid())))

    def has_bits(self, ball: arb, bits: float) -> bool:
        return ball.is_finite() and (
            ball.rel_accuracy_bits() >= bits or self.accuracy(ball) >= bits
        )

    def function(self, name: str, *arguments: arb) -> arb:
        return getattr(arb, name)(*arguments)

    def matrices(self, bits: int, proving: bool = True) -> Arithmetic:
        return _matrices(bits, proving)


def _product_seconds(rows: int, inner: int, cols: int, bits: int) -> float:
    entries = (rows * inner + inner * cols + rows * cols) / 3
    at_256_bits = 5e-5 + 4e-7 * entries + 2e-8 * rows * inner * cols
    return at_256_bits * math.pow(max(bits / 256, 0.7), 1.3)


def _sparse_product(
    sparse: BallArray, rows: Integers, cols: Integers, dense: BallArray
) -> BallArray:
    """Where `sparse` is zero but at these places, which are sorted by row."""
    product = np.full((len(sparse), dense.shape[1]), arb(0), dtype=object)
    if len(rows):
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        product[rows[firsts]] = np.add.reduceat(sparse[rows, cols, None] * dense[cols], firsts)
    return product


class _ArbMatrix(BallMatrix):
    """Held as an `arb_mat`, as an array of balls, or as both, whichever was last needed."""

    places: tuple[Integers, Integers] | None = None  # of a sparse block's entries, row by row

    @classmethod
    def of(cls, native: arb_mat) -> Self:
        matrix = cls.__new__(cls)
        matrix.native = native
        return matrix

    @cached_property
    def native(self) -> arb_mat:
        native = arb_mat(*self.shape)  # filling it takes half the time of its constructor
        places = itertools.product(*map(range, self.shape))
        for place, ball in zip(places, self.entries.ravel().tolist(), strict=True):
            native[place] = ball
        return native

    @cached_property
    def entries(self) -> BallArray:  # type: ignore[override]
        return np.fromiter(self.native.entries(), object).reshape(self.shape)

    @property
    def _is_packed(self) -> bool:
        return "entries" not in vars(self)

    @property
    def shape(self) -> tuple[int, ...]:
        if self._is_packed:
            return self.native.nrows(), self.native.ncols()
        return tuple(self.entries.shape)

    def __getitem__(self, index: Any) -> Self:
        if isinstance(index, slice) and self._is_packed:  # rows alone are quickly read
            rows, width = range(self.shape[0])[index], self.shape[1]
            if len(rows) == 1:
                row = (self.native[rows[0], col] for col in range(width))
                return type(self)(np.fromiter(row, object, width)[None, :])
        return super().__getitem__(index)

    def __add__(self, other: Self) -> Self:
        for sparse, dense in ((self, other), (other, self)):
            if sparse.places is not None and sparse.shape == dense.shape:
                entries = dense.entries.copy()
                entries[sparse.places] += sparse.entries[sparse.places]
                return type(self)(entries)
        if self._is_packed or other._is_packed:
            return self.of(self.native + other.native)
        return super().__add__(other)

    def __matmul__(self, other: Self) -> Self:
        if self.places is not None:
            return type(self)(_sparse_product(self.entries, *self.places, other.entries))
        if other.places is not None:
            by_column = np.argsort(other.places[1])
            rows, cols = (each[by_column] for each in other.places)
            return type(self)(_sparse_product(other.entries.T, cols, rows, self.entries.T).T)
        (height, inner), width = self.shape, other.shape[1]
        calls = math.ceil(_product_seconds(height, inner, width, flint.ctx.prec) / _CALL_SECONDS)
        if calls == 1 or 1 in (height, width):
            return self.of(self.native * other.native)
        # Tiles, since panels of rows alone would be too thin for FLINT's fast product.
        down = min(math.ceil(math.sqrt(calls)), height)
        across = min(math.ceil(calls / down), width)
        lefts = [type(self)(part) for part in np.array_split(self.entries, down)]
        rights = [type(self)(part) for part in np.array_split(other.entries, across, axis=1)]
        return type(self)(np.block([[self._tile(k, right) for right in rights] for k in lefts]))

    @staticmethod
    def _tile(left: "_ArbMatrix", right: "_ArbMatrix") -> BallArray:
        progress.report_again()
        return _ArbMatrix.of(left.native * right.native).entries

    def midpoints(self, balls: Balls) -> Self:
        return self.of(self.native.mid())


class _FlintMatrices(BallArithmetic[_ArbMatrix]):
    kind = _ArbMatrix

    def seconds(self, order: int) -> float:
        return _product_seconds(order, order, order, self.bits)

    def block(self, rates: BallArray, positions: Integers, rows: int, cols: int) -> _ArbMatrix:
        block = super().block(rates, positions, rows, cols)
        if len(rates) < min(_SPARSE_SHARE * rows * cols, _SPARSE_ROW * rows):
            block.places = np.divmod(np.unique(positions), cols)
        return block

    def ones(self, rows: int, cols: int = 1) -> _ArbMatrix:
        return _ones(rows, cols)

    def invert(self, rates: _ArbMatrix, exit_rates: _ArbMatrix) -> _ArbMatrix | None:
        order = rates.shape[0]
        if order > 1 and (order > _LU_ORDER or self.seconds(order) > _CALL_SECONDS):
            return None
        progress.report_again()
        matrix, identity = -rates.native, arb_mat(order, order)
        for k in range(order):
            matrix[k, k], identity[k, k] = 0, 1
        outflow = exit_rates.native - matrix * self.ones(order).native
        if not any(_JUMPS * abs(exit_rates.native[k, 0]) > outflow[k, 0] for k in range(order)):
            return None
        for k in range(order):
            matrix[k, k] = outflow[k, 0]
        # Plain LU of the transpose does not pivot, so tiny entries keep their relative accuracy.
        try:
            inverse = matrix.transpose().solve(identity, algorithm="lu").transpose()
        except ZeroDivisionError:
            return None
        jumps = (inverse * outflow).entries()
        if not all(abs(each) < _JUMPS for each in jumps):
            return None
        if self.proving:
            return _ArbMatrix.of(inverse)
        # Radii this wide come only from a precision that someone else has lowered.
        if any(each.rel_accuracy_bits() < self.bits - _DROPPED_BITS for each in jumps):
            raise OutOfReach("the error bounds have grown too wide")
        return _ArbMatrix.of(inverse.mid())

    def negligible(self, small: _ArbMatrix, large: _ArbMatrix) -> Mask:
        scale = arb((1, -self.tolerance_bits))
        pairs = np.broadcast(small.entries, large.entries)
        found = [abs(a.mid()) <= (abs(b) * scale).mid() for a, b in pairs]
        return np.array(found).reshape(pairs.shape)

    def _extremes(self, column: BallArray) -> tuple[Ball, Ball, Ball]:
        middles, radius = [k.mid() for k in column], max(k.rad() for k in column)
        if not radius.is_finite():
            raise OutOfReach("the error bounds have grown too wide")
        least, greatest = min(middles), max(middles)
        return (least - radius).lower(), (greatest + radius).upper(), greatest - least


@lru_cache(maxsize=64)
def _ones(rows: int, cols: int) -> _ArbMatrix:
    return _ArbMatrix.of(arb_mat(rows, cols, [1] * (rows * cols)))


FLINT = FlintBalls()


@cache
def _matrices(bits: int, proving: bool) -> Arithmetic:
    return _FlintMatrices(FLINT, bits, proving)
