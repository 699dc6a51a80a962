"""Matrices of balls: what python-flint's and mpmath's have in common."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, Balls, Matrix, OutOfReach


class BallMatrix:
    """A NumPy array of balls. A subclass supplies a faster product."""

    def __init__(self, entries: Any) -> None:
        self.entries = entries

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.entries.shape)

    @property
    def T(self) -> Self:
        return type(self)(self.entries.T)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.entries[index])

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


class BallArithmetic(Arithmetic):
    """Ball matrices at one precision.

    Unless `proving`, radii are dropped as they arise and the numbers are plain long floats. That
    suits the cut queue, whose thousands of steps would inflate any radius beyond use.
    """

    is_float = False
    kind: type[BallMatrix]

    def __init__(self, balls: Balls, bits: int, proving: bool) -> None:
        self.balls, self.bits, self.proving = balls, bits, proving
        self.name = f"{balls.name} at {bits} bits"
        self.tolerance_bits = bits - 48
        self.iterations = bits

    def array(self, values: Sequence[Any]) -> Any:
        return np.fromiter(map(self.balls.number, values), object, len(values))

    def accumulate(self, values: Any, positions: Any, size: int) -> Any:
        sums = np.full(size, self.balls.number(0), dtype=object)
        np.add.at(sums, positions, values)
        return sums

    def matrix(self, scalars: Any) -> Matrix:
        if scalars.dtype != object:
            scalars = self.array(scalars.astype(int).ravel().tolist()).reshape(scalars.shape)
        return self.kind(scalars)

    def join(self, blocks: Sequence[Sequence[Matrix]]) -> Matrix:
        rows = [np.concatenate([block.entries for block in row], axis=1) for row in blocks]
        return self.kind(np.concatenate(rows))

    def invert(self, rates: Matrix, leak: Matrix) -> Matrix | None:
        if rates.shape[0] > 1 or self.proving or leak.entries[0, 0] == 0:
            return None
        return (self.ones(1) / leak).midpoints(self.balls)

    def hull(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        unions, spreads = [], []
        for column in matrix.entries.T:
            lows, middles, highs = self._extremes(column)
            low, high = min(lows), max(highs)
            unions.append(self.balls.union(low, high))
            spreads.append(max(middles) - min(middles))
            if not high - low < spreads[-1] + self.balls.number(2.0**-10):
                raise OutOfReach("the error bounds have grown too wide")
        return self.row(unions), self.row(spreads)

    def _extremes(self, column: Any) -> tuple[list[Any], list[Any], list[Any]]:
        """Each ball's lower end, midpoint and upper end, as exact numbers."""
        raise NotImplementedError

    def nonzero(self, matrix: Matrix) -> Any:
        return ~(matrix.entries == 0)

    def log2(self, matrix: Matrix) -> Any:
        return np.frompyfunc(self.balls.log2, 1, 1)(matrix.entries).astype(float)

    def enclose(self, matrix: Matrix, roundings: int) -> Any:
        if self.proving:
            return matrix.entries
        error = self.balls.number(roundings) / self.balls.number(2 ** (self.bits - 16))
        return matrix.entries * self.balls.widened(self.balls.number(1), error)

    def scalable(self, row: Matrix) -> Any:
        return row.midpoints(self.balls)
