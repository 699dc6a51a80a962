"""The rows x_0 .. x_cut, whatever the chain does far above the cut.

The chain's time at those levels comes in stretches. Each begins in some phase at the cut, and ends
when the chain rises above a higher level, the top. So x is a mixture of the rows of expected times
in one stretch, and lies between their least and greatest entries (Courtois and Semal, J. ACM 31,
1984). Where the top is rarely reached, all stretches are long and the rows agree.
"""

import math
from fractions import Fraction

import numpy as np

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.base import Ball, BallArray, Matrix, OutOfReach
from qbdlab.numeric.methods.law import least_roundings
from qbdlab.numeric.methods.levels import Levels
from qbdlab.numeric.methods.occupation import Trapped, occupation_times
from qbdlab.symbolic.aliases import Floats

_RESCALE_BITS = 32  # a level's times are rescaled once their sum is this far from 1


class Sweep:
    """The levels are removed from the bottom up, and put back from the cut down."""

    def __init__(self, levels: Levels, cut: int) -> None:
        self._levels, self._arithmetic, self._cut = levels, levels.arithmetic, cut
        self._accuracy = math.inf  # in bits, of the worst rate that was replaced by its midpoint
        before = self._arithmetic.lost
        try:
            at_cut, descents = self._upwards()
        except Trapped:
            raise OutOfReach("a rate may have underflowed") from None
        self._lost = self._arithmetic.lost - before
        self._downwards(at_cut, descents)

    def _upwards(self) -> tuple[Matrix, list[Matrix]]:
        """The times at the cut, and for each level below, its times per unit of those above it."""
        levels, arithmetic, times = self._levels, self._arithmetic, self._arithmetic.times
        descents, above_cut = [], []
        within = levels.block(levels.low, 0)
        for level in progress.counted("levels", range(levels.low, levels.top), levels.top):
            up, down = levels.block(level, 1), levels.block(level + 1, -1)
            stay = occupation_times(arithmetic, within, arithmetic.row_sums(up))
            descent = times(down, stay)
            within = self._recentred(levels.block(level + 1, 0) + times(descent, up))
            if level < self._cut:
                descents.append(descent)
            else:
                above_cut.append((stay, times(stay, up), descent))
        leak = arithmetic.row_sums(levels.rates.block(levels.top, 1))[levels.kept(levels.top)]
        spent = occupation_times(arithmetic, within, leak)
        for stay, ascent, descent in reversed(above_cut):
            spent = self._before_passing(stay, ascent, spent, descent)
        return spent, descents

    def _before_passing(
        self, stay: Matrix, ascent: Matrix, above: Matrix, descent: Matrix
    ) -> Matrix:
        """The times at a level before passing the top: until the first rise, and after it."""
        spent: Matrix = self._arithmetic.checked(stay + ascent @ above @ descent)
        return spent

    def _recentred(self, rates: Matrix) -> Matrix:
        """Balls would widen by some bits at each level, so rates are replaced by their midpoints.

        By the Markov chain tree theorem, changing the rates out of m states by a factor within
        1 + e changes no expected time by more than (1 + e)^(2m). `_error` allows for that.
        """
        arithmetic, balls = self._arithmetic, self._arithmetic.balls
        if arithmetic.is_float or rates.shape[0] == 1:
            return rates
        entries = arithmetic.enclose(rates, 0)
        self._accuracy = min(self._accuracy, *map(balls.accuracy, entries.flat))
        middles = [balls.from_raw(balls.middle(each)) for each in entries.flat]
        centred: Matrix = arithmetic.matrix(arithmetic.array(middles).reshape(entries.shape))
        return centred

    def _downwards(self, spent: Matrix, descents: list[Matrix]) -> None:
        arithmetic, scale = self._arithmetic, 0
        self._times: list[Matrix] = []  # each is to be multiplied by 2 to its scale
        self._scales: list[int] = []
        masses = []
        while True:
            mass = float(arithmetic.log2(arithmetic.row_sums(spent)[:1])[0, 0])
            if not math.isfinite(mass):
                raise OutOfReach("a value is outside the range of the arithmetic")
            masses.append(scale + mass)
            if abs(mass) > _RESCALE_BITS:
                spent = spent * arithmetic.row([Fraction(2) ** -int(mass)])
                scale += int(mass)
            self._times.append(spent)
            self._scales.append(scale)
            if not descents:
                break
            spent = arithmetic.times(spent, descents.pop())
        self._times.reverse()
        self._scales.reverse()
        self.profile: Floats = np.array([-np.inf] * self._levels.low + masses[::-1])
        """Roughly log2 of each level's probability, plus a constant."""

    def _error(self) -> Ball:
        """A ball around 1 that covers the recentring."""
        balls, states = self._arithmetic.balls, self._levels.rates.layout.starts[-1]
        if self._accuracy > 2 * self._arithmetic.bits:
            self._accuracy = 2 * self._arithmetic.bits
        if not self._accuracy > math.log2(states) + 8:
            raise OutOfReach("the error bounds have grown too wide")
        radius = Fraction(32 * states, 2 ** math.floor(self._accuracy))
        return balls.widened(balls.number(1), balls.number(radius))

    def weights(self) -> BallArray:
        """Balls around a multiple of x, for the recurrent states up to the cut."""
        arithmetic, balls, levels = self._arithmetic, self._arithmetic.balls, self._levels
        fullest = int(self.profile.argmax()) - levels.low
        times = arithmetic.checked(arithmetic.join([self._times]))
        if arithmetic.is_float and not arithmetic.nonzero(times).any(axis=0).all():
            raise OutOfReach("a probability may have underflowed")
        middle, spread = arithmetic.hull(times / arithmetic.row_sums(self._times[fullest]))
        # Each level's weight is a product of one ratio of rates for each level on the way.
        roundings = least_roundings(levels.rates.layout.order + levels.top) + self._lost
        roundings += 2 * levels.rates.roundings * levels.top
        ends = (np.ravel(arithmetic.enclose(each, roundings)) for each in (middle, spread))
        found = np.frompyfunc(balls.widened, 2, 1)(*ends)
        error, two = self._error(), balls.number(2)
        factors = {k: error * two ** (k - self._scales[fullest]) for k in set(self._scales)}
        scales = np.array([factors[each] for each in self._scales], dtype=object)
        return np.asarray(found * np.repeat(scales, [each.shape[1] for each in self._times]))
