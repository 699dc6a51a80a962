"""What an algorithm may ask of a number system.

Whatever the system, answers leave it as balls. A ball is a midpoint-radius interval, as in Arb
(Johansson, IEEE Trans. Comput. 66, 2017).
"""

import itertools
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from mpmath import libmp
from numpy.typing import NDArray

from qbdlab.symbolic import AccuracyError
from qbdlab.symbolic.aliases import Floats, Integers, Mask

_FLOAT_STEPS = 0.02

Raw: TypeAlias = tuple[int, int, int, int]
"""mpmath's exact binary number: sign, mantissa, exponent and bit count."""


class Ball(Protocol):
    """A real number with an error bound. A comparison is true only when it is certain."""

    def __add__(self, other: "Ball | int", /) -> "Ball": ...
    def __radd__(self, other: int, /) -> "Ball": ...
    def __sub__(self, other: "Ball | int", /) -> "Ball": ...
    def __rsub__(self, other: int, /) -> "Ball": ...
    def __mul__(self, other: "Ball | int", /) -> "Ball": ...
    def __rmul__(self, other: int, /) -> "Ball": ...
    def __truediv__(self, other: "Ball | int", /) -> "Ball": ...
    def __rtruediv__(self, other: int, /) -> "Ball": ...
    def __pow__(self, other: "Ball | int", /) -> "Ball": ...
    def __neg__(self) -> "Ball": ...
    def __abs__(self) -> "Ball": ...
    def __float__(self) -> float: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __lt__(self, other: "Ball | int", /) -> bool: ...
    def __le__(self, other: "Ball | int", /) -> bool: ...
    def __gt__(self, other: "Ball | int", /) -> bool: ...
    def __ge__(self, other: "Ball | int", /) -> bool: ...


class Matrix(Protocol):
    """Two dimensions, NumPy's indexing, `@`, and entrywise `+ - * /` with broadcasting.

    Both operands must come from one number system, which a type checker cannot see.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def T(self) -> Self: ...
    def __getitem__(self, index: Any, /) -> Self: ...
    def __matmul__(self, other: Any, /) -> Self: ...
    def __add__(self, other: Any, /) -> Self: ...
    def __sub__(self, other: Any, /) -> Self: ...
    def __mul__(self, other: Any, /) -> Self: ...
    def __truediv__(self, other: Any, /) -> Self: ...


Value: TypeAlias = Ball | Fraction | float
"""A ball, or a number that is taken as exact."""
BallArray: TypeAlias = NDArray[Any]
"""A NumPy array of balls."""
Scalars: TypeAlias = NDArray[Any]
"""A NumPy array of one number system's scalars: floats or balls."""

M = TypeVar("M", bound=Matrix)


class Rooted(Protocol[M]):
    """A chain from when it leaves one state, its root, until it is back."""

    def weights(self) -> M:
        """The stationary row, relative to the root's weight."""

    def gathered(self, rates: M) -> M:
        """From each state, what accrues at a column of `rates` until the chain is at the root."""


class OutOfReach(Exception):
    """This arithmetic or method cannot bound the error of the answer. A stronger one may."""


class _Context(Protocol):
    prec: int


class Balls(ABC):
    """Scalars with proved error bounds."""

    name: ClassVar[str]
    steps: ClassVar[float]  # the nominal work of one operation at a low precision
    _context: _Context
    # python-flint has one precision for the process, so threads take turns.
    _lock: ClassVar = threading.RLock()
    disturbances = 0  # how often someone else was seen to change the precision under us

    @contextmanager
    def working(self, bits: int) -> Iterator[None]:
        """Set the precision, and put back the caller's afterwards."""
        with self._lock:
            before, self._context.prec = self._context.prec, bits
            try:
                yield
            finally:
                if self._context.prec != bits:
                    self.disturbances += 1
                self._context.prec = before

    def require_undisturbed(self, since: int) -> None:
        """Where an answer is too wide, name a foreign change of precision as the cause."""
        if self.disturbances != since:
            raise AccuracyError(
                "another thread changed python-flint's precision (flint.ctx.prec) during the "
                "solve, which spoiled its digits. Solve while that thread is idle, or in another "
                'process, or with backend="mpmath".'
            )

    @abstractmethod
    def number(self, value: Value) -> Ball:
        """A ball around an integer, a Fraction or a binary float; a ball as it is."""

    @abstractmethod
    def decimal(self, text: str) -> Ball: ...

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

    def has_bits(self, ball: Ball, bits: float) -> bool:
        return self.accuracy(ball) >= bits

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


