"""The points of a box at which `where` holds, found by branch and prune.

The box is split along one variable after another, and a piece is dropped if interval arithmetic
shows that the condition fails all over it. So the work follows the states that are kept.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Condition, Integers
from qbdlab.symbolic.compiling.box import Box
from qbdlab.symbolic.compiling.intervals import Interval, Intervals
from qbdlab.symbolic.compiling.on_states import Evaluator, at_states, rows_where
from qbdlab.symbolic.errors import LimitError
from qbdlab.symbolic.reading import exact

_FEW_VALUES = 2**22  # points times variables, which are evaluated sooner than pruned
_BATCH = 2**15  # points or pieces that are evaluated at once
_PIECES = 4  # into which a box is split
_SAMPLE = 2**11  # of the pieces, which is followed to estimate their number
_MARGIN = 2  # by which that estimate must pass a limit for the search to be spared


class _Found(NamedTuple):
    places: Integers
    share: Fraction  # of all the pieces, that was followed


def admitted(box: Box, where: Condition, values: Mapping[str, exact.Value]) -> Integers:
    """The places of the states, in order. Refuses more than the limits allow."""
    if where is sympy.true:
        limits.require("the number of states up to the repeating level", box.size, box.most_states)
        return np.arange(box.size)
    if box.size * len(box.length) <= _FEW_VALUES:
        return _satisfying_in_batches(box, where, values, np.arange(box.size))
    places, share = _search(box, where, values, _SAMPLE)
    if share < 1:
        box.require_few(len(places) // share // _MARGIN)
        places = _search(box, where, values, None).places
    box.require_few(len(places))
    return places


def admits_any(box: Box, where: Condition, values: Mapping[str, exact.Value]) -> bool:
    """Whether there is a state, however many there may be."""
    found = _search(box, where, values, _SAMPLE, limited=False).places
    return bool(len(found) or len(admitted(box, where, values)))


def satisfying(
    box: Box,
    where: Condition,
    values: Mapping[str, exact.Value],
    places: Integers,
    evaluate: Evaluator = at_states,
) -> Integers:
    """Those of the places at which the condition holds."""
    if where is sympy.true or not len(places):
        return places
    return places[rows_where(where, values, box.columns(places), evaluate)]


def _search(
    box: Box,
    where: Condition,
    values: Mapping[str, exact.Value],
    sample: int | None,
    limited: bool = True,
) -> _Found:
    """With a `sample`, only so many pieces, drawn at random, are followed after each split."""
    corners, share = np.zeros(min(box.size, 1), box.dtype), Fraction(1)
    sides = {name: 1 << (length - 1).bit_length() for name, length in box.length.items()}
    draw = np.random.default_rng(0)
    for name in box.length:
        while (side := sides[name]) > 1:
            sides[name], kept = max(side // _PIECES, 1), []
            for batch in _batches(corners, _BATCH // _PIECES):
                pieces = box.split(batch, name, side, sides[name])
                possible = Intervals(values, _intervals(box, pieces, sides)).may_hold(where)
                kept.append(pieces[np.broadcast_to(possible, len(pieces))])
            corners = np.concatenate([corners[:0], *kept])
            if limited and len(corners) > share * limits.MOVES * (_MARGIN if sample else 1):
                raise LimitError(
                    f"the number of states that `where` may keep is more than {limits.MOVES:,}; "
                    f"the limit is {box.most_states:,}. Narrow the ranges, or give `start`."
                )
            if sample and len(corners) > sample:
                share *= Fraction(sample, len(corners))
                corners = np.sort(draw.choice(corners, sample, replace=False))
    return _Found(_satisfying_in_batches(box, where, values, corners), share)


def _satisfying_in_batches(
    box: Box, where: Condition, values: Mapping[str, exact.Value], places: Integers
) -> Integers:
    kept = [satisfying(box, where, values, batch) for batch in _batches(places, _BATCH)]
    return np.concatenate([places[:0], *kept])


def _batches(places: Integers, size: int) -> Iterator[Integers]:
    return (places[first : first + size] for first in range(0, len(places), size))


def _intervals(box: Box, corners: Integers, sides: Mapping[str, int]) -> dict[str, Interval]:
    """The range of each variable in each piece."""
    found = {}
    for name, first in box.first.items():
        side, last = sides[name], first + box.length[name] - 1
        if side >= box.length[name] > 1:
            found[name] = Interval(first, last)
        else:
            low = box.offsets(corners, name) + first
            found[name] = Interval(low, low if side == 1 else np.minimum(low + side - 1, last))
    return found
