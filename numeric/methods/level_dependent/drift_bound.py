"""A proved bound on the levels above a cut.

Let V = z^t v(phase) at t = n - cut >= 1, and 0 below. If each jump from there lowers V by at least
z^t / 2 on average, then what V loses above the cut cannot exceed what the moves up from the cut
add to it. With q the rate of leaving a state,

    sum over n > cut of x_n q z^t   <=   2 z (x_cut A0(cut) v).

Floats propose z and v. The drift is a rational function of t, and its sign is proved for all t.
"""

import math
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np

from qbdlab.numeric.arithmetic.base import Ball, BallArray
from qbdlab.numeric.methods.level_dependent.tail import Tail
from qbdlab.symbolic.aliases import Floats

# z - 1, from the best bound down to a decay so slow that no cut within the limit would do.
_RISES = tuple(Fraction(1, 2**k) for k in (1, 4, 7, 11, 16))
# log2 of the levels at which a proposal is screened, over the cut. The last stands for the limit.
_SCREEN = np.array([*np.arange(0, 12, 0.25), 16, 24, 32, 64, 4096])
_POLICY_STEPS = 12  # policy iteration settles in two or three
_CLOSE_ENOUGH = 0.125  # of the 1 by which a proposal lowers V, where the proof needs a half


class DriftBounds:
    """Finds the bound for any cut from level K on. Call it with the balls' precision set."""

    def __init__(self, tail: Tail) -> None:
        self.tail = tail

    def above(self, cut: int) -> "DriftBound | None":
        """None if no z^n v was found that falls at all levels above this cut."""
        chances = self._chances(cut + 1)
        for rise in _RISES:
            heights = self._proposal(chances * float(1 + rise) ** self.tail.steps)
            if heights is not None:
                bound = DriftBound(self.tail, cut, 1 + rise, heights)
                if bound.is_proved():
                    return bound
        return None

    @cached_property
    def _logarithms(self) -> list[list[Floats]]:
        """Of the coefficients in n - K, the lowest power first."""
        log2 = self.tail.balls.log2
        polynomials = self.tail.polynomials(self.tail.chain.layout.repeating_level)
        return [[np.array([log2(k) for k in part[::-1]]) for part in each] for each in polynomials]

    def _chances(self, level: int) -> Floats:
        """Each move's chance to be the next jump from its phase, at each screened level."""
        tail, top = self.tail, self.tail.chain.layout.repeating_level
        distance = _SCREEN + np.log2(level - top * np.exp2(-_SCREEN))  # log2 of n - K

        def size(part: Floats) -> Floats:
            terms = part + np.outer(distance, np.arange(len(part)))
            return np.asarray(np.logaddexp2.reduce(terms, axis=1))

        rates = np.array([size(over) - size(under) for over, under in self._logarithms])[tail.which]
        totals = np.full((len(tail.phases), len(_SCREEN)), -np.inf)
        np.logaddexp2.at(totals, tail.rows, rates)
        return np.asarray(np.exp2(rates - totals[tail.rows]).T)

    def _proposal(self, weights: Floats) -> Floats | None:
        """The least v with v >= 1 + (weights at any screened level) v, by policy iteration."""
        tail, order = self.tail, len(self.tail.phases)
        worst = np.full(order, len(weights) - 1)
        for _ in range(_POLICY_STEPS):
            system = np.eye(order)
            chosen = weights[worst[tail.rows], np.arange(len(tail.rows))]
            np.subtract.at(system, (tail.rows, tail.cols), chosen)
            try:
                heights = np.linalg.solve(system, np.ones(order)).astype(np.float64)
            except np.linalg.LinAlgError:
                return None
            if not (np.isfinite(heights).all() and (heights > 0).all()):
                return None
            after = np.array(
                [np.bincount(tail.rows, k * heights[tail.cols], order) for k in weights]
            )
            if (1 + after.max(axis=0) - heights <= _CLOSE_ENOUGH).all():
                return heights
            worst = after.argmax(axis=0)
        return None


class DriftBound:
    def __init__(self, tail: Tail, cut: int, z: Fraction, heights: Floats) -> None:
        self._tail, self._cut, self._z = tail, cut, tail.balls.number(z)
        self._heights = tail.rates.arithmetic.array(heights.tolist())

    def is_proved(self) -> bool:
        """Whether, in each phase, the loss of V beyond z^t q / 2 has no negative coefficient."""
        tail, z, v = self._tail, self._z, self._heights
        polynomials = tail.polynomials(self._cut + 1)
        scales = tail.rates.arithmetic.array([1 / z, 1, z])[tail.steps + 1]
        losses = 2 * (v[tail.rows] - scales * v[tail.cols]) - 1
        numerators: list[dict[int, BallArray]] = [{} for _ in tail.phases]
        denominators = {}
        for row, which, loss in zip(tail.rows, tail.which, losses, strict=True):
            over, under = polynomials[which]
            denominators[id(under)] = under
            known, term = numerators[row].get(id(under)), over * np.array(loss, dtype=object)
            numerators[row][id(under)] = term if known is None else np.polyadd(known, term)
        for parts in numerators:
            cleared = (
                reduce(np.convolve, (denominators[k] for k in parts if k != own), part)
                for own, part in parts.items()
            )
            if not all(each >= 0 for each in reduce(np.polyadd, cleared)):
                return False
        return True

    def sums(self, at_cut: BallArray, degree: int) -> list[BallArray]:
        """For each d <= degree, a bound on the sum of C(n - cut, d) x_n over n > cut, by phase.

        It also holds with x_n weighted by any rate at level n over that rate at the cut. `at_cut`
        is x_cut. Both have the tail's phases.
        """
        tail, z, arithmetic = self._tail, self._z, self._tail.rates.arithmetic
        polynomials = tail.polynomials(self._cut)
        rates = arithmetic.array([over[-1] / under[-1] for over, under in polynomials])[tail.which]
        leaving = arithmetic.accumulate(rates, tail.rows, len(tail.phases))
        added = at_cut[tail.rows] * rates * self._heights[tail.cols]
        budget = 2 * z * sum(added[tail.steps == 1])
        # From the cut to t levels above, no rate changes by a factor of more than stretch(t).
        parts = [
            part[::-1] / np.array(part[-1], dtype=object) for each in polynomials for part in each
        ]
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

        return [np.array(budget * peak(d), dtype=object) / leaving for d in range(degree + 1)]
