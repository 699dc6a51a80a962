"""The derivative of a stationary distribution x, and of the rewards that are summed over it.

Differentiating x Q = 0 gives w Q = -x Q', whose solutions differ by multiples of x. The derivative
is the one that sums to 0. Each kind of chain has its own way to close the equation at high levels.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property

import numpy as np

from qbdlab.numeric.arithmetic.base import Ball, BallArray
from qbdlab.numeric.derivatives.slopes import NoDerivative, Slopes
from qbdlab.numeric.methods.distribution import Distribution
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic.aliases import Mask


class Sensitivity(ABC):
    """`rates` are those of the `distribution`, in proved balls. `met` is as in `Slopes`."""

    def __init__(self, distribution: Distribution, rates: Rates, met: Mask) -> None:
        self.distribution, self.rates, self.met = distribution, rates, met
        self.arithmetic, self.layout = rates.arithmetic, rates.layout
        self.degree = rates.chain.compiled.degree

    @cached_property
    def head(self) -> BallArray:
        """x_0 .. x_K."""
        levels = range(self.layout.repeating_level + 1)
        return np.concatenate([self.distribution.level(n) for n in levels])

    @cached_property
    def summary(self) -> BallArray:
        """As in `Distribution`."""
        found = self.distribution.summary(self.degree)
        return np.ravel(self.distribution.enclose(found, degree=self.degree))

    @abstractmethod
    def solution(self, slopes: Slopes) -> BallArray:
        """Some w with w Q = -x Q', in the form of `summary`."""

    def sources(self, slopes: Slopes) -> BallArray:
        """The part of x Q' that comes from the levels up to K. It reaches level K + 1."""
        layout, accumulate = self.layout, self.arithmetic.accumulate
        moves = np.flatnonzero(layout.sources != layout.targets)
        flows = self.head[layout.sources[moves]] * slopes.moves[moves]
        size = layout.state_count
        into, out = (accumulate(flows, k[moves], size) for k in (layout.targets, layout.sources))
        return np.asarray(into - out)

    def refuse_new_states(self, slopes: Slopes, allowed: Mask) -> None:
        """`allowed` says of each move whether it stays among the states that are solved for."""
        slopes.refuse_opening(~allowed, "any other would lead to states that do not recur now")

    def derivative(self, slopes: Slopes) -> BallArray:
        """Of `summary`."""
        chain = self.rates.chain
        if (chain.compiled.rate_parameters | chain.compiled.shaping).isdisjoint(
            slopes.direction.moving
        ):
            return self.arithmetic.array([0] * len(self.summary))
        w = self.solution(slopes)
        total = np.array(w[: self.layout.repeating_end].sum(), dtype=object)
        return np.asarray(w - self.summary * total)

    def rewards(self, slopes: Slopes, row: BallArray, wanted: Collection[int]) -> dict[int, Ball]:
        """The derivatives of some rewards' long-run averages, given that of `summary`."""
        layout, rates = self.layout, self.rates
        if any(reward in wanted for reward, _ in layout.series):
            raise NoDerivative(slopes.direction, "a reward is no polynomial in the level")
        found = dict.fromkeys(wanted, self.arithmetic.balls.number(0))
        for reward, degree, part in layout.earnings:
            term = layout.moves[part].rate if isinstance(part, int) else part
            if reward in wanted:
                owner = str(rates.chain.compiled.rewards[reward])
                places = term.states + degree * layout.order
                amounts = (
                    rates.by_rule[part] if isinstance(part, int) else rates.evaluate(term, "Mean")
                )
                changes = slopes.evaluate(term, owner)
                found[reward] += (amounts * row[places] + changes * self.summary[places]).sum()
        return found
