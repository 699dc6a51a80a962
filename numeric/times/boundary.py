"""Linear systems over the boundary levels, solved without subtraction."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from qbdlab.numeric.times.engine import OutOfReach, stay
from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Floats, Integers

_LEAST_BLOCK = 64  # states: smaller levels are taken together, to spare Python's overhead
_BLOCK_SECONDS, _NUMBER_SECONDS = 8e-6, 3e-10  # nominal, in one solve


class Boundary:
    """Maps an inflow to the time in each state: x -> x (diag(rates e + leak) - rates)^-1.

    `edges` has the first state of each level. The levels are removed from the top down.
    """

    def __init__(self, rates: csr_array, leak: Floats, edges: Integers) -> None:
        cuts = [int(edges[-1])]
        for edge in edges[::-1].tolist():
            if cuts[-1] - edge >= _LEAST_BLOCK or edge == 0 < cuts[-1]:
                cuts.append(edge)
        self._spans = [slice(low, high) for high, low in pairwise(cuts)]
        numbers = 3 * sum((span.stop - span.start) ** 2 for span in self._spans)
        if numbers > limits.STORED_NUMBERS:
            raise OutOfReach(f"its boundary levels would need {numbers * 8e-9:.1f} GB")
        self.seconds = _NUMBER_SECONDS * numbers + _BLOCK_SECONDS * len(self._spans)
        self._stays: list[Floats] = []
        self._falls: list[Floats] = []
        self._rises: list[Floats] = []
        returns, lost = np.zeros((1, 1)), np.zeros(1)
        for span, below in pairwise([*self._spans, slice(0, 0)]):
            down, up = rates[span, below].toarray(), rates[below, span].toarray()
            leaving = leak[span] + lost
            here = stay(rates[span, span].toarray() + returns, leaving + down.sum(axis=1))
            self._stays.append(here)
            self._falls.append(here @ down)
            self._rises.append(up)
            returns, lost = up @ self._falls[-1], up @ (here @ leaving)

    def __call__(self, inflow: Floats) -> Floats:
        found, falling = inflow.copy(), np.zeros(1)
        for span, fall in zip(self._spans, self._falls, strict=True):
            found[span] += falling
            falling = found[span] @ fall
        below = np.zeros(0)
        for k, span in reversed(list(enumerate(self._spans))):
            below = found[span] = (found[span] + below @ self._rises[k]) @ self._stays[k]
        return found
