"""The sum of q(t) z^t x R^t over t >= 0, in balls.

For a polynomial q it has a closed form: with B = z R, the sum of C(t, d) B^t is B^d (I - B)^-(d+1).

Any other q is summed over spans of levels. On each span q is replaced by its Taylor polynomial,
with a bound on the error, so only the moments of x B^t over the span are needed. Those of the next
span follow by one product. The spans double as the poles of q recede, so the work grows with the
logarithm of the queue's length.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.base import Arithmetic, Ball, BallArray, Matrix, OutOfReach
from qbdlab.numeric.methods.occupation import Trapped, among, occupation_times
from qbdlab.numeric.methods.series.summands import Summand, newton
from qbdlab.symbolic import limits
from qbdlab.symbolic.algorithms.graphs import reachable
from qbdlab.symbolic.compiling.polynomials import shifted
from qbdlab.symbolic.work import MILLION, spend

_SPAN_BITS = 3  # the nearest pole is 2^3 spans away, so each Taylor term gains as many bits
_SINGLE_LEVELS = 4  # for each Taylor term, that are summed one by one before spans pay
_HOPELESS_BITS = 8
_USUAL_ORDER = 100  # of a product whose time is taken for that of its multiplications
_EDGE = "the sum is too near to diverging"


def geometric_sums(
    arithmetic: Arithmetic, first: BallArray, R: BallArray, summands: Sequence[Summand]
) -> Iterator[Ball]:
    """Parts that add up to the sum, where the row `first` is x."""
    start, step = arithmetic.matrix(first[None, :]), arithmetic.matrix(R)
    sources, targets = np.nonzero(arithmetic.nonzero(step))
    met = reachable(sources, targets, arithmetic.nonzero(start)[0])
    for ratio in dict.fromkeys(each.ratio for each in summands):
        alike = [each for each in summands if each.ratio == ratio]
        paying = np.isin(np.arange(len(met)), [k for each in alike for k in each.phases])
        # The sum may converge only because the other phases are left out.
        kept = np.flatnonzero(met & reachable(targets, sources, paying))
        if len(kept):
            counts = np.array([np.bincount(k.phases, minlength=len(met))[kept] for k in alike])
            yield from _Series(arithmetic, start[:, kept], among(step, kept), alike, counts).parts()


class _Series:
    """For summands with one z. `counts` has a row for each: how often it is paid in each phase."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        start: Matrix,
        R: Matrix,
        summands: Sequence[Summand],
        counts: BallArray,
    ) -> None:
        self._arithmetic, self._balls, self._start = arithmetic, arithmetic.balls, start
        self._summands, self._counts = summands, arithmetic.matrix(counts.T)
        self._R, self._z = R, summands[0].z
        self._degree = max(each.degree for each in summands)
        self._terms = arithmetic.tolerance_bits // _SPAN_BITS + self._degree + 1

    def parts(self) -> Iterator[Ball]:
        if any(len(each.denominator) > 1 for each in self._summands):
            yield from self._by_spans()
            return
        sums = self._paid(self._binomial_sums(self._z))
        for summand, column in zip(self._summands, sums, strict=True):
            yield from (a * b for a, b in zip(newton(summand.numerator), column, strict=False))

    def _paid(self, rows: Matrix) -> BallArray:
        """For each summand, the sum of each row over its phases."""
        return self._arithmetic.enclose(rows @ self._counts, 0).T

    def _times(self, factor: Ball) -> Matrix:
        scaled: Matrix = self._R * self._arithmetic.row([factor])
        return scaled

    def _inverse(self, step: Matrix) -> Matrix:
        """(I - step)^-1."""
        arithmetic, order = self._arithmetic, step.shape[0]
        spend(MILLION * arithmetic.seconds(order))
        try:
            exits = arithmetic.ones(order) - arithmetic.row_sums(step)
            inverse: Matrix = occupation_times(arithmetic, step, exits)
        except Trapped:
            raise OutOfReach(_EDGE) from None
        return inverse

    def _binomial_sums(self, z: Ball) -> Matrix:
        """Row d is the sum of C(t, d) z^t x R^t."""
        arithmetic, step = self._arithmetic, self._times(z)
        inverse = self._inverse(step)
        if not abs(z) <= 1:  # a positive v with (I - |z| R) v = e shows that the sum converges
            absolute = inverse if z > 0 else self._inverse(self._times(abs(z)))
            if not (arithmetic.enclose(arithmetic.row_sums(absolute), 0) > 0).all():
                raise OutOfReach(_EDGE)
        rows = [self._start @ inverse]
        for _ in range(self._degree):
            rows.append(rows[-1] @ step @ inverse)
        sums: Matrix = arithmetic.join([[row] for row in rows])
        return sums

    def _by_spans(self) -> Iterator[Ball]:
        """The span begins at t = `first`, and s = (t - first) / length runs from 0 to 1 in it."""
        arithmetic, balls, z = self._arithmetic, self._balls, self._z
        first, length, size = 0, 1, balls.number(0)
        # Over the span, sums of s^d x B^t and of |x B^t|. From it on, of C(t - first, d) |x B^t|.
        moments, mass, beyond = self._start, self._start, self._binomial_sums(abs(z))
        power, absolute = self._times(z), self._times(abs(z))  # of B^length
        self._require_affordable(beyond)
        while True:
            progress.report("levels of a series", first.bit_length())
            if (rest := self._rest(first, beyond)) is not None and (
                rest <= size / 2**arithmetic.tolerance_bits
            ):
                yield balls.widened(balls.number(0), rest)
                return
            if self._may_double(first, length):
                moments = self._doubled(moments, power)
                mass, length = mass + mass @ absolute, 2 * length
                power = absolute = absolute @ absolute
                spend(MILLION * self._doubling_seconds)
            for part in self._on_span(first, length, moments, mass):
                size += abs(balls.from_raw(balls.middle(part)))
                yield part
            moments, mass, beyond = moments @ power, mass @ absolute, beyond @ absolute
            first += length

    def _rest(self, first: int, beyond: Matrix) -> Ball | None:
        """A bound on all that is left. None while a pole may lie ahead."""
        if any(first < each.past_poles for each in self._summands):
            return None
        rest = self._balls.number(0)
        for summand, column in zip(self._summands, self._paid(beyond), strict=True):
            rest += sum(a * b for a, b in zip(summand.majorant(first), column, strict=False))
        if not self._balls.has_bits(self._total(beyond), _HOPELESS_BITS):
            raise OutOfReach("the queue is too long to sum over at the precisions allowed")
        return rest

    def _total(self, rows: Matrix) -> Ball:
        total: Ball = self._arithmetic.enclose(self._arithmetic.row_sums(rows[:1]), 0)[0, 0]
        return total

    @cached_property
    def _doubling_seconds(self) -> float:
        order, terms = self._R.shape[0], self._terms
        products = order**3 + 2**_SPAN_BITS * terms * order**2 + terms**2 * order
        return float(self._arithmetic.seconds(_USUAL_ORDER) * products / _USUAL_ORDER**3)

    def _require_affordable(self, beyond: Matrix) -> None:
        levels = self._balls.log2(self._total(beyond) / self._total(self._start))
        if (seconds := levels * self._doubling_seconds) > limits.WORK_SECONDS:
            raise OutOfReach(
                f"a rational function of so long a queue would take about {seconds:.0f} s to sum, "
                f"past the limit of {limits.WORK_SECONDS}"
            )

    def _may_double(self, first: int, length: int) -> bool:
        """Whether the poles would still be far enough from a span that is twice as long."""
        if first < max(_SINGLE_LEVELS * self._terms, *(k.past_poles for k in self._summands)):
            return False
        reach = 2 * length << _SPAN_BITS
        return all(
            shifted(each.denominator, first + reach)[-1] <= 2 * shifted(each.denominator, first)[-1]
            for each in self._summands
        )

    @cached_property
    def _halving(self) -> tuple[Matrix, Matrix]:
        """The coefficients of (s / 2)^d, as a column, and those of ((1 + s) / 2)^d."""
        arithmetic, degrees = self._arithmetic, range(self._terms)
        pascal = [[arithmetic.row([math.comb(d, k) for k in degrees])] for d in degrees]
        halves = arithmetic.row([Fraction(1, 2**d) for d in degrees]).T
        return halves, arithmetic.join(pascal) * halves

    def _doubled(self, moments: Matrix, power: Matrix) -> Matrix:
        arithmetic, (rows, order) = self._arithmetic, moments.shape
        if rows < self._terms:  # in a span of one level, s is 0
            moments = arithmetic.join([[moments], [arithmetic.zeros(self._terms - 1, order)]])
        first_half, second_half = self._halving
        return moments * first_half + second_half @ (moments @ power)

    def _on_span(self, first: int, length: int, moments: Matrix, mass: Matrix) -> Iterator[Ball]:
        count = moments.shape[0]
        columns = zip(self._summands, self._paid(moments), self._paid(mass), strict=True)
        for summand, column, (weight,) in columns:
            top, bottom = (
                [k * length**d for d, k in enumerate(reversed(shifted(part, first)))]
                for part in (summand.numerator, summand.denominator)
            )
            spend(self._arithmetic.steps * count * (len(bottom) + self._R.shape[0]))
            # Long division leaves top = taylor * bottom + s^count * left, and bottom only grows.
            left, total = top + [self._balls.number(0)] * (count + len(bottom)), 0 * weight
            for d in range(count):
                coefficient = left[d] / bottom[0]
                total += coefficient * column[d]
                for k in range(1, len(bottom)):
                    left[d + k] -= coefficient * bottom[k]
            error = sum(map(abs, left[count:])) / bottom[0] * weight
            yield total if length == 1 else self._balls.widened(total, error)
