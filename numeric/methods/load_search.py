"""The value of the load parameter at which rho is given, where rho is not proportional to it.

That happens when arrivals change the phase, as in a retrial queue with a constant rate. The search
looks along a grid for the one place where rho rises through the value. The secant method,
safeguarded by bisection, then closes in on it (as in Brent, Algorithms for Minimization without
Derivatives, 1973). The ball that it returns is proved to hold a root, by the signs at its ends.
"""

from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.base import Ball, Balls, OutOfReach
from qbdlab.numeric.arithmetic.digits import as_fraction, as_mpf

Excess: TypeAlias = Callable[[Fraction], Ball | None]
"""rho at a load, less the value sought. None where that load gives no valid chain."""

# Powers of two: close together where rates usually lie, then ever farther apart.
_FAR = [32, 48, 64, 96, 128, 256, 512, 1024]
_GRID = [Fraction(2) ** k for k in sorted([*range(-20, 21, 2), *_FAR, *(-k for k in _FAR)])]
_EDGE_STEPS = 60  # of bisection towards the last valid load
_SPARE_BITS = 48  # of the working precision, which the signs at the ends may use up


def bracket(excess: Excess) -> tuple[Fraction, Fraction] | None:
    """Two loads between which rho rises through the value, if the grid shows one such place."""
    found = {load: excess(load) for load in progress.counted("the load", _GRID, len(_GRID))}
    for low, high in pairwise(_GRID):
        if (found[low] is None) != (found[high] is None):
            valid, invalid = (low, high) if found[high] is None else (high, low)
            found |= _towards_edge(excess, valid, invalid)
    signs = [(k, v > 0) for k, v in sorted(found.items()) if v is not None and (v > 0 or v < 0)]
    changes = [(low, high, rises) for (low, was), (high, rises) in pairwise(signs) if was != rises]
    if len(changes) != 1 or not changes[0][2]:
        return None
    return changes[0][:2]


def _towards_edge(excess: Excess, valid: Fraction, invalid: Fraction) -> dict[Fraction, Ball]:
    found = {}
    for _ in range(_EDGE_STEPS):
        middle = (valid + invalid) / 2
        if (value := excess(middle)) is None:
            invalid = middle
        else:
            valid, found[middle] = middle, value
    return found


def root(excess: Excess, low: Fraction, high: Fraction, balls: Balls, bits: int) -> Ball:
    """By the secant method inside the bracket, while the working precision is `bits`."""
    width = Fraction(1, 2 ** (bits - _SPARE_BITS))

    def at(load: Fraction) -> Ball:
        if (value := excess(load)) is None:
            raise OutOfReach("the rates are not valid at every load near the one sought")
        return value

    def rounded(load: Ball) -> Fraction | None:
        middle = balls.middle(load)
        return as_fraction(as_mpf(middle)) if middle[1] else None

    (before, was), (last, value) = (low, at(low)), (high, at(high))
    strides = [2 * (high - low)] * 2
    while abs(last - before) > last * width / 4 and (value > 0 or value < 0):
        load = rounded(balls.number(last) - value * balls.number(last - before) / (value - was))
        # Where the secant leaves the bracket or is slow, halve the bracket, or its exponent.
        if load is None or not low <= load <= high or abs(load - last) > strides[-2] / 2:
            ratio = high // low
            load = low * 2 ** (ratio.bit_length() // 2) if ratio > 4 else (low + high) / 2
        strides.append(abs(load - last))
        before, was, last, value = last, value, load, at(load)
        low, high = (low, last) if value > 0 else (last, high)
    low, high = last * (1 - width), last * (1 + width)
    if not (at(low) < 0 and at(high) > 0):
        raise OutOfReach("rho is too flat in the load for this precision")
    return balls.union(balls.number(low), balls.number(high))
