"""The one linear solve that the engine needs, done without subtraction.

A chain moves among some states at `rates` and leaves them at `leak`. The expected time in state j
before it leaves, starting from i, is the (i, j) entry of

    (diag(rates e + leak) - rates)^-1.

Given the leak instead of the diagonal, every entry of that inverse is well conditioned, however
small it is and however rarely the chain leaks (Alfa, Xue and Ye, Math. Comp. 71, 2002).
"""

import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, Matrix
from qbdlab.symbolic.reduction import Removed, closed_classes, remove_nodes


class Trapped(Exception):
    """From some state the chain never leaks."""


def sojourn(arithmetic: Arithmetic, rates: Matrix, leak: Matrix) -> Matrix:
    """The expected times before leaking. The diagonal of `rates` is ignored."""
    direct = arithmetic.invert(rates, leak)
    if direct is not None:
        return direct
    half = rates.shape[0] // 2
    if half == 0:
        if arithmetic.log2(leak)[0, 0] == -np.inf:
            raise Trapped
        return arithmetic.ones(1) / leak
    across, back = rates[:half, half:], rates[half:, :half]
    first = sojourn(arithmetic, rates[:half, :half], leak[:half] + arithmetic.row_sums(across))
    onward, returning = first @ across, back @ first
    second = sojourn(
        arithmetic, rates[half:, half:] + back @ onward, leak[half:] + returning @ leak[:half]
    )
    corner = onward @ second
    return arithmetic.join([[first + corner @ returning, corner], [second @ returning, second]])


def stationary(arithmetic: Arithmetic, rates: Matrix) -> Matrix:
    """A stationary row of the chain with these rates, not normalised. `Trapped` if not unique."""
    order = rates.shape[0]
    if order == 1:
        return arithmetic.ones(1)
    try:
        return _relative_to_first(arithmetic, rates)
    except Trapped:
        edges = np.nonzero(arithmetic.log2(rates) > -np.inf)
        swap = np.arange(order)
        recurrent = closed_classes(order, *edges)[0][0]
        swap[[0, recurrent]] = recurrent, 0
        return _relative_to_first(arithmetic, rates[np.ix_(swap, swap)])[:, swap]


def _relative_to_first(arithmetic: Arithmetic, rates: Matrix) -> Matrix:
    excursion = rates[:1, 1:] @ sojourn(arithmetic, rates[1:, 1:], rates[1:, :1])
    return arithmetic.join([[arithmetic.ones(1), excursion]])


def remove_blocks(
    arithmetic: Arithmetic,
    targets: Mapping[int, Iterable[int]],
    row_of: Callable[[int], Mapping[int, Matrix]],
    order: Iterable[int],
) -> tuple[list[Removed], Callable[[int], dict[int, Any]]]:
    """State reduction in which each node is a set of states."""

    def stay(within: Matrix, outflow: list[Matrix]) -> Matrix:
        if not outflow:
            raise Trapped
        leaks = [arithmetic.row_sums(block) for block in outflow]
        return sojourn(arithmetic, within, sum(leaks[1:], leaks[0]))

    return remove_nodes(targets, row_of, order, stay, operator.matmul)
