"""How high a level-dependent chain must be solved. A poor choice costs time, never digits."""

import math
from contextlib import suppress

import numpy as np

from qbdlab.numeric.arithmetic.base import OutOfReach
from qbdlab.numeric.arithmetic.blas_threads import ONE_BLAS_THREAD
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.arithmetic.wide import WIDE
from qbdlab.numeric.methods.level_dependent.drift_bound import DriftBounds
from qbdlab.numeric.methods.level_dependent.law import levels_around
from qbdlab.numeric.methods.level_dependent.sweep import Sweep
from qbdlab.numeric.methods.level_dependent.tail import MOST_LEVELS
from qbdlab.symbolic import AccuracyError, limits
from qbdlab.symbolic.aliases import Floats

_LEAST_CUT = 16
_BOUND_BITS = 24  # by which the drift bound usually exceeds the mass at the cut


class Cuts:
    def __init__(self, bounds: DriftBounds) -> None:
        self.bounds, self.tail, order = bounds, bounds.tail, bounds.tail.chain.layout.order
        self.most = min(
            MOST_LEVELS, limits.STATES // (2 * order), limits.STORED_NUMBERS // order**2
        )
        self._found: dict[tuple[int, int, int], int] = {}

    def enough(self, bits: int, reach: int, degree: int) -> int:
        """A cut that should give `bits` bits, up to level `reach` and in moments of this degree."""
        if reach >= self.most:
            raise AccuracyError(f"that level is past the limit of {self.most:,} for this model.")
        # Questions about nearby levels share a cut.
        shared = min(2 ** reach.bit_length(), self.most - 1)
        anchor = max(self.tail.chain.layout.repeating_level, shared)
        if (bits, anchor, degree) not in self._found:
            with self.tail.balls.working(FLOAT64.bits), np.errstate(all="ignore"), ONE_BLAS_THREAD:
                least = self._first_bounded(max(anchor + 1, _LEAST_CUT))
                self._found[bits, anchor, degree] = self._deep_enough(least, bits, anchor, degree)
        return self._found[bits, anchor, degree]

    def _first_bounded(self, cut: int) -> int:
        while self.bounds.above(cut) is None:
            if cut >= self.most:
                raise AccuracyError(
                    f"the chain is stable, but no drift bound shows it falling from level "
                    f"{self.most:,} on, which is the limit for this model. Mass may lie higher up, "
                    "so no digit can be vouched for. Try a lighter load."
                )
            cut = min(cut + cut // 2, self.most)
        return cut

    def _profile(self, cut: int) -> Floats | None:
        for arithmetic in (FLOAT64, WIDE):
            with suppress(OutOfReach, FloatingPointError):
                return Sweep(levels_around(self.tail.chain, arithmetic, cut)[0], cut).profile
        return None

    def _deep_enough(self, least: int, bits: int, anchor: int, degree: int) -> int:
        """A cut where floats find the mass negligible beside that from level `anchor` up."""
        cut = least
        while True:
            if (profile := self._profile(cut)) is None:
                return cut
            margin = _BOUND_BITS + degree * math.log2(cut)
            excess = profile - (profile[anchor:].max() - bits - margin)
            if excess[cut] <= 0:
                return max(least, int(np.flatnonzero(excess > 0)[-1]) + 1)
            if cut >= self.most:
                raise AccuracyError(
                    f"the probabilities fall too slowly for the limit of {self.most:,} levels. "
                    "Try a lighter load or fewer digits."
                )
            # The short span serves just past a hump, where the long one still rises.
            fall = max((profile[cut - k] - profile[cut]) / k for k in (cut // 4, 1 + cut // 32))
            needed = excess[cut] / fall if fall > 0 else math.inf
            cut = min(cut + math.ceil(min(max(needed, cut / 8), 3 * cut)), self.most)
