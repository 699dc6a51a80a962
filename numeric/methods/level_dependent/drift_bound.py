"""A proved bound on the levels above a truncation level N, from a Foster-Lyapunov function.

Let V = z^t v at t = n - N >= 1, and 0 below. Suppose that V falls at a rate of at least z^t L in
each state above N. In stationarity, what it loses there cannot exceed what the moves up from level
N add to it (Glynn and Zeevi, "Bounding stationary expectations of Markov processes", 2008):

    sum over n > N of x_n L z^t   <=   z (x_N A0(N) v).
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from qbdlab.numeric.arithmetic.base import Ball, BallArray
from qbdlab.numeric.methods.level_dependent.tail import Tail

RISES = tuple(Fraction(1, 2**k) for k in (1, 4, 7, 11, 16))
"""z - 1, from the best bound down to a decay too slow for any truncation within the limit."""


@dataclass(frozen=True)
class DriftBound:
    tail: Tail
    truncation: int
    z: Ball
    v: BallArray  # at level N + 1
    losses: BallArray  # L, at level N
    # Polynomials in t. L falls no faster than one of them, or a rate's denominator, grows.
    denominators: Sequence[BallArray]
    ceiling: Ball  # of v, in all phases and at all levels above N

    def sums(
        self, last_row: BallArray, degree: int, growth: Fraction = Fraction(1)
    ) -> list[BallArray]:
        """For each d <= degree, a bound on the sum of C(t, d) growth^t x_n over n > N, by phase.

        It also holds with x_n weighted by any rate at level n over that rate at level N.
        `last_row` is x_N. Both have the tail's phases.
        """
        tail = self.tail
        added = last_row[tail.rows] * tail.at(self.truncation) * self.v[tail.cols]
        return self._within(self.z * sum(added[tail.steps == 1]), degree, growth)

    def descents(self, moment: Callable[[int], Ball], degree: int) -> list[BallArray]:
        """As `sums`, for the time until level N of a mass whose moments in t are at most these.

        V, shifted up by j - 1 levels, gives the descent from t = j to j - 1 a budget of z v. There
        a polynomial of degree D with no negative coefficient is at most j^D times its shifted self.
        """
        power = degree + len(self._squared_stretch)  # D + 1, for there are t descents
        return self._within(self.z * self.ceiling * moment(power), degree)

    @cached_property
    def _squared_stretch(self) -> BallArray:
        tail, arithmetic = self.tail, self.tail.rates.arithmetic
        # Over t levels, no rate grows and no loss falls by a factor of more than stretch(t).
        polynomials = itertools.chain(self.denominators, *tail.polynomials(self.truncation))
        parts = [part[::-1] / np.array(part[-1], dtype=object) for part in polynomials]
        stretch = arithmetic.array(
            [
                tail.balls.greatest([part[power] for part in parts if power < len(part)])
                for power in range(max(map(len, parts)))
            ]
        )
        return np.convolve(stretch, stretch)

    def _within(self, budget: Ball, degree: int, growth: Fraction = Fraction(1)) -> list[BallArray]:
        tail, z = self.tail, self.z
        squared, span = self._squared_stretch, z / (z - tail.balls.number(growth))

        def peak(d: int) -> Ball:
            """Of C(t, d) stretch(t)^2 / y^t for y = z / growth, since t^k / y^t <= k! span^k."""
            terms = (each * math.perm(k + d, k) * span ** (k + d) for k, each in enumerate(squared))
            return sum(terms, tail.balls.number(0))

        return [np.array(budget * peak(d), dtype=object) / self.losses for d in range(degree + 1)]


class LyapunovSearch(ABC):
    """A family of Foster-Lyapunov functions, searched for any truncation from level K on."""

    def __init__(self, tail: Tail) -> None:
        self.tail = tail

    @abstractmethod
    def above(self, truncation: int, growth: Fraction = Fraction(1)) -> DriftBound | None:
        """None if no V with z > growth was found that falls above this level.

        Call it with the precision set.
        """
