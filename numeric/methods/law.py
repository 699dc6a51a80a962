"""A stationary law, as one method computed it in one arithmetic, and the sums taken over it."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, Ball, Matrix
from qbdlab.numeric.methods.rates import Rates


class Law(ABC):
    """K is the first repeating level, and x_n the row of probabilities of level n."""

    method: str
    rates: Rates
    arithmetic: Arithmetic

    @abstractmethod
    def level(self, n: int) -> Any:
        """x_n, as an array of balls."""

    @abstractmethod
    def beyond(self, k: int) -> Ball:
        """P(N > k)."""

    @abstractmethod
    def summary(self, degree: int) -> Matrix:
        """One row: x_0 .. x_(K-1), then for d <= degree the sum of C(n - K, d) x_n over n >= K."""

    @abstractmethod
    def residuals(self) -> dict[str, float]:
        """log2 of how far the defining equations are from holding, relative to their terms."""

    def enclose(self, matrix: Matrix, steps: int = 0) -> Any:
        """Balls around computed entries. For floats, the allowance that docs/accuracy.md states."""
        layout = self.rates.layout
        roundings = 10_000 + 5 * (layout.order + layout.repeating_level) + 100 * steps
        return self.arithmetic.enclose(matrix, roundings)

    def rewards(self, wanted: Collection[int]) -> dict[int, Ball]:
        """The long-run averages of the model's rewards, by their positions."""
        rates, layout, arithmetic = self.rates, self.rates.layout, self.arithmetic
        summary = self.summary(rates.chain.compiled.degree).T
        owners, sums = [], []
        for reward, degree, term in layout.earnings:
            if reward not in wanted:
                continue
            if isinstance(term, int):
                states, amounts = layout.moves[term].rate.states, rates.by_rule[term]
            else:
                states, amounts = term.states, rates.evaluate(term, "Mean")
            weights = summary[degree * layout.order :][states]
            # Gains and losses are summed apart, so that their cancellation shows in the ball.
            losing = amounts < 0
            parts = [amounts * losing, amounts * ~losing] if np.count_nonzero(losing) else [amounts]
            for part in parts if len(states) else ():
                owners.append(reward)
                sums.append(arithmetic.times(arithmetic.matrix(part[None, :]), weights))
        found = dict.fromkeys(wanted, arithmetic.balls.number(0))
        if sums:
            balls = self.enclose(arithmetic.checked(arithmetic.join([sums]), 1e280))[0]
            for reward, ball in zip(owners, balls, strict=True):
                found[reward] = found[reward] + ball
        return found

    def moment(self, power: int) -> Ball:
        """E[N^power], through the forward differences of n^power at level K."""
        layout = self.rates.layout
        top = layout.repeating_level
        weights, values = (
            [n**power for n in range(top)],
            [(top + d) ** power for d in range(power + 1)],
        )
        while values:
            weights.append(values[0])
            values = [after - before for before, after in itertools.pairwise(values)]
        sizes = [layout.size(n) for n in range(len(weights))]
        column = self.arithmetic.row(weights)[:, np.repeat(np.arange(len(sizes)), sizes)].T
        return self.enclose(self.summary(power) @ column, steps=power)[0, 0]
