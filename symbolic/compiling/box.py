"""The product of some variables' ranges.

It may be astronomically larger than the chain, so it is never listed. A point is held as its
place: its number in lexicographic order.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Integers
from qbdlab.symbolic.compiling.lambdified import Operand
from qbdlab.symbolic.compiling.on_states import Columns, at_states
from qbdlab.symbolic.declaring.arguments import Ranges
from qbdlab.symbolic.errors import LimitError
from qbdlab.symbolic.reading import exact

_FARTHEST_VALUE = 2**52  # sums of two of these are still exact as floats
_MACHINE_PLACES = 2**62  # more places than this are held as Python's integers


class Box:
    """All combinations of some variables, the last varying fastest."""

    def __init__(self, first: Mapping[str, int], length: Mapping[str, int]) -> None:
        self.first, self.length = first, length
        self.size = math.prod(length.values())
        self.dtype = np.dtype(np.int64 if self.size < _MACHINE_PLACES else object)

    @classmethod
    def of(cls, ranges: Ranges, values: Mapping[str, exact.Value]) -> "Box":
        first = {k.name: -_floor(-at_states(ends[0], values, {})) for k, ends in ranges.items()}
        last = {k.name: _floor(at_states(ends[1], values, {})) for k, ends in ranges.items()}
        for name in first:
            limits.require(f"the first value of {name}", abs(first[name]), _FARTHEST_VALUE)
            limits.require(f"the last value of {name}", last[name], _FARTHEST_VALUE)
        return cls(first, {name: max(last[name] - first[name] + 1, 0) for name in first})

    def with_levels(self, level: str, first: int, last: int) -> "Box":
        """With the level as the slowest variable."""
        return Box({level: first, **self.first}, {level: last - first + 1, **self.length})

    @cached_property
    def strides(self) -> dict[str, int]:
        """By how much a place grows with each variable."""
        lengths = list(self.length.values())
        return {name: math.prod(lengths[axis + 1 :]) for axis, name in enumerate(self.length)}

    @property
    def most_states(self) -> int:
        """The limit on states with this many variables."""
        return min(limits.STATES, limits.STATE_VALUES // max(len(self.length), 1))

    def offsets(self, places: Integers, name: str) -> Integers:
        return (places // self.strides[name] % self.length[name]).astype(np.int64, copy=False)

    def columns(self, places: Integers | None = None) -> dict[str, Integers]:
        """The variables at these places, or at all."""
        if places is None:
            limits.require(
                f"the number of values of {', '.join(self.first)}", self.size, limits.MOVES
            )
            places = np.arange(self.size)
        if not len(places):
            return dict.fromkeys(self.first, np.arange(0))
        found = {}
        for name in reversed(list(self.first)):
            rest = places // self.length[name]  # NumPy takes far longer over a remainder
            offsets = (places - rest * self.length[name]).astype(np.int64, copy=False)
            found[name], places = offsets + self.first[name], rest
        return {name: found[name] for name in self.first}

    def places(self, columns: Columns) -> Integers:
        """Of points that are inside the box."""
        parts = (
            (columns[k] - first).astype(self.dtype) * self.strides[k]
            for k, first in self.first.items()
        )
        return np.asarray(sum(parts))

    def moved(self, places: Integers, before: Columns, changed: Mapping[str, Operand]) -> Integers:
        """The places after some variables have changed; -1 for what is outside the box."""
        places = places.copy()
        outside: Operand = False
        for name, value in changed.items():
            first, length = self.first[name], self.length[name]
            if isinstance(value, np.ndarray) and value.dtype == np.int64:
                outside |= (value - first).astype(np.uint64) >= length  # negatives become huge
            elif not (type(value) is int and first <= value < first + length):
                fits = np.asarray(
                    (value >= first) & (value < first + length) & (value % 1 == 0), bool
                )
                value, outside = np.where(fits, value, first).astype(np.int64), outside | ~fits
            places += (value - before[name]).astype(self.dtype, copy=False) * self.strides[name]
        places[outside] = -1
        return places

    def split(self, corners: Integers, name: str, side: int, step: int) -> Integers:
        """The corners of the pieces, where boxes with this side are cut every `step` values."""
        steps = np.arange(0, min(side, self.length[name]), step)
        inside = self.offsets(corners, name)[:, None] + steps < self.length[name]
        pieces = corners[:, None] + steps.astype(self.dtype) * self.strides[name]
        return np.asarray(pieces[inside])

    def require_few(self, states: int) -> None:
        """Refuse as soon as the states that have been counted so far pass the limit."""
        if states > self.most_states:
            raise LimitError(
                "the number of states up to the repeating level is more than the limit, "
                f"which with these state variables is {self.most_states:,}."
            )


def _floor(value: Operand) -> int:
    return int(value // 1)


def positions(listed: Integers, places: Integers) -> Integers:
    """The index of each place in a sorted array; -1 for those that it lacks."""
    if not len(listed):
        return np.full(len(places), -1)
    found = listed.searchsorted(places)
    found[listed.take(found, mode="clip") != places] = -1
    return found
