"""G to many digits, by correcting the G of floats, with a proof of its error.

Each correction gains about 12 digits, and costs one product in balls where a step of cyclic
reduction costs eight. Let X >= 0 have row sums 1, and let

    E = A2 + A1 X + A0 X^2,    N = -(A1 + A0 X)^-1,    B = N A0.

X + D solves G's equation if D = T(N E + B D^2), where T(Y) is the sum of B^k Y X^k over k >= 0.
Floats compute the correction T(N E). They also bound T, which needs no subtraction: suppose that,
entry by entry,

    N |E| <= eta X,    B X^2 <= beta X,    |T(Y)| <= kappa X  if |Y| <= X and Y e = 0.

If w = 2 kappa eta <= 1 and 2 kappa beta w <= 1, the equation maps the D with |D| <= w X and D e = 0
to themselves, so by Brouwer's theorem one of them solves it. That X + D is stochastic and at least
the minimal solution G. In a stable chain G is stochastic too, so they are equal.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias, cast

import numpy as np
from flint import arb

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic import conversions
from qbdlab.numeric.arithmetic.ball_matrices import BallMatrix
from qbdlab.numeric.arithmetic.base import Arithmetic, Matrix, OutOfReach
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.numeric.arithmetic.float64 import FLOAT64, ROUNDING
from qbdlab.numeric.arithmetic.wide import WIDE, Wide
from qbdlab.numeric.methods.occupation import Trapped, occupation_times

_Returns: TypeAlias = Callable[[Arithmetic, Matrix, Matrix, Matrix], Matrix]

_FLOATS: tuple[Arithmetic, ...] = FLOAT64, WIDE
_FEWEST_PHASES = 16  # with fewer, or with more bits, cyclic reduction in balls is as quick
_MOST_BITS = 2560
_RANGE_BITS = 500  # a product of two plain floats within it cannot underflow
_MOST_DOUBLINGS = 24  # up to here all the roundings of a bound stay far below a factor 2
_SHRINKING_BITS = 11  # by which the terms of T must fall, from each doubling to the next
_FURTHER_DOUBLINGS = 2  # for a correction, which needs the terms four times as many bits down
_LEAST_GAIN = 12  # bits; a correction that gains fewer has met the rounding of the balls
_USUAL_GAIN = 45
_PROOF_PRODUCTS = 4
_HEADROOM = 128  # bits of a residual's precision beyond the accuracy reached
_LOOSE_BITS = 16  # of the working precision's guard, that the bound may use up


def is_worth_refining(arithmetic: Arithmetic, order: int) -> bool:
    is_flint = arithmetic.balls is FLINT and not arithmetic.is_float
    return is_flint and order >= _FEWEST_PHASES and arithmetic.bits <= _MOST_BITS


def nominal_products(arithmetic: Arithmetic) -> float:
    """The work of a refinement, for planning."""
    return _PROOF_PRODUCTS + arithmetic.bits / _USUAL_GAIN


def _held_by(floats: Arithmetic, matrix: Wide) -> Matrix:
    if floats is WIDE:
        return matrix
    if (abs(matrix.exponents[matrix.mantissas != 0]) > _RANGE_BITS).any():
        raise OutOfReach("a value is near the end of float64's range")
    return WIDE.as_floats(matrix)


def _as_wide(matrix: Matrix) -> Wide:
    return matrix if isinstance(matrix, Wide) else Wide(np.asarray(matrix))


def _log2_ratio(floats: Arithmetic, matrix: Matrix, base: Matrix) -> float:
    """log2 of the least c with |matrix| <= c base."""
    gaps = (floats.log2(matrix) - floats.log2(base))[floats.nonzero(matrix)]
    return math.inf if np.isnan(gaps).any() else float(gaps.max(initial=-np.inf))


class Linearised:
    """T for one X, and the logarithms of kappa and beta. Each is a bit more than was computed."""

    def __init__(self, floats: Arithmetic, X: Matrix, fundamental: Matrix, up: Matrix) -> None:
        self._floats, self._X, self._fundamental = floats, X, fundamental
        times, climb, fall, sums = self._times, self._times(fundamental, up), X, X
        self.beta = 1 + _log2_ratio(floats, times(times(climb, X), X), X)
        self._squares = []
        for _ in progress.counted("powers of G", range(_MOST_DOUBLINGS)):
            self._squares.append((climb, fall))
            sums = sums + times(times(climb, sums), fall)
            climb, fall = times(climb, climb), times(fall, fall)
            following = times(times(climb, sums), self._unmixed(fall))
            if _log2_ratio(floats, following, sums) < -_SHRINKING_BITS:
                break
        else:
            raise OutOfReach("the phases mix too slowly for a correction in floats")
        self.kappa = 2 + _log2_ratio(floats, sums, X)  # the whole series is at most twice this sum
        self._squares.append((climb, fall))
        for _ in range(_FURTHER_DOUBLINGS - 1):
            self._squares.append((climb := climb @ climb, fall := fall @ fall))

    def _times(self, left: Matrix, right: Matrix) -> Matrix:
        """A product in which no term underflows."""
        checked = self._floats.checked
        product: Matrix = checked(left, 2.0**_RANGE_BITS) @ checked(right, 2.0**_RANGE_BITS)
        return product

    def _unmixed(self, power: Matrix) -> Matrix:
        """At least a power of X less each column's least entry, which a Y with Y e = 0 ignores."""
        floats, order = self._floats, power.shape[0]
        error = 2 ** len(self._squares) * 8 * (order + 4) * ROUNDING
        least = power[floats.log2(power).argmin(axis=0)[None, :], np.arange(order)[None, :]]
        above, below = (floats.matrix(np.full((1, 1), 1 + k * error)) for k in (1, -1))
        unmixed: Matrix = power * above - least * below
        return unmixed

    def eta(self, sizes: Wide) -> float:
        """For a residual whose entries are at most `sizes`."""
        scaled, shift = self._scaled(sizes)
        return (
            1 + shift + _log2_ratio(self._floats, self._times(self._fundamental, scaled), self._X)
        )

    def _scaled(self, residual: Wide) -> tuple[Matrix, int]:
        shift = int(residual.exponents.max()) if residual.mantissas.any() else 0
        return _held_by(self._floats, Wide(residual.mantissas, residual.exponents - shift)), shift

    def correction(self, residual: Wide) -> Wide:
        scaled, shift = self._scaled(residual)
        sums = self._fundamental @ scaled
        for climb, fall in self._squares:
            progress.report_again()
            sums = sums + climb @ sums @ fall
        found = _as_wide(sums)
        return Wide(found.mantissas, found.exponents + shift)


