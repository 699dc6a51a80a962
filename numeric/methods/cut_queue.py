"""The stationary law with the queue cut at a level N, for many phases at modest load.

The states are grouped by phase, N + 1 to a group, and state reduction removes one group at a time.
Where phases reach only their neighbours, as stock levels do, the cost is linear in their number.
The error of the cut is judged by comparing two cuts; see `ladder`.
"""

import math
import operator
from typing import Any

import numpy as np

from qbdlab.numeric.arithmetic.base import Ball, Matrix, OutOfReach
from qbdlab.numeric.methods.law import Law
from qbdlab.numeric.methods.occupation import Trapped, remove_blocks, stationary
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic.deriving.state_reduction import closed_classes, farthest_first, put_back

_IMBALANCE = 1e-8  # far above rounding, and far below what a harmful underflow would cause


class CutQueue(Law):
    def __init__(self, rates: Rates, cut: int) -> None:
        self.rates, self._cut = rates, cut
        self.method = f"queue cut at {cut}"
        rates.arithmetic.checked(rates.moves, 1e40)
        self._tabulate()
        try:
            self.arithmetic, by_phase = rates.arithmetic.stack(self._phase_rows())
        except Trapped:
            raise OutOfReach("the cut chain is reducible") from None
        self._levels = by_phase.T / (
            self.arithmetic.ones(1, by_phase.shape[0]) @ self.arithmetic.row_sums(by_phase)
        )
        # Logarithms cannot add signed flows. There a second method must agree; see `ladder`.
        self._imbalance = None if rates.chain.caveat else self._largest_imbalance()
        if self._imbalance is not None and not self._imbalance < _IMBALANCE:
            raise OutOfReach("a rate has underflowed")

    def _tabulate(self) -> None:
        """For each pair of phases, its rates by level and step, and where a block takes them."""
        rates, layout = self.rates, self.rates.layout
        order, top = layout.order, layout.repeating_level
        moves = np.flatnonzero(rates.nonzero)
        loops = np.arange(order) * (order + 1)
        keys = np.concatenate([layout.rows[moves] * order + layout.cols[moves], loops])
        pairs, pair = np.unique(keys, return_inverse=True)
        self._from, self._to = np.divmod(pairs, order)
        width = 3 * (top + 1) + 1  # the last column stays zero
        positions = pair[: len(moves)] * width + 3 * layout.levels[moves] + layout.steps[moves] + 1
        table = rates.arithmetic.accumulate(rates.moves[moves], positions, len(pairs) * width)
        self._table = table.reshape(len(pairs), width)
        source, target = np.indices((self._cut + 1,) * 2)
        column = 3 * np.minimum(source, top) + target - source + 1
        self._columns = np.where(abs(target - source) <= 1, column, width - 1)

    def _phase_rows(self) -> list[Any]:
        arithmetic, order = self.rates.arithmetic, self.rates.layout.order
        ends = np.searchsorted(self._from, np.arange(order + 1)).tolist()
        reached = self._to.tolist()
        targets = {phase: reached[ends[phase] : ends[phase + 1]] for phase in range(order)}
        classes = closed_classes(order, self._from, self._to)
        if len(classes) > 1:
            raise Trapped
        root = int(classes[0][0])
        others = farthest_first(targets, root)

        def row_of(phase: int) -> dict[int, Matrix]:
            pairs = range(ends[phase], ends[phase + 1])
            return {reached[k]: arithmetic.matrix(self._table[k][self._columns]) for k in pairs}

        recurrent = {phase: targets[phase] for phase in (root, *others)}
        removed, row = remove_blocks(arithmetic, recurrent, row_of, others)
        first = arithmetic.scalable(stationary(arithmetic, row(root)[root]))
        found = put_back(removed, {root: first}, operator.matmul)
        nothing = arithmetic.scalable(arithmetic.matrix(np.zeros((1, self._cut + 1))))
        return [found.get(phase, nothing) for phase in range(order)]

    def _largest_imbalance(self) -> float:
        """The largest relative difference between the flows into and out of a phase."""
        arithmetic, changes = self.arithmetic, np.flatnonzero(self._from != self._to)
        counts = np.zeros((self._table.shape[1], self._cut + 1), dtype=int)
        counts[self._columns, np.arange(self._cut + 1)[:, None]] = 1
        by_level = arithmetic.matrix(self._table[changes]) @ arithmetic.matrix(counts)
        flows = arithmetic.row_sums(self._levels.T[self._from[changes]] * by_level)
        sizes = arithmetic.log2(flows)[:, 0]
        inflow, outflow = np.full((2, self.rates.layout.order), -np.inf)
        np.logaddexp2.at(inflow, self._to[changes], sizes)
        np.logaddexp2.at(outflow, self._from[changes], sizes)
        unequal = inflow != outflow
        return float(np.abs(inflow - outflow)[unequal].max(initial=0) * math.log(2))

    def summary(self, degree: int) -> Matrix:
        top = self.rates.layout.repeating_level
        rows = [self._levels[n : n + 1] for n in range(top)]
        for d in range(degree + 1):
            weights = [math.comb(k, d) for k in range(self._cut + 1 - top)]
            rows.append(self.arithmetic.row(weights) @ self._levels[top:])
        return self.arithmetic.join([rows])

    def level(self, n: int) -> Any:
        return self.enclose(self._levels[n : n + 1], n)[0]

    def beyond(self, k: int) -> Ball:
        masses = self.arithmetic.row_sums(self._levels[k + 1 :])
        return self.enclose(self.arithmetic.row_sums(masses.T), k)[0, 0]

    def residuals(self) -> dict[str, float]:
        mass = self.arithmetic.log2(self.arithmetic.row_sums(self._levels[self._cut :]))[0, 0]
        balance = {} if self._imbalance is None else {"balance": float(np.log2(self._imbalance))}
        return balance | {"mass_at_cut": float(mass)}