class Matrices(ABC, Generic[M]):
    """Matrices in one number system."""

    name: str
    balls: Balls
    bits: int  # the precision of `balls` while this arithmetic works
    tolerance_bits: int  # an iteration stops when its remainder is this far down
    iterations: int  # of cyclic reduction, before giving up
    is_float: bool
    scalar: type  # of the entries of `array`
    words: int  # of memory for one entry
    roundings_per_power = 100  # what each power of a computed matrix may add to an error

    @property
    def lost(self) -> float:
        """A running count of the roundings that `invert` may have lost by subtracting."""
        return 0

    @abstractmethod
    def seconds(self, order: int) -> float:
        """The nominal time of one product of square matrices, for planning."""

    @property
    def steps(self) -> float:
        """The nominal work of one operation on an entry of `array`, for `spend`."""
        return _FLOAT_STEPS if self.is_float else self.balls.steps * (1 + (self.bits / 1500) ** 1.5)

    @abstractmethod
    def array(self, values: Sequence[Value]) -> Scalars:
        """Exact numbers or balls as a NumPy array of this system's scalars."""

    @abstractmethod
    def decimals(self, floats: Floats) -> Scalars:
        """Floats, each of which means its shortest decimal, as this system's scalars."""

    @abstractmethod
    def accumulate(self, values: Scalars, positions: Integers, size: int) -> Scalars:
        """An array of `size` scalars, with each of `values` added at its position."""

    @abstractmethod
    def matrix(self, scalars: Scalars) -> M:
        """A matrix from a two-dimensional array of scalars or of small integers."""

    @abstractmethod
    def join(self, blocks: Sequence[Sequence[M]]) -> M: ...

    @abstractmethod
    def invert(self, rates: M, exit_rates: M) -> M | None:
        """`occupation_times` by a library's LU, or None where that would lose digits or time."""

    @abstractmethod
    def hull(self, matrix: M) -> tuple[M, M]:
        """A row that stands for any entry of each column, and the spread of each column."""

    @abstractmethod
    def log2(self, matrix: M) -> Floats:
        """Roughly log2 of each entry's size; minus infinity for an exact zero."""

    @abstractmethod
    def enclose(self, matrix: M, roundings: float) -> BallArray:
        """The entries as balls. Floats are taken to be `roundings` roundings off."""

    def block(self, rates: Scalars, positions: Integers, rows: int, cols: int) -> M:
        """The matrix with each of `rates` added at its position, counted row by row."""
        return self.matrix(self.accumulate(rates, positions, rows * cols).reshape(rows, cols))

    def dense_block(self, rates: Scalars) -> M:
        return self.matrix(rates)

    def as_floats(self, matrix: M) -> Floats:
        """The entries as plain floats, which may underflow."""
        with self.balls.working(self.bits):
            floats = np.frompyfunc(self.balls.as_float, 1, 1)(self.enclose(matrix, 0))
        return np.asarray(floats, dtype=np.float64)

    def row(self, values: Sequence[Value]) -> M:
        return self.matrix(self.array(values)[None, :])

    def ones(self, rows: int, cols: int = 1) -> M:
        return self.matrix(np.ones((rows, cols), dtype=int))

    def zeros(self, rows: int, cols: int) -> M:
        return self.matrix(np.zeros((rows, cols), dtype=int))

    def times(self, left: M, right: M, /) -> M:
        return left @ right

    def as_factor(self, block: M) -> M:
        """A block of rates that may be held sparse. Use it only in `@` with an ordinary matrix."""
        return block

    def nonzero(self, matrix: M) -> Mask:
        """Where the entries are not exactly zero."""
        return np.not_equal(self.log2(matrix), -np.inf)

    def negligible(self, small: M, large: M) -> Mask:
        """Where `small` is within the tolerance of an iteration, relative to `large`."""
        return self.log2(small) <= self.log2(large) - self.tolerance_bits

    def row_sums(self, matrix: M) -> M:
        return matrix @ self.ones(matrix.shape[1])

    def weighted_sums(self, row: M, weights: Scalars, places: Integers, ends: list[int]) -> M:
        """A row with the sums of weights * row[places], from each of `ends` to the next."""
        column = row.T
        stretches = itertools.starmap(slice, itertools.pairwise(ends))
        return self.join([[self.matrix(weights[None, k]) @ column[places[k]] for k in stretches]])

    def mixtures(self, matrix: M, sums: M) -> tuple[M, M]:
        """The `hull` of a matrix's rows, each divided by its sum."""
        return self.hull(matrix / sums)

    def unscaled(self, rates: M) -> "Unscaled[M] | None":
        """The same chain in a quicker number system, if one can hold it."""
        return None

    def regrouped(self, rates: M) -> Integers | None:
        """An order of the states in which `unscaled` can take their halves, if it needs another."""
        return None

    def rooted(self, rates: M, likely: int | None) -> Rooted[M] | int:
        """The chain by a library's LU. Failing that, a guess at a state that it visits often.

        The guess, like `likely`, affects only the speed.
        """
        return likely or 0

    def checked(self, matrix: M, margin: float = 1e200) -> M:
        """The matrix, unless an entry is so extreme that others may have left the range."""
        return matrix

    def entrywise(self, matrix: M) -> M:
        """The matrix, unless only its weighted sums are accurate, and not each entry."""
        return matrix

    def normalised(self, row: M) -> M:
        """The same row, held so that further products keep it in range, if this system can."""
        return row


class Unscaled(NamedTuple, Generic[M]):
    arithmetic: Matrices[Floats]
    rates: Floats
    exit_rates_of: Callable[[M], Floats]
    restored: Callable[[Floats], M]  # takes their occupation times back
    restored_row: Callable[[Floats], M]  # and their stationary row


Arithmetic: TypeAlias = Matrices[Any]
"""Any one of the number systems."""
