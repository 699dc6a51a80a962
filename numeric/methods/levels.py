"""Linear level reduction: the stationary rows of finitely many levels, at a cost linear in them.

The levels are censored one at a time (Gaver, Jacobs and Latouche, Adv. Appl. Probab. 16, 1984).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.base import Arithmetic, Matrix
from qbdlab.numeric.methods.occupation import occupation_times, stationary
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic.aliases import Integers, Mask
from qbdlab.symbolic.work import spend

_LEVEL_STEPS = 50  # Python's work for each level, besides the matrix products


def solve_levels(
    arithmetic: Arithmetic,
    block: Callable[[int, int], Matrix],
    low: int,
    top: int,
    top_fundamental: Matrix | None = None,
) -> list[Matrix]:
    """x_low .. x_top up to a factor, by censoring the levels from the top down.

    `block(level, step)` has the rates from `level` to `level + step`. `top_fundamental`, if known,
    is the time spent in level `top` before the chain moves down. May raise `Trapped`.
    """
    spend((top - low) * _LEVEL_STEPS)
    fundamentals, rises = [], []
    within = None if top_fundamental is not None else block(top, 0)
    for level in progress.counted("levels", range(top, low, -1), top - low):
        down, up = block(level, -1), block(level - 1, 1)
        if within is not None:
            top_fundamental = occupation_times(arithmetic, within, arithmetic.row_sums(down))
        up, down = arithmetic.as_factor(up), arithmetic.as_factor(down)
        within = block(level - 1, 0) + up @ (top_fundamental @ down)
        fundamentals.append(top_fundamental)
        rises.append(up)
    assert within is not None
    rows = [arithmetic.normalised(stationary(arithmetic, within))]
    while fundamentals:
        rows.append(arithmetic.normalised(rows[-1] @ rises.pop() @ fundamentals.pop()))
    return rows


class Levels:
    """Levels 0..K of a chain, without the states that do not recur."""

    def __init__(self, rates: Rates, recurrent: Mask | None) -> None:
        self.rates, self.arithmetic, self._recurrent = rates, rates.arithmetic, recurrent
        self._starts = rates.layout.starts
        self.low, self.top = 0, rates.layout.repeating_level
        if recurrent is not None:
            ends = np.flatnonzero(recurrent)[[0, -1]]
            self.low, self.top = (np.searchsorted(self._starts, ends, "right") - 1).tolist()

    @cached_property
    def _partial(self) -> set[int]:
        if self._recurrent is None:
            return set()
        left_out = np.flatnonzero(~self._recurrent)
        return set((np.searchsorted(self._starts, left_out, "right") - 1).tolist())

    def is_complete(self, level: int) -> bool:
        return level not in self._partial

    def kept(self, level: int) -> Integers:
        """The positions of a level's recurrent states."""
        first, end = self._starts[level : level + 2]
        if self._recurrent is None:
            return np.arange(end - first)
        return np.flatnonzero(self._recurrent[first:end])

    def block(self, level: int, step: int) -> Matrix:
        block = self.rates.block(level, step)
        if self.is_complete(level) and self.is_complete(level + step):
            return block
        return block[np.ix_(self.kept(level), self.kept(level + step))]

    def declared(self, rows: list[Matrix]) -> Matrix:
        """The rows of levels `low`..`top` as one, with an entry for each declared state."""
        row: Matrix = self.arithmetic.join([rows])
        if self._recurrent is None:
            return row
        return padded(self.arithmetic, row, np.flatnonzero(self._recurrent), len(self._recurrent))


def padded(arithmetic: Arithmetic, rows: Matrix, places: Integers, size: int) -> Matrix:
    """Rows of `size` entries, which have those of `rows` at `places`, and zeros elsewhere."""
    if len(places) == size:
        return rows
    sources = np.full(size, len(places))
    sources[places] = np.arange(len(places))
    wider: Matrix = arithmetic.join([[rows, arithmetic.zeros(rows.shape[0], 1)]])
    return wider[:, sources]
