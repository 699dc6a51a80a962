"""Poisson's equation for rows, w Q = -s, on finitely many levels.

The chain is killed at some rate in one state, the root. With F its fundamental matrix, w = s F. If
s sums to 0, as x Q' does, nothing is killed on balance, and w Q = -s holds in every state. A root
that is seldom visited would make s F cancel, so the levels are censored from both ends towards it.
"""

from fractions import Fraction

import numpy as np

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.base import BallArray, Matrix
from qbdlab.numeric.methods.level_dependent.courtois_semal import Recentring
from qbdlab.numeric.methods.levels import Levels
from qbdlab.numeric.methods.occupation import occupation_times
from qbdlab.symbolic.work import MILLION, spend

_LEVEL_STEPS = 60  # Python's work for each level in one pass
_LEVEL_PRODUCTS = 4


class KilledLevels:
    """`x` is the distribution, or its first part. From the top level the chain leaves upwards:
    at the rates `returns` it comes back, or at the rates `escapes` it is killed too."""

    def __init__(
        self,
        levels: Levels,
        x: BallArray,
        returns: Matrix | None = None,
        escapes: Matrix | None = None,
    ) -> None:
        self._levels, arithmetic = levels, levels.arithmetic
        balls, starts = arithmetic.balls, levels.rates.layout.starts
        span = range(levels.low, levels.top + 1)
        self.states = {level: starts[level] + levels.kept(level) for level in span}
        root = int(arithmetic.log2(arithmetic.matrix(x[None, :])).argmax())
        self._middle = middle = int(np.searchsorted(starts, root, "right")) - 1
        within = {level: levels.block(level, 0) for level in span}
        exits = {level: arithmetic.zeros(len(self.states[level]), 1) for level in span}
        if returns is not None:
            within[levels.top] += returns
        if escapes is not None:
            exits[levels.top] = escapes
        # Any rate would do. A fast one keeps the chain from passing the root many times.
        fastest = max(map(balls.log2, levels.rates.moves[levels.rates.layout.sources == root]))
        rate = arithmetic.row([Fraction(2) ** int(np.nan_to_num(fastest, neginf=0))])
        exits[middle] += arithmetic.matrix(self.states[middle][:, None] == root) * rate

        order = [(k, 1) for k in span if k < middle] + [(k, -1) for k in span[::-1] if k > middle]
        recentred, self._removed = Recentring(arithmetic), []
        for level, step in progress.counted("levels", order, len(order)):
            toward, back = levels.block(level, step), levels.block(level + step, -step)
            spend(_LEVEL_STEPS + MILLION * _LEVEL_PRODUCTS * arithmetic.seconds(toward.shape[0]))
            leaving = exits[level] + arithmetic.row_sums(toward)
            fundamental = occupation_times(arithmetic, within.pop(level), leaving)
            onward = fundamental @ toward
            within[level + step] = recentred(within[level + step] + back @ onward)
            exits[level + step] = recentred(
                exits[level + step] + back @ (fundamental @ exits[level])
            )
            self._removed.append((level, level + step, fundamental, onward, back))
        self._last = occupation_times(arithmetic, within[middle], exits[middle])
        self._error = arithmetic.row([recentred.error(levels.rates.layout.state_count)])

    def times(self, sources: BallArray) -> BallArray:
        """s F, for each row s of `sources`. Both have a column for each declared state."""
        arithmetic = self._levels.arithmetic
        spend(len(self.states) * _LEVEL_STEPS + sources.size * arithmetic.steps)
        entering = {
            level: arithmetic.matrix(sources[:, states]) * self._error
            for level, states in self.states.items()
        }
        for level, nearer, _, onward, _ in self._removed:
            entering[nearer] += entering[level] @ onward
        rows = {self._middle: entering[self._middle] @ self._last}
        for level, nearer, fundamental, _, back in reversed(self._removed):
            rows[level] = (entering[level] + rows[nearer] @ back) @ fundamental
        found = np.full(sources.shape, arithmetic.balls.number(0), dtype=object)
        for level, states in self.states.items():
            found[:, states] = arithmetic.enclose(rows[level], 0)
        return found
