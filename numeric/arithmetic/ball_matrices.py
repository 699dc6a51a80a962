"""Matrices of balls: what python-flint's and mpmath's have in common."""

from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np

from qbdlab.numeric.arithmetic.base import Ball, BallArray, Balls, Matrices, OutOfReach, Value
from qbdlab.symbolic.aliases import Floats, Integers, Mask

_PROVING_GUARD = 48  # bits of the precision that are left for the radii to grow in
_ROUNDING_GUARD = 16  # without radii, one rounding is taken to be this many bits too coarse
_REMAINDER_GUARD = 24  # bits that keep an iteration's remainder within that allowance
_HOPELESS = 2.0**-10  # a radius this large in a probability will not recover


class BallMatrix:
    """A NumPy array of balls. A subclass supplies a faster product."""

    def __init__(self, entries: BallArray) -> None:
        self.entries = entries

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.entries.shape)

    @property
    def T(self) -> Self:
        return type(self)(self.entries.T)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.entries[index])

    def __matmul__(self, other: Self) -> Self:
        return type(self)(self.entries @ other.entries)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.entries + other.entries)

    def __sub__(self, other: Self) -> Self:
        return type(self)(self.entries - other.entries)

    def __mul__(self, other: Self) -> Self:
        return type(self)(self.entries * other.entries)

    def __truediv__(self, other: Self) -> Self:
        return type(self)(self.entries / other.entries)

    def midpoints(self, balls: Balls) -> Self:
        return type(self)(
            np.frompyfunc(lambda k: balls.from_raw(balls.middle(k)), 1, 1)(self.entries)
        )


B = TypeVar("B", bound=BallMatrix)


class BallArithmetic(Matrices[B]):
    """Ball matrices at one precision.

    Unless `proving`, radii are dropped as they arise and the numbers are plain long floats. That
    suits the truncated chain, whose thousands of steps would inflate any radius beyond use.
    """

    is_float = False
    scalar = object
    kind: type[B]

    def __init__(self, balls: Balls, bits: int, proving: bool) -> None:
        self.balls, self.bits, self.proving = balls, bits, proving
        self.name = f"{balls.name} at {bits} bits"
        self.tolerance_bits = bits - (_PROVING_GUARD if proving else _REMAINDER_GUARD)
        self.iterations, self.words = bits, 8 + bits // 64

    def array(self, values: Sequence[Value]) -> BallArray:
        return np.fromiter(map(self.balls.number, values), object, len(values))

    def decimals(self, floats: Floats) -> BallArray:
        distinct, which = np.unique(floats, return_inverse=True)
        balls = map(self.balls.decimal, map(repr, distinct.tolist()))
        return np.fromiter(balls, object, len(distinct))[which].reshape(floats.shape)

    def accumulate(self, values: BallArray, positions: Integers, size: int) -> BallArray:
        sums = np.full(size, self.balls.number(0), dtype=object)
        np.add.at(sums, positions, values)
        return sums

    def matrix(self, scalars: BallArray) -> B:
        if scalars.dtype != object:
            distinct, which = np.unique(scalars.astype(int), return_inverse=True)
            scalars = self.array(distinct.tolist())[which].reshape(scalars.shape)
        return self.kind(scalars)

    def join(self, blocks: Sequence[Sequence[B]]) -> B:
        rows = [np.concatenate([block.entries for block in row], axis=1) for row in blocks]
        return self.kind(np.concatenate(rows))

    def invert(self, rates: B, exit_rates: B) -> B | None:
        if rates.shape[0] > 1 or self.proving or exit_rates.entries[0, 0] == 0:
            return None
        return (self.ones(1) / exit_rates).midpoints(self.balls)

    def hull(self, matrix: B) -> tuple[B, B]:
        unions, spreads = [], []
        for column in matrix.entries.T:
            low, high, spread = self._extremes(column)
            unions.append(self.balls.union(low, high))
            spreads.append(spread)
            if not high - low < spread + self.balls.number(_HOPELESS):
                raise OutOfReach("the error bounds have grown too wide")
        return self.row(unions), self.row(spreads)

    def _extremes(self, column: BallArray) -> tuple[Ball, Ball, Ball]:
        """Exact numbers below and above all the balls, and the spread of their midpoints."""
        raise NotImplementedError

    def nonzero(self, matrix: B) -> Mask:
        return np.asarray(np.logical_not(matrix.entries == 0))

    def log2(self, matrix: B) -> Floats:
        return np.asarray(np.frompyfunc(self.balls.log2, 1, 1)(matrix.entries), dtype=np.float64)

    def enclose(self, matrix: B, roundings: float) -> BallArray:
        if self.proving:
            return matrix.entries
        error = self.balls.number(roundings) / self.balls.number(2 ** (self.bits - _ROUNDING_GUARD))
        around_one = self.balls.widened(self.balls.number(1), error)
        return np.asarray(matrix.entries * np.array(around_one, object))
