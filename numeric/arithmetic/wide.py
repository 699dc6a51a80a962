"""Matrices of floats without float64's limits on the exponent.

At S = 350 in heavy traffic, the phases' probabilities span 360 orders of magnitude. A product is
still done by BLAS, in slices narrow enough for no term to underflow.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import blas

_ZERO = -(2**60)  # the exponent of 0, so that it loses every comparison
_SPAN = 960  # bits between the largest and the smallest term that one BLAS call may see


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

    def _range(self, axis: int) -> tuple[Any, int]:
        """The largest exponent of each row or column, and the widest span below it."""
        top = self.exponents.max(axis=axis, keepdims=True)
        return top, int(np.max(top - self.exponents, where=self.mantissas != 0, initial=0))

    def __matmul__(self, other: "Wide") -> "Wide":
        if other.shape[1] == 1:
            return (self * other.T)._sums(axis=1)
        if self.shape[0] == 1:
            return (self.T * other)._sums(axis=0)
        (left, left_span), (right, right_span) = self._range(axis=1), other._range(axis=0)
        if left_span + right_span <= _SPAN:
            return Wide(self.floats(left) @ other.floats(right), left + right)
        half = self.shape[1] // 2
        return self[:, :half] @ other[:half] + self[:, half:] @ other[half:]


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
