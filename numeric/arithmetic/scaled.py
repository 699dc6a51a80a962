"""Floats with a power of two for each row and each column, at the speed of plain ones.

At S = 350 in heavy traffic, the phases' probabilities pi span 360 orders of magnitude. Each block
M is then held as D M D^-1, with D = diag(d) and d a power of two near the square root of pi. The
scaling is exact, and cancels inside every product. An entry matters only if it shows in the flow
out of its row's phase or into its column's, and then it is held as at least min(d) / max(d). So
what underflows is negligible, as long as d, and each row of probabilities over d, are in range.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qbdlab.numeric.arithmetic import blas_threads
from qbdlab.numeric.arithmetic.base import BallArray, OutOfReach, Unscaled, Value
from qbdlab.numeric.arithmetic.float64 import FLOAT64, LU_ORDER, UNDERFLOW, Float64, FloatMatrices
from qbdlab.numeric.arithmetic.sparse_factor import SparseFactor
from qbdlab.numeric.arithmetic.wide import WIDE, Wide
from qbdlab.symbolic.aliases import Floats, Integers, Mask

RANGE_BITS = 800  # of d and of a row: 60 orders of magnitude stay between them and underflow
_LEAF_BITS = 360  # a block is inverted unscaled, where d spans no more than this within it
_UNSCALED_BITS = 900  # so two probabilities in such a block may be no further apart than this
_FAR = 2200  # a shift that takes any float out of range


def _shifted(values: Floats, shifts: Integers) -> Floats:
    return np.ldexp(values, np.minimum(np.maximum(shifts, -_FAR), _FAR).astype(np.intc))


def _top(values: Floats, exponents: Integers) -> int:
    """The exponent of the largest of values * 2**exponents."""
    sizes = (np.frexp(values)[1] + exponents)[values != 0]
    return int(sizes.max()) if sizes.size else 0


def _product(left: Floats, right: Floats) -> Floats:
    is_dense = isinstance(left, np.ndarray) and isinstance(right, np.ndarray)
    return blas_threads.product(left, right) if is_dense else left @ right


class Scaled:
    """values * 2**(rows + cols), with `rows` a column of exponents and `cols` a row of them."""

    def __init__(self, values: Floats, rows: Integers, cols: Integers) -> None:
        self.values, self.rows, self.cols = values, rows, cols

    @classmethod
    def plain(cls, values: Floats) -> "Scaled":
        rows, cols = values.shape
        return Scaled(values, np.zeros((rows, 1), np.int64), np.zeros((1, cols), np.int64))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), self.cols.shape[1]

    @property
    def T(self) -> "Scaled":
        return Scaled(self.values.T, self.cols.T, self.rows.T)

    def __getitem__(self, index: Any) -> "Scaled":
        rows, cols = index if isinstance(index, tuple) else (index, slice(None))
        exponents = self.rows[rows].reshape(-1, 1), self.cols[:, cols].reshape(1, -1)
        return Scaled(self.values[index], *exponents)

    def at(self, rows: Integers, cols: Integers) -> Floats:
        """The values that the same matrix has with other exponents."""
        down, across = self.rows - rows, self.cols - cols
        if not (np.count_nonzero(down) or np.count_nonzero(across)):
            return self.values
        return _shifted(self.values, down + across)

    def aligned(self, other: "Scaled") -> tuple[Floats, Floats, Integers, Integers]:
        """The values of both, and the exponents that they then share."""
        down, across = self.rows - other.rows, self.cols - other.cols
        if not (np.count_nonzero(down) or np.count_nonzero(across)):
            return self.values, other.values, self.rows, self.cols
        # The larger matrix keeps its exponents.
        mine, theirs = _top(self.values, down + across), _top(other.values, 0 * down)
        kept = self if self.values.any() and (mine >= theirs or not other.values.any()) else other
        return self.at(kept.rows, kept.cols), other.at(kept.rows, kept.cols), kept.rows, kept.cols

    def __add__(self, other: "Scaled") -> "Scaled":
        left, right, rows, cols = self.aligned(other)
        return Scaled(left + right, rows, cols)

    def __sub__(self, other: "Scaled") -> "Scaled":
        left, right, rows, cols = self.aligned(other)
        return Scaled(left - right, rows, cols)

    def __mul__(self, other: "Scaled") -> "Scaled":
        return Scaled(self.values * other.values, self.rows + other.rows, self.cols + other.cols)

    def __truediv__(self, other: "Scaled") -> "Scaled":
        return Scaled(self.values / other.values, self.rows - other.rows, self.cols - other.cols)

    def __matmul__(self, other: "Scaled") -> "Scaled":
        inner = self.cols.T + other.rows
        if not np.count_nonzero(inner):
            return Scaled(_product(self.values, other.values), self.rows, other.cols)
        if self.shape[0] == 1 == other.shape[1]:
            total = Wide(self.values, inner.T) @ Wide(other.values)
            return Scaled(total.mantissas, self.rows, other.cols + total.exponents)
        if self.shape[0] == 1 or isinstance(other.values, SparseFactor):
            top = _top(self.values, inner.T) if self.shape[0] == 1 else int(inner.max())
            left = _shifted(self.values, inner.T - top)
            return Scaled(left @ other.values, self.rows + top, other.cols)
        top = _top(other.values, inner) if other.shape[1] == 1 else int(inner.max())
        right = _shifted(other.values, inner - top)
        return Scaled(_product(self.values, right), self.rows, other.cols + top)

    def wide(self) -> Wide:
        return Wide(self.values, self.rows + self.cols)


class ScaledFloat(FloatMatrices[Scaled]):
    """`scales` has log2 of d for each phase. Levels with other phases are not scaled."""

    name = "float64"

    def __init__(self, plain: Float64, scales: Integers | None = None) -> None:
        self._plain, self.tolerance_bits, self._scales = plain, plain.tolerance_bits, scales
        self.roundings_per_power = plain.roundings_per_power

    def balanced(self, sizes: Floats) -> "ScaledFloat":
        """For phases whose probabilities have these logarithms."""
        return ScaledFloat(self._plain, np.round((sizes - sizes.max()) / 2).astype(np.int64))

    @property
    def lost(self) -> float:
        return self._plain.lost

    def seconds(self, order: int) -> float:
        return 2e-5 + 5e-11 * order**3

    def _exponents(self, size: int) -> Integers:
        if self._scales is None or len(self._scales) != size:
            return np.zeros(size, np.int64)
        return self._scales

    def block(self, rates: Floats, positions: Integers, rows: int, cols: int) -> Scaled:
        left, right = -self._exponents(rows), self._exponents(cols)
        if self._scales is not None:
            row, col = np.divmod(positions, cols)
            rates = FLOAT64.checked(_shifted(rates, -left[row] - right[col]), 2.0**RANGE_BITS)
        return Scaled(FLOAT64.block(rates, positions, rows, cols), left[:, None], right[None, :])

    def as_factor(self, block: Scaled) -> Scaled:
        return Scaled(FLOAT64.as_factor(block.values), block.rows, block.cols)

    def dense_block(self, rates: Floats) -> Scaled:
        if self._scales is None:
            return Scaled.plain(rates)
        return self.block(rates[rates != 0], np.flatnonzero(rates), *rates.shape)

    def matrix(self, scalars: Floats) -> Scaled:
        return Scaled.plain(FLOAT64.matrix(scalars))

    def row(self, values: Sequence[Value]) -> Scaled:
        mantissas, exponents = self.split(values)
        return Scaled(mantissas[None, :], np.zeros((1, 1), np.int64), exponents[None, :])

    def join(self, blocks: Sequence[Sequence[Scaled]]) -> Scaled:
        if len(blocks) == 1 and blocks[0][0].shape[0] == 1:  # each piece of a row keeps its size
            cols = np.concatenate([k.cols + k.rows for k in blocks[0]], axis=1)
            values = np.concatenate([k.values for k in blocks[0]], axis=1)
            return Scaled(values, np.zeros((1, 1), np.int64), cols)
        if len(blocks[0]) == 1 and len(blocks) > 1:
            return self.join([[row[0].T for row in blocks]]).T
        lefts, tops = [row[0].rows for row in blocks], [k.cols for k in blocks[0]]
        parts = [
            [block.at(left, top) for block, top in zip(row, tops, strict=True)]
            for row, left in zip(blocks, lefts, strict=True)
        ]
        return Scaled(FLOAT64.join(parts), np.concatenate(lefts), np.concatenate(tops, axis=1))

    def invert(self, rates: Scaled, exit_rates: Scaled) -> None:
        return None  # LU would pivot by the scaled sizes

    def unscaled(self, rates: Scaled) -> Unscaled[Scaled] | None:
        top = rates.cols.max()
        span = top - rates.cols.min()
        if span > _LEAF_BITS:
            return None
        # With row i divided by 2**(rows_i + cols_i), the rates have their true relative sizes.
        weights = np.exp2(rates.cols - top)
        ratios = weights * (1 / weights.T) if span else None

        def exit_rates_of(exit_rates: Scaled) -> Floats:
            return _shifted(
                exit_rates.values, exit_rates.rows + exit_rates.cols - rates.rows - rates.cols.T
            )

        def restored(inverse: Floats) -> Scaled:
            values = inverse if ratios is None else np.divide(inverse, ratios, out=inverse)
            return Scaled(values, -rates.cols.T, -rates.rows.T)

        def restored_row(row: Floats) -> Scaled:
            return Scaled(row / weights, -top.reshape(1, 1), -rates.rows.T)

        values = rates.values if ratios is None else rates.values * ratios
        return Unscaled(self._plain, values, exit_rates_of, restored, restored_row)

    def regrouped(self, rates: Scaled) -> Integers | None:
        scales = rates.cols[0]
        if len(scales) > LU_ORDER:
            return None
        return None if (np.diff(scales) >= 0).all() else np.argsort(scales, kind="stable")

    def row_sums(self, matrix: Scaled) -> Scaled:
        top = matrix.cols.max(keepdims=True)
        if matrix.shape[0] == 1:
            return super().row_sums(matrix)
        return Scaled(matrix.values @ np.exp2(matrix.cols - top).T, matrix.rows, top)

    def rooted(self, rates: Scaled, likely: int | None) -> int:
        return FLOAT64.likely_state(self.as_floats(rates)) if likely is None else likely

    def hull(self, matrix: Scaled) -> tuple[Scaled, Scaled]:
        top = matrix.rows.max(keepdims=True)
        middle, spread = FLOAT64.hull(matrix.at(top, matrix.cols))
        return Scaled(middle, top, matrix.cols), Scaled(spread, top, matrix.cols)

    def mixtures(self, matrix: Scaled, sums: Scaled) -> tuple[Scaled, Scaled]:
        # An entry may have lost this much by underflow, which is then no evidence of spread.
        shifts = matrix.rows - sums.rows - sums.cols
        top = shifts.max(keepdims=True)
        scale = _shifted(1 / sums.values, shifts - top)
        low = ((matrix.values + UNDERFLOW) * scale).min(axis=0, keepdims=True)
        high = ((matrix.values - UNDERFLOW) * scale).max(axis=0, keepdims=True)
        middle, spread = np.maximum((low + high) / 2, 0), np.maximum(high - low, 0)
        return Scaled(middle, top, matrix.cols), Scaled(spread, top, matrix.cols)

    def nonzero(self, matrix: Scaled) -> Mask:
        return FLOAT64.nonzero(matrix.values)

    def negligible(self, small: Scaled, large: Scaled) -> Mask:
        return self._plain.negligible(small.at(large.rows, large.cols), large.values)

    def log2(self, matrix: Scaled) -> Floats:
        return FLOAT64.log2(matrix.values) + matrix.rows + matrix.cols

    def checked(self, matrix: Scaled, margin: float = 0) -> Scaled:
        FLOAT64.checked(matrix.values, 2.0**RANGE_BITS)
        return matrix

    def entrywise(self, matrix: Scaled) -> Scaled:
        if self._scales is not None:
            raise OutOfReach("a value is near the end of float64's range")
        return matrix

    def normalised(self, row: Scaled) -> Scaled:
        if self._scales is not None and len(self._scales) == row.shape[1]:
            self._require_close(self.log2(row)[0], self._scales)
        shift = int(np.frexp(np.abs(row.values).max())[1])
        return Scaled(np.ldexp(row.values, -shift), row.rows + shift, row.cols)

    @staticmethod
    def _require_close(sizes: Floats, scales: Integers) -> None:
        """Refuse a row so unlike pi that an unscaled block may have lost a flow which matters."""
        met = np.flatnonzero(sizes > -np.inf)
        if len(met) and np.ptp(sizes[met]) > _UNSCALED_BITS:
            apart = sizes[met, None] - sizes[met] > _UNSCALED_BITS
            if (apart & (abs(scales[met, None] - scales[met]) <= _LEAF_BITS)).any():
                raise OutOfReach("a value is near the end of float64's range")

    def enclose(self, matrix: Scaled, roundings: float) -> BallArray:
        return WIDE.enclose(matrix.wide(), roundings)

    def as_floats(self, matrix: Scaled) -> Floats:
        return matrix.at(0 * matrix.rows, 0 * matrix.cols)


SCALED = ScaledFloat(FLOAT64)
