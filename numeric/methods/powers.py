"""High powers of a non-negative matrix, without stepping through them.

If a row v >= 0 has  a v <= v R <= b v  entry by entry, then  a^k v <= v R^k <= b^k v  for every k
(the Collatz-Wielandt bounds). A few squarings bring a and b together; the rest is a scalar power.
"""

from collections.abc import Callable

import numpy as np

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.base import Arithmetic, Ball, BallArray, Matrix, OutOfReach
from qbdlab.symbolic.aliases import Integers
from qbdlab.symbolic.work import MILLION, spend

_SAME_BITS = 1e-9  # ratios whose logarithms are this close belong to the dominant eigenvalue
_SQUARE_STEPS = 100  # of work to test each square for convergence


def _pay_for_a_square(arithmetic: Arithmetic, matrix: Matrix) -> None:
    spend(_SQUARE_STEPS + MILLION * arithmetic.seconds(matrix.shape[0]))


def _ratios(arithmetic: Arithmetic, row: Matrix, matrix: Matrix) -> tuple[Matrix, Integers] | None:
    """(v R) / v where v is positive, and those places; None if v R is positive elsewhere."""
    image = row @ matrix
    filled, reached = (arithmetic.nonzero(each)[0] for each in (row, image))
    if (reached & ~filled).any() or not filled.any():
        return None
    places = np.flatnonzero(filled)
    return image[:, places] / row[:, places], places


class Powers:
    """start R^k for any k."""

    def __init__(self, arithmetic: Arithmetic, start: Matrix, matrix: Matrix) -> None:
        self.arithmetic, self.start = arithmetic, start
        self._squares = [matrix]
        self._settled: tuple[int, Matrix, Ball] | None = None

    def after(self, steps: int) -> Matrix:
        while self._settled is None and steps >> len(self._squares):
            self._square()
        if self._settled is not None and steps >= self._settled[0]:
            taken, row, ratio = self._settled
            factor: Matrix = self.arithmetic.row([ratio ** (steps - taken)])
            return row * factor
        row = self.start
        for bit in range(steps.bit_length()):
            if steps >> bit & 1:
                row = row @ self._squares[bit]
        return row

    def _square(self) -> None:
        arithmetic, squares = self.arithmetic, self._squares
        _pay_for_a_square(arithmetic, squares[0])
        progress.report("powers of R", len(squares))
        squares.append(squares[-1] @ squares[-1])
        row = self.start @ squares[-1]
        if arithmetic.is_float or (found := _ratios(arithmetic, row, squares[0])) is None:
            return
        ratio, spread = arithmetic.hull(found[0].T)
        if arithmetic.negligible(spread, ratio).all():
            self._settled = 2 ** (len(squares) - 1), row, arithmetic.enclose(ratio, 0)[0, 0]


def dominant_eigenvalue(
    arithmetic: Arithmetic, start: Matrix, matrix: Matrix, enclose: Callable[[Matrix], BallArray]
) -> Ball:
    """The growth rate of start B^k, where no other eigenvalue of B is as large in modulus."""
    balls, power = arithmetic.balls, matrix
    for _ in progress.counted("the decay rate", range(2 * arithmetic.iterations)):
        _pay_for_a_square(arithmetic, power)
        power = power @ power
        row = start @ power
        if not arithmetic.nonzero(row).any():
            return balls.number(0)
        if (found := _ratios(arithmetic, row, matrix)) is None:
            continue
        # The lower bound may leave out phases whose own decay is faster.
        ratios, places = found
        sizes = arithmetic.log2(ratios)[0]
        leading = places[sizes > sizes.max() - _SAME_BITS]
        inner = row[:, leading] @ matrix[np.ix_(leading, leading)] / row[:, leading]
        both = arithmetic.join([[inner, ratios[:, [int(sizes.argmax())]]]])
        spread = arithmetic.log2(arithmetic.hull(both.T / both[:, :1])[1])[0, 0]
        if spread <= -arithmetic.tolerance_bits:
            return balls.union(
                -balls.greatest(list(-enclose(inner)[0])), balls.greatest(list(enclose(ratios)[0]))
            )
    raise OutOfReach("the decay rate does not settle at this precision")
