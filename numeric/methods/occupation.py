"""The one linear solve that the engine needs, done without subtraction.

A chain moves among some states at `rates` and leaves them at `leak`. The expected time in state j
before it leaves, starting from i, is the (i, j) entry of

    (diag(rates e + leak) - rates)^-1.

Given the leak instead of the diagonal, every entry of that inverse is well conditioned, however
small it is and however rarely the chain leaks (Alfa, Xue and Ye, Math. Comp. 71, 2002).
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, Matrix
from qbdlab.symbolic.deriving.state_reduction import Removed, closed_classes, remove_nodes


class Trapped(Exception):
    """From some state the chain never leaks."""


def occupation_times(arithmetic: Arithmetic, rates: Matrix, leak: Matrix) -> Matrix:
    """The expected times before leaking. The diagonal of `rates` is ignored."""
    direct = arithmetic.invert(rates, leak)
    if direct is not None:
        return direct
    half = rates.shape[0] // 2
    if half == 0:
        if not arithmetic.nonzero(leak)[0, 0]:
            raise Trapped
        return arithmetic.ones(1) / leak
    across, back = rates[:half, half:], rates[half:, :half]
    first = occupation_times(
        arithmetic, rates[:half, :half], leak[:half] + arithmetic.row_sums(across)
    )
    onward, returning = first @ across, back @ first
    second = occupation_times(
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
        return _relative_to(arithmetic, rates, arithmetic.likely_state(rates))
    except Trapped:
        edges = np.nonzero(arithmetic.nonzero(rates))
        return _relative_to(arithmetic, rates, closed_classes(order, *edges)[0][0])


def _relative_to(arithmetic: Arithmetic, rates: Matrix, state: int) -> Matrix:
    swap = np.arange(rates.shape[0])
    swap[0], swap[state] = state, 0
    rates = rates[swap].T[swap].T
    excursion = rates[:1, 1:] @ occupation_times(arithmetic, rates[1:, 1:], rates[1:, :1])
    return arithmetic.join([[arithmetic.ones(1), excursion]]).T[swap].T


def remove_blocks(
    arithmetic: Arithmetic,
    targets: Mapping[int, Iterable[int]],
    row_of: Callable[[int], Mapping[int, Matrix]],
    order: Iterable[int],
) -> tuple[list[Removed], Callable[[int], dict[int, Any]]]:
    """State reduction in which each node is a set of states."""

    def leave(within: Matrix, outflow: list[Matrix]) -> tuple[Matrix, list[Matrix]]:
        if not outflow:
            raise Trapped
        leaks = [arithmetic.row_sums(block) for block in outflow]
        stay = occupation_times(arithmetic, within, sum(leaks[1:], leaks[0]))
        return stay, [arithmetic.times(stay, block) for block in outflow]

    return remove_nodes(targets, row_of, order, leave, arithmetic.times)
