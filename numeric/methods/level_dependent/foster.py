"""Stability of a level-dependent QBD, by Foster's criterion on the leading terms of the rates.

As the level grows, each phase is left only by its fastest-growing rates. That gives a limit chain
of the phases. If the level falls on average in each of its closed classes, some z^n v with z > 1
falls at all high levels, and the chain is stable (Foster, Ann. Math. Statist. 24, 1953). If it
rises in all the classes of a closed set of phases, the same holds with z < 1, and the chain
escapes. Where the limit chain shows neither, v is allowed to depend on the level.
"""

from fractions import Fraction

import numpy as np
import sympy
from flint import fmpq, fmpq_mat

from qbdlab.numeric.methods.level_dependent.drift_bound import LyapunovSearch
from qbdlab.numeric.methods.level_dependent.geometric_lyapunov import GeometricLyapunov
from qbdlab.numeric.methods.level_dependent.rational_lyapunov import RationalLyapunov, escapes
from qbdlab.numeric.methods.level_dependent.tail import Tail, quotient_of
from qbdlab.symbolic import AccuracyError, UnstableError
from qbdlab.symbolic.algorithms.graphs import closed_classes
from qbdlab.symbolic.algorithms.gth import phase_graph, scalar_weights
from qbdlab.symbolic.aliases import Expr, Integers
from qbdlab.symbolic.work import spend

_EXACT_SOLVE_SPEED = 50  # multiplications in one step of work
_BITS = 1024  # for a drift with irrational rates. One that is still not told from 0 is refused.


def lyapunov_if_stable(tail: Tail) -> LyapunovSearch:
    """Raises `UnstableError`, or `AccuracyError` where the algebra decides nothing."""
    if not len(tail.phases):
        return GeometricLyapunov(tail)
    with tail.balls.working(_BITS):
        limit = _LimitChain(tail)
        signs = {int(phases[0]): limit.drift_sign(phases) for phases in limit.classes}
    doubtful = [row for row, sign in signs.items() if sign != -1]
    if not doubtful:
        return GeometricLyapunov(tail)
    classes = closed_classes(len(tail.phases), tail.rows, tail.cols)
    for closed in classes:
        inside = {row: sign for row, sign in signs.items() if row in closed}
        place = tail.phase_text(min(inside))
        if not (tail.steps[np.isin(tail.rows, closed)] == -1).any():
            raise UnstableError(f"unstable: at high levels{place}, the level never falls again.")
        if set(inside.values()) == {1}:
            raise _outweighed(place)
        if set(inside.values()) == {0} and limit.never_drifts_down(closed, list(inside)):
            raise UnstableError(
                f"unstable: at high levels{place}, the moves down at most balance the moves up."
            )
    if any((varying := RationalLyapunov(tail)).functions()):
        return varying
    for closed in classes:
        if escapes(tail, closed):
            raise _outweighed(tail.phase_text(closed[0]))
    raise AccuracyError(
        f"stability is undecided: at high levels{tail.phase_text(doubtful[0])}, the rates are "
        "not shown to push the level down. If there is a stationary distribution, its tail has "
        "no geometric bound that qbdlab can prove, so no digit can be guaranteed. To solve a "
        "finite version of the model, end the levels with `where`."
    )


def _outweighed(place: str) -> UnstableError:
    return UnstableError(
        f"unstable: at high enough levels{place}, the moves up outweigh the moves down."
    )


class _LimitChain:
    def __init__(self, tail: Tail) -> None:
        self._tail, self._moves = tail, tail.fastest
        leading = [top[0] / bottom[0] for top, bottom in tail.quotients]
        self._is_rational = all(each.is_Rational for each in leading)
        numbers = (
            [Fraction(k.p, k.q) for k in leading] if self._is_rational else tail.in_balls(leading)
        )
        self._rates = [numbers[each] for each in tail.which[self._moves]]
        self._graph, self.classes = phase_graph(
            len(tail.phases), tail.rows[self._moves], tail.cols[self._moves], self._rates
        )

    def drift_sign(self, phases: Integers) -> int | None:
        """Of the mean change of the level in a closed class. None if it cannot be told."""
        tail = self._tail
        weights = scalar_weights(self._graph, int(phases[0]), 1)
        rows, steps = tail.rows[self._moves].tolist(), tail.steps[self._moves].tolist()
        moves = zip(rows, steps, self._rates, strict=True)
        drift = sum(weights[row] * rate * step for row, step, rate in moves if row in weights)
        if drift == 0:
            return 0
        if drift < 0:
            return -1
        return 1 if drift > 0 else None

    def never_drifts_down(self, closed: Integers, roots: list[int]) -> bool:
        """Whether some n + w(phase) has no downward drift, and changes at a rate of at most C n.

        The stationary flow across each value of n + w would then be at least a constant. So its
        probability would be at least a constant over n, and those have no finite sum.
        """
        if not self._is_rational:
            return False
        tail, offsets = self._tail, self._offsets(closed, roots)
        drifts = dict.fromkeys(offsets, sympy.S.Zero)
        for move in np.flatnonzero(np.isin(tail.rows, closed)):
            row, col = int(tail.rows[move]), int(tail.cols[move])
            change = int(tail.steps[move]) + offsets[col] - offsets[row]
            if change != 0 and tail.degrees[move] > 1:
                return False
            drifts[row] += change * tail.formulas[tail.which[move]]
        level = tail.chain.compiled.level
        return all(quotient_of(each, level).numerator[0] >= 0 for each in drifts.values())

    def _offsets(self, closed: Integers, roots: list[int]) -> dict[int, Expr]:
        """The w that is 0 at `roots`, and gives n + w no drift in the limit chain."""
        tail, place = self._tail, {row: k for k, row in enumerate(closed.tolist())}
        system, right = fmpq_mat(len(place), len(place)), fmpq_mat(len(place), 1)
        for root in roots:
            system[place[root], place[root]] = 1
        for move, leading in zip(self._moves, self._rates, strict=True):
            row, col = int(tail.rows[move]), int(tail.cols[move])
            if row in place and row not in roots:
                rate = fmpq(leading.numerator, leading.denominator)
                system[place[row], place[row]] += rate
                system[place[row], place[col]] -= rate
                right[place[row], 0] += rate * int(tail.steps[move])
        spend(len(place) ** 3 / _EXACT_SOLVE_SPEED)
        solved = system.solve(right).entries()
        return {
            row: sympy.Rational(int(k.p), int(k.q)) for row, k in zip(place, solved, strict=True)
        }
