"""The stationary distribution of a level-dependent QBD: solved up to a level, bounded above it."""

from functools import cached_property

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, Ball, BallArray, Matrix, OutOfReach
from qbdlab.numeric.methods.distribution import Distribution
from qbdlab.numeric.methods.level_dependent.courtois_semal import CensoredLevels
from qbdlab.numeric.methods.level_dependent.drift_bound import DriftBound, LyapunovSearch
from qbdlab.numeric.methods.levels import Levels
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic.algorithms.graphs import closed_classes
from qbdlab.symbolic.aliases import Mask
from qbdlab.symbolic.chain import Chain
from qbdlab.symbolic.compiling.reach import reach_of

_WIDEST_DETOUR = 16  # levels that a path may have to climb to change phase before it can descend


def _top_for(truncation: int, order: int) -> int:
    """High enough for an excursion from any phase to get down before it passes the top."""
    return truncation + truncation.bit_length() + min(order, _WIDEST_DETOUR)


def _recurrent(rates: Rates) -> Mask:
    """A closed set of states up to level K, which holds all that recur and few others."""
    layout, live = rates.layout, rates.nonzero
    known = reach_of(layout, live).recurrent
    if known is not None:
        return known
    # A move above level K shows as a change of phase within it.
    inside = live & (layout.targets < layout.repeating_end)
    above = layout.repeating_moves[live[layout.repeating_moves]]
    sources = np.append(layout.sources[inside], layout.sources[above])
    targets = np.append(layout.targets[inside], layout.cols[above] + layout.repeating_start)
    mask = np.zeros(layout.repeating_end, dtype=bool)
    mask[np.concatenate(closed_classes(len(mask), sources, targets))] = True
    return mask


def levels_around(chain: Chain, arithmetic: Arithmetic, truncation: int) -> tuple[Levels, Mask]:
    rates = Rates(chain.extended(_top_for(truncation, chain.layout.order)), arithmetic)
    rates.require_within(1e40)
    recurrent = _recurrent(rates)
    return Levels(rates, recurrent), recurrent


class LevelDependent(Distribution):
    """Solved up to the truncation level N in one arithmetic. The rest is bounded, in balls."""

    def __init__(self, lyapunov: LyapunovSearch, arithmetic: Arithmetic, truncation: int) -> None:
        tail = lyapunov.tail
        self.method = f"level by level up to {truncation}, with a drift bound above"
        self._tail, self._truncation, self._swept_in = tail, truncation, arithmetic
        self.arithmetic = arithmetic.balls.matrices(arithmetic.bits)
        bound = lyapunov.above(truncation)
        if bound is None:
            raise OutOfReach(f"no drift bound was found above level {truncation}")
        self._bound: DriftBound = bound
        levels, recurrent = levels_around(tail.chain, arithmetic, truncation)
        self.rates = Rates(tail.chain.extended(truncation), self.arithmetic)
        self._starts, end = self.rates.layout.starts, self.rates.layout.repeating_end
        self._weights = self.arithmetic.array([0] * end)
        self._weights[recurrent[:end]] = CensoredLevels(levels, truncation).weights()
        higher = recurrent[end:].reshape(-1, self.rates.layout.order)
        self._met = higher.sum(axis=0) > 0  # the phases that may recur above level N
        if reach_of(levels.rates.layout, levels.rates.nonzero).recurrent is not None:
            self._met[tail.phases] = True
        total = arithmetic.balls.widened(self._weights.sum(), self._left_out(0)[0].sum())
        self._weights = self._weights / np.array(total, dtype=object)

    @property
    def description(self) -> str:
        return f"{self.method}, {self._swept_in.name}"

    def _left_out(self, degree: int) -> list[BallArray]:
        """Bounds on the sums of C(n - N, d) x_n over n > N."""
        phases, rows = self._tail.phases, []
        for sums in self._bound.sums(
            self._weights[self.rates.layout.repeating_start :][phases], degree
        ):
            row = self.arithmetic.array([0] * len(self._met))
            row[phases[self._met[phases]]] = sums[self._met[phases]]
            rows.append(row)
        return rows

    def summary(self, degree: int) -> Matrix:
        nothing = self.arithmetic.array([0] * (degree * len(self._met)))
        row: Matrix = self.arithmetic.matrix(np.append(self._weights, nothing)[None, :])
        return row

    def uncertainty(self, degree: int) -> Matrix:
        below = self.arithmetic.array([0] * self.rates.layout.repeating_start)
        row: Matrix = self.arithmetic.matrix(
            np.concatenate([below, *self._left_out(degree)])[None, :]
        )
        return row

    def level(self, n: int) -> BallArray:
        if n > self._truncation:
            raise OutOfReach(f"level {n} is above the truncation")
        return self._weights[self._starts[n] : self._starts[n + 1]]

    @cached_property
    def _mass_from(self) -> BallArray:
        """For each state up to level N, the probability of it and all after it."""
        return np.cumsum(self._weights[::-1])[::-1]

    def beyond(self, k: int) -> Ball:
        if k >= self._truncation:
            raise OutOfReach(f"level {k + 1} is above the truncation")
        known = self._mass_from[self._starts[k + 1]]
        return self.arithmetic.balls.widened(known, self._left_out(0)[0].sum())

    def residuals(self) -> dict[str, float]:
        """The worst gap between the flows up and down across a level, and the bound on the rest."""
        layout, balls, accumulate = (
            self.rates.layout,
            self.arithmetic.balls,
            self.arithmetic.accumulate,
        )
        flows = self._weights[layout.sources] * self.rates.moves
        up, down = (
            accumulate(
                flows[layout.steps == k], layout.levels[layout.steps == k], self._truncation + 1
            )
            for k in (1, -1)
        )
        gap, largest = (max(map(balls.log2, each)) for each in (up[:-1] - down[1:], up))
        return {"balance": gap - largest, "mass_above_cut": balls.log2(self._left_out(0)[0].sum())}