class Refinement:
    """For A0, A1 without its diagonal, and A2 of a stable chain, in python-flint's balls."""

    def __init__(self, arithmetic: Arithmetic, *blocks: Matrix) -> None:
        up, local, down = cast(tuple[BallMatrix, ...], blocks)
        self._arithmetic, self._up, self._local, self._down = arithmetic, up, local, down
        outflow = arithmetic.row_sums(up + local + down).entries[:, 0]
        diagonal = np.arange(len(outflow)) * (len(outflow) + 1)
        self._A1 = local + arithmetic.block(-outflow, diagonal, *local.shape)

    def G(self, returns_in_floats: _Returns) -> BallMatrix | None:
        """Balls around G, or None where floats cannot steer the corrections or prove them."""
        blocks = [conversions.midpoints(k.entries) for k in (self._up, self._local, self._down)]
        if any((block.mantissas < 0).any() for block in blocks):
            return None
        for floats in _FLOATS:
            with suppress(OutOfReach, Trapped), np.errstate(all="ignore"):
                up, local, down = (_held_by(floats, block) for block in blocks)
                within = local + returns_in_floats(floats, up, local, down)
                fundamental = occupation_times(floats, within, floats.row_sums(down))
                first = fundamental @ down
                X, residual = self._corrected(
                    _as_wide(first), Linearised(floats, first, fundamental, up)
                )
                return self.enclosure(floats, X, residual)
        return None

    def residual(self, X: BallMatrix) -> BallMatrix:
        residual: BallMatrix = self._down + (self._A1 + self._up @ X) @ X
        return residual

    def _corrected(self, first: Wide, near: Linearised) -> tuple[BallMatrix, BallMatrix]:
        """An X with row sums 1 that is as good as the precision allows, and its residual."""
        arithmetic, entries, reached = self._arithmetic, conversions.exactly(first), 0.0
        for step in range(arithmetic.bits // _LEAST_GAIN):
            progress.report("corrections of G", step)
            bits = min(arithmetic.bits, 64 * ((int(reached) + _HEADROOM) // 64 + min(step, 1)))
            with FLINT.working(bits):
                X = arithmetic.matrix(entries * (1 / entries.sum(axis=1, keepdims=True)))
                residual = self.residual(X)
                rough = conversions.midpoints(residual.entries)
                before, reached = reached, -near.eta(Wide(abs(rough.mantissas), rough.exponents))
                is_done = reached - near.kappa > arithmetic.tolerance_bits + 2
                if is_done or reached < before + _LEAST_GAIN:
                    break
                entries = X.entries + conversions.exactly(near.correction(rough))
                entries = np.frompyfunc(arb.mid, 1, 1)(entries)
        return X, residual if bits == arithmetic.bits else self.residual(X)

    def enclosure(self, floats: Arithmetic, X: BallMatrix, residual: BallMatrix) -> BallMatrix:
        """Balls around G, from balls around any X with row sums 1. May raise `OutOfReach`."""
        arithmetic = self._arithmetic
        if (conversions.midpoints(X.entries).mantissas < 0).any():
            raise OutOfReach("a correction has overshot")
        falling = arithmetic.row_sums(self._down)
        fundamental = occupation_times(arithmetic, self._local + self._up @ X, falling)
        sizes = (
            _held_by(floats, conversions.magnitudes(k.entries)) for k in (X, fundamental, self._up)
        )
        bounds = Linearised(floats, *sizes)
        w = 1 + bounds.kappa + bounds.eta(conversions.magnitudes(residual.entries))
        if not w <= min(_LOOSE_BITS - arithmetic.tolerance_bits, -1 - bounds.kappa - bounds.beta):
            raise OutOfReach("the error bounds have grown too wide")
        radius = arb((1, math.ceil(max(w, -arithmetic.bits))))
        around_one: BallMatrix = arithmetic.row([FLINT.widened(arb(1), radius)])
        return X * around_one
