"""A block of rates with few entries, as a factor of products with dense floats.

SciPy's sparse arrays take longer to make than such a product of order 200 does.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from qbdlab.symbolic.aliases import Floats, Integers

LEAST_ORDER = 100  # below this order, a dense product is faster than listing the entries
_ORDER_PER_LAYER = 30  # a layer costs as much as so many rows of a dense product


class _Layers(NamedTuple):
    """Layer k has the k-th entry of each row: its column, and its value or 0."""

    cols: Integers
    values: Floats


def _layers(rows: Integers, cols: Integers, values: Floats, height: int) -> _Layers:
    """`rows` are sorted."""
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    shape = int(rank.max(initial=0)) + 1, height
    layers = _Layers(np.zeros(shape, np.intp), np.zeros(shape))
    layers.cols[rank, rows], layers.values[rank, rows] = cols, values
    return layers


def _combined(layers: _Layers, dense: Floats, axis: int) -> Floats:
    """The sum over the layers, of rows of `dense` if `axis` is 0, and else of its columns."""
    if dense.flags.f_contiguous and not dense.flags.c_contiguous:
        return _combined(layers, dense.T, 1 - axis).T
    total = None
    for cols, values in zip(*layers, strict=True):
        term: Floats = dense.take(cols, axis, mode="clip")  # spares a check of each index
        term *= values if axis else values[:, None]
        total = term if total is None else np.add(total, term, out=total)
    assert total is not None
    return total


class SparseFactor:
    __array_ufunc__ = None  # so that NumPy leaves `dense @ self` to us

    def __init__(self, by_row: _Layers, by_col: _Layers) -> None:
        self._by_row, self._by_col = by_row, by_col

    def __matmul__(self, dense: Floats) -> Floats:
        return _combined(self._by_row, dense, axis=0)

    def __rmatmul__(self, dense: Floats) -> Floats:
        return _combined(self._by_col, dense, axis=1)


Factor: TypeAlias = Floats | SparseFactor


def quickest(block: Floats) -> Factor:
    """The block in the form that multiplies fastest."""
    (height, width), most = block.shape, min(block.shape) // _ORDER_PER_LAYER
    if min(height, width) < LEAST_ORDER:
        return block
    filled = block != 0
    if np.count_nonzero(filled) > most * min(height, width):
        return block
    rows, cols = np.divmod(np.flatnonzero(filled), width)
    if max(np.bincount(each, minlength=1).max() for each in (rows, cols)) > most:
        return block
    values, by_col = block[rows, cols], np.argsort(cols, kind="stable")
    transposed = _layers(cols[by_col], rows[by_col], values[by_col], width)
    return SparseFactor(_layers(rows, cols, values, height), transposed)
