"""Bounds on the rows x_0 .. x_N up to a truncation level N, whatever the chain does far above it.

The chain visits those levels in excursions. Each begins in some phase of level N, and ends when the
chain rises above a higher level, the top. So x is a mixture of the rows of expected times in one
excursion, and lies between their least and greatest entries (Courtois and Semal, J. ACM 31, 1984).
Where the top is rarely reached, all excursions are long and the rows agree.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.ball_matrices import BallMatrix
from qbdlab.numeric.arithmetic.base import Arithmetic, Ball, BallArray, Matrix, OutOfReach
from qbdlab.numeric.methods.distribution import least_roundings
from qbdlab.numeric.methods.levels import Levels
from qbdlab.numeric.methods.occupation import Trapped, occupation_times
from qbdlab.symbolic.aliases import Floats
from qbdlab.symbolic.work import spend

_LEVEL_STEPS = 60  # Python's work for each level in one pass, besides the matrix products
_STATE_OPERATIONS = 20  # on balls, for each state's weight
_RESCALE_BITS = 32  # a level's times are rescaled once their sum is this far from 1


class Recentring:
    """Balls would widen by some bits at each level, so rates are replaced by their midpoints.

    By the Markov chain tree theorem, changing the rates out of m states by a factor within 1 + e
    changes no expected time by more than (1 + e)^(2m) (O'Cinneide, Numer. Math. 65, 1993).
    """

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._balls = arithmetic.balls
        self._accuracy: float = 2 * arithmetic.bits  # of the worst rate that was replaced

    def __call__(self, rates: Matrix) -> Matrix:
        if not isinstance(rates, BallMatrix):
            return rates
        self._accuracy = min(self._accuracy, *map(self._balls.accuracy, rates.entries.flat))
        return rates.midpoints(self._balls)

    def error(self, states: int) -> Ball:
        """A ball around 1 that covers what was changed, as a factor of any expected time."""
        balls = self._balls
        if not self._accuracy > math.log2(states) + 8:
            raise OutOfReach("the error bounds have grown too wide")
        radius = Fraction(32 * states, 2 ** math.floor(self._accuracy))
        return balls.widened(balls.number(1), balls.number(radius))


class CensoredLevels:
    """Linear level reduction: levels are censored from the bottom up, and put back from N down."""

    def __init__(self, levels: Levels, truncation: int) -> None:
        self._levels, self._arithmetic, self._truncation = levels, levels.arithmetic, truncation
        self._recentred = Recentring(self._arithmetic)
        spend(levels.top * _LEVEL_STEPS)
        before = self._arithmetic.lost
        try:
            self._last_times, self._descents = self._upwards()
        except Trapped:
            raise OutOfReach("a rate may have underflowed") from None
        self._lost = self._arithmetic.lost - before

    def _upwards(self) -> tuple[Matrix, list[Matrix]]:
        """The times at level N, and for each level below, its times per unit of those above it."""
        levels, arithmetic, times = self._levels, self._arithmetic, self._arithmetic.times
        descents, higher = [], []
        within = levels.block(levels.low, 0)
        for level in progress.counted("levels", range(levels.low, levels.top), levels.top):
            up, down = levels.block(level, 1), levels.block(level + 1, -1)
            fundamental = occupation_times(arithmetic, within, arithmetic.row_sums(up))
            descent = times(down, fundamental)
            within = levels.block(level + 1, 0) + times(descent, up)
            if within.shape[0] > 1:  # else it is only a diagonal
                within = self._recentred(within)
            if level < self._truncation:
                descents.append(descent)
            else:
                higher.append((fundamental, times(fundamental, up), descent))
        exit_rates = arithmetic.row_sums(levels.rates.block(levels.top, 1))[levels.kept(levels.top)]
        spent = occupation_times(arithmetic, within, exit_rates)
        for fundamental, ascent, descent in reversed(higher):
            spent = self._before_passing(fundamental, ascent, spent, descent)
        return spent, descents

    def _before_passing(
        self, fundamental: Matrix, ascent: Matrix, above: Matrix, descent: Matrix
    ) -> Matrix:
        """The times at a level before passing the top: until the first rise, and after it."""
        spent: Matrix = self._arithmetic.checked(fundamental + ascent @ above @ descent)
        return spent

    def _rescaled(self, rows: Matrix) -> tuple[Matrix, int, float]:
        """The rows over a power of two that keeps them in range, that power, and log2 of a sum."""
        arithmetic = self._arithmetic
        mass = float(arithmetic.log2(arithmetic.row_sums(rows[:1]))[0, 0])
        if not math.isfinite(mass):
            raise OutOfReach("a value is outside the range of the arithmetic")
        if abs(mass) <= _RESCALE_BITS:
            return rows, 0, mass
        return rows * arithmetic.row([Fraction(2) ** -int(mass)]), int(mass), mass

    def _downwards(self, rows: Matrix) -> Iterator[tuple[Matrix, int, float]]:
        """Times at each level from N down: rows, their power of two, and log2 of a sum."""
        scale = 0
        for descent in (None, *reversed(self._descents)):
            below = rows if descent is None else self._arithmetic.times(rows, descent)
            rows, shift, mass = self._rescaled(below)
            yield self._arithmetic.checked(rows), scale + shift, scale + mass
            scale += shift

    @cached_property
    def profile(self) -> Floats:
        """Roughly log2 of each level's probability, plus a constant."""
        masses = [mass for _, _, mass in self._downwards(self._last_times[:1])]
        return np.array([-np.inf] * self._levels.low + masses[::-1])

    def fewest_descents(self) -> float:
        """log2 of the expected moves down from level N in an excursion, from its worst phase."""
        arithmetic, down = self._arithmetic, self._levels.block(self._truncation, -1)
        return float(arithmetic.log2(self._last_times @ arithmetic.row_sums(down)).min())

    def _alike(self) -> Matrix:
        """The times at level N, scaled so that all excursions spend as long at the modal level."""
        above = self._descents[int(self.profile.argmax()) - self._levels.low :]
        spent = self._arithmetic.ones(1, (above[0] if above else self._last_times).shape[1])
        for descent in above:
            spent = self._rescaled(self._arithmetic.times(spent, descent.T))[0]
        alike: Matrix = self._last_times / (self._last_times @ spent.T)
        return alike

    def weights(self) -> BallArray:
        """Balls around a multiple of x, for the recurrent states up to level N."""
        arithmetic, balls, levels = self._arithmetic, self._arithmetic.balls, self._levels
        layout = levels.rates.layout
        spend(levels.top * _LEVEL_STEPS + layout.state_count * _STATE_OPERATIONS * balls.steps)
        hulls, scales = [], []
        for rows, scale, _ in self._downwards(self._alike()):
            hulls.append(arithmetic.hull(rows))
            scales += [scale] * rows.shape[1]
        middle, spread = (arithmetic.join([each[::-1]]) for each in zip(*hulls, strict=True))
        if arithmetic.is_float and not arithmetic.nonzero(middle).all():
            raise OutOfReach("a probability may have underflowed")
        # Each level's weight is a product of one ratio of rates for each level on the way.
        roundings = least_roundings(layout.order + levels.top) + self._lost
        roundings += 2 * levels.rates.roundings * levels.top
        ends = (np.ravel(arithmetic.enclose(each, roundings)) for each in (middle, spread))
        found = np.frompyfunc(balls.widened, 2, 1)(*ends)
        error = self._recentred.error(layout.state_count)
        factors = {scale: error * balls.number(2) ** scale for scale in set(scales)}
        return np.asarray(found * np.array([factors[k] for k in scales[::-1]], dtype=object))
