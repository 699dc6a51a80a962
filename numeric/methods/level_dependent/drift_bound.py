"""A proved bound on the levels above a cut.

Let V = z^t v at t = n - cut >= 1, and 0 below. If V falls at a rate of at least z^t L in each state
up there, then what it loses above the cut cannot exceed what the moves up from the cut add to it:

    sum over n > cut of x_n L z^t   <=   z (x_cut A0(cut) v).
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qbdlab.numeric.arithmetic.base import Ball, BallArray
from qbdlab.numeric.methods.level_dependent.tail import Tail

RISES = tuple(Fraction(1, 2**k) for k in (1, 4, 7, 11, 16))
"""z - 1, from the best bound down to a decay so slow that no cut within the limit would do."""


@dataclass(frozen=True)
class DriftBound:
    tail: Tail
    cut: int
    z: Ball
    heights: BallArray  # v, just above the cut
    losses: BallArray  # L, at the cut
    denominators: Sequence[
        BallArray
    ]  # in t: L falls no faster than one of them, or a rate's, grows

    def sums(self, at_cut: BallArray, degree: int) -> list[BallArray]:
        """For each d <= degree, a bound on the sum of C(n - cut, d) x_n over n > cut, by phase.

        It also holds with x_n weighted by any rate at level n over that rate at the cut. `at_cut`
        is x_cut. Both have the tail's phases.
        """
        tail, z, arithmetic = self.tail, self.z, self.tail.rates.arithmetic
        added = at_cut[tail.rows] * tail.at(self.cut) * self.heights[tail.cols]
        budget = z * sum(added[tail.steps == 1])
        # Over t levels, no rate grows and no loss falls by a factor of more than stretch(t).
        polynomials = itertools.chain(self.denominators, *tail.polynomials(self.cut))
        parts = [part[::-1] / np.array(part[-1], dtype=object) for part in polynomials]
        stretch = arithmetic.array(
            [
                tail.balls.greatest([part[power] for part in parts if power < len(part)])
                for power in range(max(map(len, parts)))
            ]
        )
        squared, span = np.convolve(stretch, stretch), z / (z - 1)

        def peak(d: int) -> Ball:
            """Of C(t, d) stretch(t)^2 / z^t, since t^k / z^t <= k! / (log z)^k <= k! span^k."""
            terms = (each * math.perm(k + d, k) * span ** (k + d) for k, each in enumerate(squared))
            return sum(terms, tail.balls.number(0))

        return [np.array(budget * peak(d), dtype=object) / self.losses for d in range(degree + 1)]


class DriftBounds(ABC):
    """A way to find the bound for any cut from level K on."""

    def __init__(self, tail: Tail) -> None:
        self.tail = tail

    @abstractmethod
    def above(self, cut: int) -> DriftBound | None:
        """None if no V was found that falls above this cut. Call it with the precision set."""
