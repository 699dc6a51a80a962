"""Hardware floats through NumPy and LAPACK, plain or with an exponent of their own per entry."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb
from scipy.linalg import blas, lapack

from qbdlab.numeric.arithmetic.base import Arithmetic, Matrix, OutOfReach
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.numeric.arithmetic.wide import ScaledRow, Wide

# LU subtracts on the diagonal. That costs one rounding per jump made before leaking.
_JUMPS = 256


@lru_cache(maxsize=512)
def _ones(rows: int, cols: int = 1) -> Any:
    return np.ones((rows, cols))


@lru_cache(maxsize=512)
def _no_pivoting(order: int) -> bytes:
    return np.arange(order, dtype=np.intc).tobytes()


class _Floats(Arithmetic):
    """What the two kinds of 53-bit matrices share."""

    balls = FLINT
    bits = 128
    tolerance_bits = 44
    iterations = 16  # rounding errors can double in each
    is_float = True

    def array(self, values: Sequence[Any]) -> Any:
        return np.array([self._rounded(value) for value in values])

    def _rounded(self, value: Any) -> float:
        if not isinstance(value, Fraction | int) and self.balls.accuracy(value) < 52:
            raise OutOfReach("a rate is a difference that cancels")
        try:
            rounded = float(value)
        except OverflowError:
            rounded = math.inf
        if not 1e-290 < abs(rounded) < 1e290 and value != 0:
            raise OutOfReach("a rate is outside float64's range")
        return rounded

    def accumulate(self, values: Any, positions: Any, size: int) -> Any:
        return np.bincount(positions, values, size) if len(values) else np.zeros(size)


class Float64(_Floats):
    name = "float64"
    times = staticmethod(np.ndarray.dot)  # half the overhead of `@`, which small orders feel

    def seconds(self, order: int) -> float:
        return 8e-6 + 5e-11 * order**3

    def nonzero(self, matrix: Matrix) -> Any:
        return matrix != 0

    def negligible(self, small: Matrix, large: Matrix) -> Any:
        return abs(small) <= abs(large) * 2.0**-self.tolerance_bits

    def matrix(self, scalars: Any) -> Matrix:
        return np.asarray(scalars, dtype=float)

    def ones(self, rows: int, cols: int = 1) -> Matrix:
        return _ones(rows, cols)

    def row_sums(self, matrix: Matrix) -> Matrix:
        return matrix.dot(_ones(matrix.shape[1]))

    def join(self, blocks: Sequence[Sequence[Matrix]]) -> Matrix:
        return np.concatenate([np.concatenate(row, axis=1) for row in blocks])

    def invert(self, rates: Matrix, leak: Matrix) -> Matrix | None:
        order = len(rates)
        matrix = np.negative(rates, order="C")
        diagonal = matrix.reshape(-1)[:: order + 1]
        diagonal[:] = 0
        outflow = leak - matrix.dot(_ones(order))
        diagonal[:] = outflow[:, 0]
        # The transpose is dominant by columns, so LU needs no pivoting and signs never mix.
        factors, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
        if singular or pivots.tobytes() != _no_pivoting(order):
            return None
        inverse = lapack.dgetri(factors, pivots, lwork=64 * order, overwrite_lu=True)[0].T
        jumps = inverse.dot(outflow)
        return inverse if abs(jumps[blas.idamax(jumps), 0]) <= _JUMPS else None

    def likely_state(self, rates: Matrix) -> int:
        generator, first = np.array(rates, order="C"), np.zeros(len(rates))
        generator.reshape(-1)[:: len(rates) + 1] -= self.row_sums(rates)[:, 0]
        generator[:, 0], first[0] = 1, 1
        return int(lapack.dgesv(generator.T, first, overwrite_a=True)[2].argmax())

    def hull(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        low, high = matrix.min(axis=0, keepdims=True), matrix.max(axis=0, keepdims=True)
        return (low + high) / 2, high - low

    def log2(self, matrix: Matrix) -> Any:
        return np.log2(np.abs(matrix))

    def checked(self, matrix: Matrix, margin: float = 1e200) -> Matrix:
        sizes = np.abs(matrix[matrix != 0])
        if sizes.size and not (sizes.min() > 1 / margin and sizes.max() < margin):
            raise OutOfReach("a value is near the end of float64's range")
        return matrix

    def enclose(self, matrix: Matrix, roundings: int) -> Any:
        if not np.isfinite(matrix).all():
            raise OutOfReach("a value is outside float64's range")
        error = arb(1, roundings * 2.0**-53)
        balls = [error * each for each in matrix.ravel().tolist()]
        return np.fromiter(balls, object, len(balls)).reshape(matrix.shape)

    def as_floats(self, matrix: Matrix) -> Any:
        return matrix

    def scalable(self, row: Matrix) -> Any:
        return ScaledRow(row)

    def stack(self, rows: Sequence[Any]) -> tuple[Arithmetic, Matrix]:
        mantissas = self.checked(np.concatenate([row.mantissas for row in rows]))
        return WIDE, Wide(mantissas, np.array([[row.exponent] for row in rows]))


class WideFloat(_Floats):
    """float64's 53 bits, for probabilities that span more than its range."""

    name = "float64 with wide exponents"

    def seconds(self, order: int) -> float:
        return 1e-4 + 4e-7 * order**2 + 6e-10 * order**3

    def matrix(self, scalars: Any) -> Matrix:
        return Wide(FLOAT64.matrix(scalars))

    def row(self, values: Sequence[Any]) -> Matrix:
        powers = [
            0 if value == 0 else int(self.balls.log2(self.balls.number(value))) for value in values
        ]
        scaled = [self.balls.number(v) * arb((1, -k)) for v, k in zip(values, powers, strict=True)]
        return Wide(self.array(scaled)[None, :], np.array([powers]))

    def ones(self, rows: int, cols: int = 1) -> Matrix:
        return Wide(_ones(rows, cols))

    def join(self, blocks: Sequence[Sequence[Matrix]]) -> Matrix:
        mantissas = FLOAT64.join([[block.mantissas for block in row] for row in blocks])
        return Wide(mantissas, FLOAT64.join([[block.exponents for block in row] for row in blocks]))

    def invert(self, rates: Matrix, leak: Matrix) -> Matrix | None:
        # Were an entry of the inverse to underflow, one on the path to it would be small enough
        # to show. The leak enters the diagonal alone, where underflow does no harm.
        scale = np.maximum(rates.exponents.max(axis=1, keepdims=True), leak.exponents)
        if ((rates.exponents - scale < -330) & (rates.mantissas != 0)).any():
            return None
        inverse = FLOAT64.invert(rates.floats(scale), leak.floats(scale))
        if inverse is None or ((np.abs(inverse) < 1e-190) & (inverse != 0)).any():
            return None
        return Wide(inverse, -scale.T)

    def likely_state(self, rates: Matrix) -> int:
        return FLOAT64.likely_state(rates.floats(rates.exponents.max()))

    def hull(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        scale = matrix.exponents.max(axis=0, keepdims=True)
        middle, spread = FLOAT64.hull(matrix.floats(scale))
        return Wide(middle, scale), Wide(spread, scale)

    def log2(self, matrix: Matrix) -> Any:
        return FLOAT64.log2(matrix.mantissas) + matrix.exponents

    def enclose(self, matrix: Matrix, roundings: int) -> Any:
        scales = np.frompyfunc(lambda power: arb((1, int(power))), 1, 1)(matrix.exponents)
        return FLOAT64.enclose(matrix.mantissas, roundings) * scales


FLOAT64, WIDE = Float64(), WideFloat()
