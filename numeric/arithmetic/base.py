"""What an algorithm may ask of a number system.

A matrix has two dimensions, `shape`, `.T`, NumPy's indexing, `@`, and entrywise `+ - * /` with
broadcasting. Whatever the system, answers leave it as balls: a midpoint with an error bound.
"""

import math
import operator
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, TypeAlias

import numpy as np
from mpmath import libmp

Matrix: TypeAlias = Any
Ball: TypeAlias = Any
Raw: TypeAlias = Any  # mpmath's exact binary number: (sign, mantissa, exponent, bit count)


class OutOfReach(Exception):
    """This arithmetic or method cannot vouch for the answer. A stronger one may."""


class Balls(ABC):
    """Scalars with proved error bounds. A comparison is true only when it is certain."""

    name: ClassVar[str]
    _context: Any
    # python-flint has one precision for the process, so threads take turns.
    _lock: ClassVar[Any] = threading.RLock()

    @contextmanager
    def working(self, bits: int) -> Iterator[None]:
        """Set the precision, and put back the caller's afterwards."""
        with self._lock:
            before, self._context.prec = self._context.prec, bits
            try:
                yield
            finally:
                self._context.prec = before

    @abstractmethod
    def number(self, value: Any) -> Ball:
        """A ball around a whole number, a Fraction or a binary float; a ball as it is."""

    @abstractmethod
    def from_raw(self, raw: Raw) -> Ball: ...

    @abstractmethod
    def ends(self, ball: Ball) -> tuple[Raw, Raw]: ...

    @abstractmethod
    def middle(self, ball: Ball) -> Raw: ...

    @abstractmethod
    def union(self, first: Ball, second: Ball) -> Ball: ...

    @abstractmethod
    def accuracy(self, ball: Ball) -> float:
        """The number of correct bits: minus log2 of the radius over the midpoint."""

    @abstractmethod
    def function(self, name: str, *arguments: Ball) -> Ball:
        """exp, log or pi."""

    @abstractmethod
    def matrices(self, bits: int, proving: bool = True) -> "Arithmetic": ...

    def as_float(self, ball: Ball) -> float:
        """The midpoint, which may underflow or overflow."""
        return float(libmp.to_float(self.middle(ball), rnd="n"))

    def widened(self, ball: Ball, radius: Ball) -> Ball:
        return self.union(ball - radius, ball + radius)

    def greatest(self, balls: Sequence[Ball]) -> Ball:
        lows, highs = zip(*map(self.ends, balls), strict=True)
        return self.union(*(max(map(self.from_raw, ends)) for ends in (lows, highs)))

    def log2(self, ball: Ball) -> float:
        """Roughly log2 of the midpoint's size, far beyond float64's range."""
        raw = self.middle(ball)
        if not raw[1]:
            return -math.inf if raw == libmp.fzero else math.nan
        return math.log2(int(raw[1])) + float(max(min(raw[2], 2**1000), -(2**1000)))


class Arithmetic(ABC):
    """Matrices in one number system."""

    name: str
    balls: Balls
    bits: int  # the precision of `balls` while this arithmetic works
    tolerance_bits: int  # an iteration stops when its remainder is this far down
    iterations: int  # of cyclic reduction, before giving up
    is_float: bool

    @abstractmethod
    def seconds(self, order: int) -> float:
        """The nominal time of one product of square matrices, for planning."""

    @abstractmethod
    def array(self, values: Sequence[Any]) -> Any:
        """Exact numbers or balls as a NumPy array of this system's scalars."""

    @abstractmethod
    def accumulate(self, values: Any, positions: Any, size: int) -> Any:
        """An array of `size` scalars, with each of `values` added at its position."""

    @abstractmethod
    def matrix(self, scalars: Any) -> Matrix:
        """A matrix from a two-dimensional array of scalars or of small whole numbers."""

    @abstractmethod
    def join(self, blocks: Sequence[Sequence[Matrix]]) -> Matrix: ...

    @abstractmethod
    def invert(self, rates: Matrix, leak: Matrix) -> Matrix | None:
        """`occupation_times` by a library's LU, or None where that would lose digits."""

    @abstractmethod
    def hull(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        """A row that stands for any entry of each column, and the spread of each column."""

    @abstractmethod
    def log2(self, matrix: Matrix) -> Any:
        """Roughly log2 of each entry's size, as floats; minus infinity for an exact zero."""

    @abstractmethod
    def enclose(self, matrix: Matrix, roundings: int) -> Any:
        """The entries as an array of balls. Floats are taken to be `roundings` roundings off."""

    def as_floats(self, matrix: Matrix) -> Any:
        """The entries as plain floats, which may underflow."""
        with self.balls.working(self.bits):
            return np.frompyfunc(self.balls.as_float, 1, 1)(self.enclose(matrix, 0)).astype(float)

    def row(self, values: Sequence[Any]) -> Matrix:
        return self.matrix(self.array(values)[None, :])

    def ones(self, rows: int, cols: int = 1) -> Matrix:
        return self.matrix(np.ones((rows, cols), dtype=int))

    times: Any = staticmethod(operator.matmul)

    def nonzero(self, matrix: Matrix) -> Any:
        """Where the entries are not exactly zero."""
        return self.log2(matrix) != -np.inf

    def negligible(self, small: Matrix, large: Matrix) -> Any:
        """Where `small` is within the tolerance of an iteration, relative to `large`."""
        return self.log2(small) <= self.log2(large) - self.tolerance_bits

    def row_sums(self, matrix: Matrix) -> Matrix:
        return self.times(matrix, self.ones(matrix.shape[1]))

    def likely_state(self, rates: Matrix) -> int:
        """A guess at a state that the chain visits often. A good one saves time, no more."""
        return 0

    def checked(self, matrix: Matrix, margin: float = 1e200) -> Matrix:
        """The matrix, unless an entry is so extreme that others may have left the range."""
        return matrix

    def scalable(self, row: Matrix) -> Any:
        """A row that may shrink or grow without bound as it is multiplied on."""
        return row

    def stack(self, rows: Sequence[Any]) -> tuple["Arithmetic", Matrix]:
        """Scalable rows as one matrix, with the arithmetic that can hold it."""
        return self, self.join([[row] for row in rows])
