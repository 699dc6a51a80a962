"""Matrices of floats without float64's limits on the exponent.

At S = 350 in heavy traffic, the phases' probabilities span 360 orders of magnitude. A product is
still done by BLAS, and done again in narrower slices where an entry may have underflowed.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import blas

_ZERO = -(2**60)  # the exponent of 0, so that it loses every comparison
_KEPT = 500  # bits below the largest entry of a row that one BLAS call sees


class Wide:
    """mantissas * 2**exponents, entry by entry."""

    def __init__(self, mantissas: Any, exponents: Any = 0) -> None:
        self.mantissas, shift = np.frexp(mantissas)
        self.exponents = np.where(self.mantissas == 0, _ZERO, shift + np.int64(exponents))

    @classmethod
    def _as_is(cls, mantissas: Any, exponents: Any) -> "Wide":
        matrix = cls.__new__(cls)
        matrix.mantissas, matrix.exponents = mantissas, exponents
        return matrix

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.mantissas.shape)

    @property
    def T(self) -> "Wide":
        return Wide._as_is(self.mantissas.T, self.exponents.T)

    def __getitem__(self, index: Any) -> "Wide":
        return Wide._as_is(self.mantissas[index], self.exponents[index])

    def floats(self, scale: Any) -> Any:
        """The entries over 2**scale, which is at least their size. The smallest may become 0."""
        return np.ldexp(self.mantissas, np.maximum(self.exponents - scale, -1100).astype(np.intc))

    def __add__(self, other: "Wide") -> "Wide":
        scale = np.maximum(self.exponents, other.exponents)
        return Wide(self.floats(scale) + other.floats(scale), scale)

    def __sub__(self, other: "Wide") -> "Wide":
        return self + Wide._as_is(-other.mantissas, other.exponents)

    def __mul__(self, other: "Wide") -> "Wide":
        return Wide(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def __truediv__(self, other: "Wide") -> "Wide":
        return Wide(self.mantissas / other.mantissas, self.exponents - other.exponents)

    def _sums(self, axis: int) -> "Wide":
        scale = self.exponents.max(axis=axis, keepdims=True, initial=_ZERO)
        return Wide(self.floats(scale).sum(axis=axis, keepdims=True), scale)

    def _flushed(self, scale: Any) -> Any:
        """As `floats`, with 0 for entries whose products would be subnormal, and so slow."""
        relative = self.exponents - scale
        return np.ldexp(
            self.mantissas, np.where(relative < -_KEPT, -1100, relative).astype(np.intc)
        )

    def __matmul__(self, other: "Wide") -> "Wide":
        if other.shape[1] == 1:
            return (self * other.T)._sums(axis=1)
        if self.shape[0] == 1:
            return (self.T * other)._sums(axis=0)
        inner = other.exponents.max(axis=1, keepdims=True)
        left = Wide._as_is(self.mantissas, np.maximum(self.exponents + inner.T, _ZERO))
        rows = left.exponents.max(axis=1, keepdims=True)
        product = left._flushed(rows) @ other._flushed(inner)
        doubtful = np.abs(product) < 2.0 ** (80 - _KEPT)
        if doubtful.any():
            paths = (self.mantissas != 0).astype(np.float32) @ (other.mantissas != 0)
            doubtful &= paths != 0
        found = Wide(product, rows)
        # What was flushed may matter there. Fewer columns at a time span a narrower range.
        again = np.flatnonzero(doubtful.any(axis=0))
        for columns in np.array_split(again, min(len(again), 3)) if len(again) else ():
            among = np.flatnonzero(doubtful[:, columns].any(axis=1))
            part, place = self[among] @ other[:, columns], np.ix_(among, columns)
            found.mantissas[place], found.exponents[place] = part.mantissas, part.exponents
        return found


class ScaledRow:
    """A row of floats with one exponent for all, which plain matrices can multiply quickly."""

    def __init__(self, mantissas: Any, exponent: int = 0) -> None:
        largest, shift = math.frexp(blas.dasum(mantissas.T))
        self.mantissas = np.ldexp(mantissas, -shift)
        self.exponent = exponent + shift if largest else _ZERO

    def __matmul__(self, matrix: Any) -> "ScaledRow":
        return ScaledRow(self.mantissas.dot(matrix), self.exponent)

    def __add__(self, other: "ScaledRow") -> "ScaledRow":
        top = max(self.exponent, other.exponent)
        left, right = (k.mantissas * 2.0 ** max(k.exponent - top, -1100) for k in (self, other))
        return ScaledRow(left + right, top)
