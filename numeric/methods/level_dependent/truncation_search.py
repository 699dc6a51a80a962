"""The truncation level of a level-dependent QBD. A poor choice costs time, never digits."""

import math
from contextlib import suppress
from fractions import Fraction

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, OutOfReach
from qbdlab.numeric.arithmetic.blas_threads import ONE_BLAS_THREAD
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.arithmetic.wide import WIDE
from qbdlab.numeric.methods.level_dependent.courtois_semal import CensoredLevels
from qbdlab.numeric.methods.level_dependent.distribution import levels_up_to
from qbdlab.numeric.methods.level_dependent.drift_bound import LyapunovSearch
from qbdlab.numeric.methods.level_dependent.tail import MOST_LEVELS
from qbdlab.symbolic import AccuracyError, limits
from qbdlab.symbolic.aliases import Floats
from qbdlab.symbolic.work import MILLION, spend

_LOWEST_TRUNCATION = 16
_LEVEL_PRODUCTS = 4  # the work of a profile
_USUAL_DETOUR = 16
_DESCENT_BITS = 10  # an excursion that seldom gets down widens the bounds by as many bits
_BOUND_BITS = 24  # by which the drift bound usually exceeds the mass at the truncation


class TruncationSearch:
    def __init__(self, lyapunov: LyapunovSearch) -> None:
        self.lyapunov, self.tail, order = lyapunov, lyapunov.tail, lyapunov.tail.chain.layout.order
        self.most = min(
            MOST_LEVELS, limits.STATES // (2 * order), limits.STORED_NUMBERS // order**2
        )
        # The levels that a path may have to climb before it can descend, as in a long vacation.
        self._detour = min(order, _USUAL_DETOUR)
        self._found: dict[tuple[int, int, int, Fraction], int] = {}

    def enough(self, bits: int, reach: int, degree: int, growth: Fraction = Fraction(1)) -> int:
        """A level that should give `bits` bits, up to `reach` and in means of n^degree growth^n."""
        if reach >= self.most:
            raise AccuracyError(f"that level is past the limit of {self.most:,} for this model.")
        # Questions about nearby levels share a truncation.
        shared = min(2 ** reach.bit_length(), self.most - 1)
        anchor = max(self.tail.chain.layout.repeating_level, shared)
        if (key := (bits, anchor, degree, growth)) not in self._found:
            with self.tail.balls.working(FLOAT64.bits), np.errstate(all="ignore"), ONE_BLAS_THREAD:
                least = self.first_bounded(anchor + 1)
                if least is not None and growth > 1:
                    least = self.first_bounded(least, growth)
                if least is None:
                    raise AccuracyError(
                        f"the chain is stable, but no drift bound shows it falling from level "
                        f"{self.most:,} on, which is the limit for this model. Mass may lie higher "
                        "up, so no digit can be guaranteed. Try a lighter load."
                    )
                self._found[key] = self._deep_enough(least, *key)
        return self._found[key]

    def first_bounded(self, least: int, growth: Fraction = Fraction(1)) -> int | None:
        """A level with a drift bound above it, if one is found within the limit."""
        truncation = max(least, self.tail.chain.layout.repeating_level + 1, _LOWEST_TRUNCATION)
        while self.lyapunov.above(truncation, growth) is None:
            if truncation >= self.most:
                return None
            truncation = min(truncation + truncation // 2, self.most)
        return truncation

    def top_for(self, truncation: int) -> int:
        """The level at which excursions end. One from any phase should get down before it."""
        return truncation + truncation.bit_length() + self._detour

    def _profile(self, truncation: int) -> Floats | None:
        """Roughly log2 of each level's probability, or None where floats fail."""
        for arithmetic in (FLOAT64, WIDE):
            with suppress(OutOfReach, FloatingPointError):
                return self._censored(truncation, arithmetic).profile
        return None

    def _censored(self, truncation: int, arithmetic: Arithmetic) -> CensoredLevels:
        """The levels up to a top, which is raised until every phase can get down before it."""
        chain = self.tail.chain
        while True:
            top = self.top_for(truncation)
            spend(MILLION * _LEVEL_PRODUCTS * top * arithmetic.seconds(chain.layout.order))
            found = CensoredLevels(levels_up_to(top, chain, arithmetic)[0], truncation)
            if found.fewest_descents() >= -_DESCENT_BITS or top + self._detour > self.most:
                return found
            self._detour = max(2 * self._detour, _USUAL_DETOUR)

    def _deep_enough(
        self, least: int, bits: int, anchor: int, degree: int, growth: Fraction
    ) -> int:
        """A level where floats find the mass negligible beside that from level `anchor` up."""
        truncation = least
        while True:
            if (profile := self._profile(truncation)) is None:
                return truncation
            profile = profile + math.log2(growth) * np.arange(len(profile))
            margin = _BOUND_BITS + degree * math.log2(truncation)
            excess = profile - (profile[anchor:].max() - bits - margin)
            if excess[truncation] <= 0:
                return max(least, int(np.flatnonzero(excess > 0)[-1]) + 1)
            if truncation >= self.most:
                raise AccuracyError(
                    f"the probabilities fall too slowly for the limit of {self.most:,} levels. "
                    "Try a lighter load or fewer digits."
                )
            # The decay over two spans: just past a mode, only the short one shows it.
            spans = truncation // 4, 1 + truncation // 32
            fall = max((profile[truncation - k] - profile[truncation]) / k for k in spans)
            needed = excess[truncation] / fall if fall > 0 else math.inf
            more = math.ceil(min(max(needed, truncation / 8), 3 * truncation))
            truncation = min(truncation + more, self.most)
