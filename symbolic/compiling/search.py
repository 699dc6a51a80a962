"""A breadth-first search through the states of a declaration, up to a level that can be raised.

It refuses no mistake. A move that is undefined, or that leads to no state, leads nowhere here, and
`StateSpace` refuses it once its source is known to be reached.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from qbdlab.symbolic.algorithms.graphs import reachable
from qbdlab.symbolic.aliases import Condition, Integers
from qbdlab.symbolic.compiling.admitted import satisfying
from qbdlab.symbolic.compiling.box import Box, positions
from qbdlab.symbolic.compiling.firings import firings, new_values
from qbdlab.symbolic.compiling.on_states import at_states, rows_where
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.reading import exact

_LEAST_BATCH = 2**11  # firings of one rule. Fewer are evaluated no sooner.
_MOST_BATCH = 2**16
_SHORT_RANGE = 8  # is crossed in a few steps
_OR_FALSE = partial(at_states, otherwise=False)
_OR_TRUE = partial(at_states, otherwise=True)
_OR_NO_STATE = partial(at_states, otherwise=Fraction(1, 2))


class Search:
    """`found` has the places in `box` of the states that are reached without passing `ceiling`.

    `live` has a condition for each rule, which fails only where its rate is 0.
    """

    def __init__(
        self,
        declaration: Declaration,
        values: Mapping[str, exact.Value],
        live: Sequence[Condition],
        origins: Integers,
    ) -> None:
        self._declaration, self._values, self._live = declaration, values, live
        self._phases, self._level = Box.of(declaration.phases, values), declaration.level.name
        self._repeats = max(Box.of(k.over, values).size for k in declaration.transitions) or 1
        self.found, self._waiting = origins[:0], origins

    @property
    def rises(self) -> bool:
        """Whether a state above the ceiling is reached."""
        return len(self._waiting) > 0

    def run(self, ceiling: int) -> None:
        self._box = box = self._phases.with_levels(self._level, 0, ceiling + 1)
        self._end = (ceiling + 1) * self._phases.size
        self.found, self._waiting = self.found.astype(box.dtype), self._waiting.astype(box.dtype)
        most = max(_MOST_BATCH // self._repeats, 1)
        while count := int(self._waiting[:most].searchsorted(self._end)):
            visited, targets = self._visit(self._waiting[:count])
            self.found = _merged(self.found, visited)
            self._waiting = _merged(_without(self._waiting[count:], visited), targets)
            box.require_few(len(self.found) + len(self._waiting))

    def _visit(self, frontier: Integers) -> tuple[Integers, Integers]:
        """The frontier with what it reaches nearby, and the new states that those lead to."""
        batch = self._around(frontier)
        sources, targets = self._moves(batch)
        inner = positions(batch, targets)
        stays = inner >= 0
        visited = reachable(sources[stays], inner[stays], positions(frontier, batch) >= 0)
        beyond = np.unique(targets[visited[sources] & ~stays])
        return batch[visited], self._states_among(_without(beyond, self._waiting))

    def _states_among(self, places: Integers) -> Integers:
        """Those that `where` admits, unless they have been visited."""
        new = _without(places, self.found)
        return satisfying(self._box, self._declaration.where, self._values, new, _OR_FALSE)

    def _around(self, frontier: Integers) -> Integers:
        """With its neighbours along the long ranges, so that a long path takes few steps."""
        box, size = self._box, min(max(_LEAST_BATCH, len(self.found) // 8), _MOST_BATCH)
        room = size // (self._repeats * len(frontier))
        sides = {k: 1 for k, n in box.length.items() if n > _SHORT_RANGE or k == self._level}
        for _ in range(room.bit_length() - 1):
            sides[max(sides, key=lambda name: box.length[name] / sides[name])] *= 2
        if room < 2:
            return frontier
        places = frontier
        for name, side in sides.items():
            places = (
                places - (box.offsets(places, name) % side).astype(box.dtype) * box.strides[name]
            )
            places = box.split(np.unique(places), name, side, 1)
        return self._states_among(np.sort(places[places < self._end]))

    def _moves(self, batch: Integers) -> tuple[Integers, Integers]:
        """For each move out of the batch: the row of its source, and the place of its target."""
        box, values, states = self._box, self._values, self._box.columns(batch)
        sources, targets = [np.arange(0)], [batch[:0]]
        for rule, live in zip(self._declaration.transitions, self._live, strict=True):
            fired = firings(rule.over, rule.when, values, states, _OR_FALSE)
            if not len(fired.rows):
                continue
            rows, columns = fired.only(rows_where(live, values, fired.columns, _OR_TRUE))
            changed = new_values(rule, values, columns, _OR_NO_STATE)
            places = box.moved(batch[rows], columns, changed)
            level = columns[self._level]
            is_move = (places >= 0) & (abs(changed.get(self._level, level) - level) <= 1)
            sources.append(rows[is_move])
            targets.append(places[is_move])
        return np.concatenate(sources), np.concatenate(targets)


def _without(places: Integers, others: Integers) -> Integers:
    return np.asarray(places[positions(others, places) < 0])


def _merged(places: Integers, others: Integers) -> Integers:
    """Of two sorted arrays that share no place."""
    return np.insert(places, places.searchsorted(others), others)
