"""A proof that the mean of z^n times a rational function is infinite, for some z > 1.

Take the phases that recur at high levels and lead to those where the amount is paid. As the level
grows, each is left only by its fastest-growing rates. Let W hold the probabilities of those jumps,
each times z to its change of level. If W has an eigenvalue above 1, with the vector v >= 0, then
V = z^n v does not fall on average at high levels, nor does it for a slightly smaller z. So for a
large c, max(V - c, 0) falls in no state and rises in some, and cannot have a finite mean. Rates and
amounts are rational in n, so their factors do not outweigh the difference in z.

Where the blocks repeat, the eigenvalue 1 means that the probabilities fall exactly as z^-n.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat

from qbdlab.numeric.arithmetic.digits import as_fraction, as_mpf
from qbdlab.numeric.methods.level_dependent.tail import Tail
from qbdlab.numeric.methods.rates import Rates
from qbdlab.numeric.methods.series.summands import Summand, in_balls
from qbdlab.symbolic.algorithms.graphs import reachable
from qbdlab.symbolic.aliases import Expr, Mask
from qbdlab.symbolic.compiling.reach import return_pattern
from qbdlab.symbolic.work import spend

_EXACT_SOLVE_SPEED = 50  # multiplications in one step of work


def _met_at_high_levels(rates: Rates, at_first: Mask) -> Mask:
    """The phases that recur at level K or above, from those that do at K."""
    layout = rates.layout
    moves = layout.repeating_moves
    moves = moves[rates.nonzero[moves] & (layout.steps[moves] >= 0)]
    leaves, returns = np.nonzero(return_pattern(layout, rates.nonzero))
    sources, targets = np.append(layout.rows[moves], leaves), np.append(layout.cols[moves], returns)
    return reachable(sources, targets, at_first)


class Growth:
    """Amounts against the fall of the probabilities. The phases `at_first` recur at level K."""

    def __init__(self, rates: Rates, at_first: Mask) -> None:
        self._rates, self._tail = rates, Tail(rates, np.arange(len(at_first)))
        self.met = _met_at_high_levels(rates, at_first)
        self._leading = [_ends(rates, top[0] / bottom[0]) for top, bottom in self._tail.quotients]

    def diverges(self, amount: Sequence[Summand]) -> bool:
        """Whether that is proved for the size of an amount, by its fastest-growing term."""
        for summand in amount:
            others = (abs(each.z) for each in amount if each is not summand)
            if abs(summand.z) > 1 and all(abs(summand.z) > each for each in others):
                # 1 / n is the fastest fall whose sum is still infinite.
                is_slow = summand.degree + 2 >= len(summand.denominator)
                at_one_too = is_slow and not self._rates.chain.is_level_dependent
                margin = fmpq(0 if at_one_too else 1, 2**self._rates.arithmetic.bits)
                z = min(map(abs, _ends(self._rates, summand.ratio)))
                is_there = abs(summand.numerator[0]) > 0
                return is_there and self._reaches_one(summand, z, self._leading, margin)
        return False

    def may_diverge(self, summand: Summand) -> bool:
        """Where the blocks repeat: whether the eigenvalue may be 1 or more."""
        z = max(map(abs, _ends(self._rates, summand.ratio)))
        return z > 1 and self._reaches_one(summand, z, [k[::-1] for k in self._leading], fmpq(0))

    def _reaches_one(
        self, summand: Summand, z: fmpq, rates: Sequence[list[fmpq]], margin: fmpq
    ) -> bool:
        """Whether W has an eigenvalue of 1 + margin or more.

        Of the two ends of each rate, the first is taken for its move, and the second for the total.
        """
        tail, paying = self._tail, np.isin(np.arange(len(self.met)), summand.phases)
        kept = np.flatnonzero(self.met & reachable(tail.cols, tail.rows, self.met & paying))
        place = {phase: k for k, phase in enumerate(kept.tolist())}
        spend(len(kept) ** 3 / _EXACT_SOLVE_SPEED)
        system = fmpq_mat(len(kept), len(kept))  # I - W, with each row times its rate of jumps
        for move in tail.fastest.tolist():
            row, col = place.get(int(tail.rows[move])), place.get(int(tail.cols[move]))
            moving, leaving = rates[tail.which[move]]
            if row is not None:
                system[row, row] += leaving * (1 + margin)
                if col is not None:
                    system[row, col] -= moving * z ** int(tail.steps[move])
        try:
            solution = system.solve(fmpq_mat(len(kept), 1, [1] * len(kept)))
        except ZeroDivisionError:
            return True
        return any(each <= 0 for each in solution.entries())


def _ends(rates: Rates, number: Expr) -> list[fmpq]:
    """Rational numbers below and above, which are the number itself if it is rational."""
    if number.is_Rational:
        ends = [Fraction(number.p, number.q)] * 2
    else:
        ends = [
            as_fraction(as_mpf(k)) for k in rates.arithmetic.balls.ends(in_balls(rates, number))
        ]
    return [fmpq(each.numerator, each.denominator) for each in ends]
