"""The chain cut at level N, from a start transition until an end transition absorbs it.

A cycle starts where a start transition lands, so a state's weight is the stationary flow of those
transitions into it. With W the generator among the states not yet absorbed, the k-th moment is
k! start (-W)^-k e. The solves subtract nothing, so a mean of 1e13 keeps its digits.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from qbdlab.numeric.arithmetic.base import OutOfReach
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.methods.occupation import Trapped, remove_blocks
from qbdlab.numeric.methods.rates import Rates

_SINK = -1


class AbsorbingChain:
    """`start`, the `rates` among states and their `leak`. `law` lists x_0, ..., x_N."""

    def __init__(
        self, rates: Rates, law: list[Any], starts: Collection[str], ends: Collection[str]
    ) -> None:
        layout, self.cut = rates.layout, len(law) - 1
        stationary = np.concatenate(law)
        count, above = len(stationary), np.arange(self.cut - layout.repeating_level + 1)
        boundary = np.flatnonzero(layout.levels < layout.repeating_level)
        moves = np.concatenate([boundary, np.tile(layout.repeating_moves, len(above))])
        shifts = np.repeat(above * layout.order, len(layout.repeating_moves))
        shifts = np.concatenate([np.zeros_like(boundary), shifts])
        sources, targets = layout.sources[moves] + shifts, layout.targets[moves] + shifts
        values, names = rates.moves[moves], [each.name for each in layout.moves]
        starting, ending = (np.isin(names, list(k))[layout.rule[moves]] for k in (starts, ends))
        inside = (targets < count) & (values != 0)

        entering = starting & inside
        flows = stationary[sources[entering]] * values[entering]
        start = np.bincount(targets[entering], flows, count)
        if not start.sum() > 1e-200:
            raise OutOfReach("the cycle never starts, or more rarely than float64 can hold")
        going = inside & ~ending & (sources != targets)
        among = csr_array((values[going], (sources[going], targets[going])), shape=(count, count))
        steps = csgraph.dijkstra(among, indices=np.flatnonzero(start), min_only=True)
        kept = np.flatnonzero(np.isfinite(steps))
        self.start, self.rates = start[kept] / start.sum(), among[kept][:, kept]
        self.leak = np.bincount(sources[ending], values[ending], count)[kept]
        self._eliminate(np.searchsorted(kept, np.cumsum([0, *map(len, law)])).tolist())
        self._moments = [np.ones(len(kept))]

    def _eliminate(self, edges: list[int]) -> None:
        spans = {n: slice(*edges[n : n + 2]) for n in range(self.cut + 1)}
        self._spans = spans = {n: span for n, span in spans.items() if span.stop > span.start}
        near = {n: [k for k in (n - 1, n, n + 1) if k in spans] for n in spans}
        self._down: dict[int, Any] = {}

        def row_of(level: int) -> dict[int, Any]:
            first, last = spans[near[level][0]].start, spans[near[level][-1]].stop
            band = self.rates[spans[level], first:last].toarray()
            row = {k: band[:, spans[k].start - first : spans[k].stop - first] for k in near[level]}
            self._down[level] = row.get(level - 1)
            return row | {_SINK: self.leak[spans[level], None]}

        try:
            self._removed, _ = remove_blocks(FLOAT64, near, row_of, sorted(spans, reverse=True))
        except Trapped:
            raise OutOfReach("from some state the cycle never ends") from None

    def _earned(self, earning: Any) -> Any:
        """(-W)^-1 earning: what is earned until absorption, from each state."""
        total, spans = earning.copy(), self._spans
        for level, stay, inflow in self._removed:
            for source, rates in inflow.items():
                total[spans[source]] += rates @ (stay @ total[spans[level]])
        for level, stay, _ in reversed(self._removed):
            if self._down[level] is not None:
                total[spans[level]] += self._down[level] @ total[spans[level - 1]]
            total[spans[level]] = stay @ total[spans[level]]
        return FLOAT64.checked(total, 1e280)

    def moments_by_state(self, power: int) -> Any:
        while len(self._moments) <= power:
            self._moments.append(len(self._moments) * self._earned(self._moments[-1]))
        return self._moments[power]

    def moment(self, power: int) -> float:
        return float(self.start @ self.moments_by_state(power))
