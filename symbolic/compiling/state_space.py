"""The states of a declaration at given sizes, and the moves among them. Mistakes surface here."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Condition, Expr, Integers, Mask, Symbol
from qbdlab.symbolic.compiling.lambdified import Operand
from qbdlab.symbolic.compiling.layout import Moves, state_text
from qbdlab.symbolic.compiling.on_states import Columns, at_states
from qbdlab.symbolic.compiling.terms import Term, whole_values
from qbdlab.symbolic.declaring.arguments import Ranges
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.transition import Transition
from qbdlab.symbolic.errors import DeclarationError
from qbdlab.symbolic.reading import exact

NO_JUMPS = (
    "Batches, and catastrophes that empty the queue, are outside what qbdlab solves. Batches of "
    "bounded size can be regrouped into levels: see 'Batches' in docs/own-model.md."
)
_CORRECT = "Correct the rule, or exclude the state with `when`."
_FARTHEST_PHASE = 2**52  # sums of two of these are still exact as floats


class Box(NamedTuple):
    """All combinations of some variables, the last varying fastest."""

    first: dict[str, int]
    length: dict[str, int]

    def columns(self) -> dict[str, Integers]:
        count = math.prod(self.length.values())
        limits.require("the number of states to enumerate", count, 4 * limits.STATES)
        grid = np.indices(tuple(self.length.values())).reshape(len(self.length), count)
        return {name: grid[axis] + self.first[name] for axis, name in enumerate(self.first)}


@lru_cache(maxsize=4096)
def _step(old: Symbol, new: Expr) -> int | None:
    """By how much a variable changes, if that is one modest whole number in every state."""
    step = new - old
    return int(step) if step.is_Integer and abs(step) <= limits.SIZE else None


def _floor(value: Operand) -> int:
    return int(value // 1)


def box(ranges: Ranges, values: Mapping[str, exact.Value]) -> Box:
    first = {k.name: -_floor(-at_states(ends[0], values, {})) for k, ends in ranges.items()}
    last = {k.name: _floor(at_states(ends[1], values, {})) for k, ends in ranges.items()}
    for name, value in first.items():
        limits.require(f"the first value of {name}", abs(value), _FARTHEST_PHASE)
    return Box(first, {name: max(last[name] - first[name] + 1, 0) for name in first})


class StateSpace:
    """The states of levels 0..top + 1, and the moves of a rule among them.

    Where `where` ends the queue at `last_level`, two idle copies of that level stand in for the
    repeating ones. Nothing leads to them or from them.
    """

    def __init__(
        self, declaration: Declaration, values: Mapping[str, exact.Value], top: int
    ) -> None:
        self._values, self._level = values, declaration.level.name
        self._sizes = whole_values(values)
        phases = box(declaration.phases, values)
        self._box = Box({self._level: 0, **phases.first}, {self._level: top + 2, **phases.length})
        candidates = self._box.columns()
        kept = self._selected(declaration.where, candidates)
        limits.require("the number of states up to the repeating level", len(kept), limits.STATES)
        self.columns = {name: column[kept] for name, column in candidates.items()}
        self.starts: list[int] = np.searchsorted(
            self.columns[self._level], np.arange(top + 3)
        ).tolist()
        # The last entry stands for all that is outside the box.
        self._numbers = np.full(len(candidates[self._level]) + 1, -1)
        self._numbers[kept] = np.arange(len(kept))
        self._places = kept  # of the states, in the box
        lengths = list(self._box.length.values())
        self._strides = {
            k: math.prod(lengths[axis + 1 :]) for axis, k in enumerate(self._box.length)
        }
        self._movers = self.starts[top + 1]  # the states whose moves are listed
        self.last_level: int | None = None
        empty = np.flatnonzero(np.diff(self.starts) == 0)
        if len(empty):
            self._end_below(int(empty[0]))

    def _end_below(self, level: int) -> None:
        if level == 0 or self.starts[level] < self.starts[-1]:
            raise DeclarationError(f"level {level} has no state. Check the ranges and `where`.")
        self.last_level = level - 1
        first, self._movers = self.starts[level - 1 : level + 1]
        order = self._movers - first
        for name, column in self.columns.items():
            rise = 1 if name == self._level else 0
            copies = (column[first:] + rise, column[first:] + 2 * rise)
            self.columns[name] = np.concatenate([column, *copies])
        self.starts[level + 1 :] = self._movers + order, self._movers + 2 * order

    def _selected(self, condition: Condition, columns: Columns) -> Integers:
        holds = at_states(condition, self._values, columns)
        if np.ndim(holds):
            return holds.nonzero()[0]
        return np.arange(len(columns[self._level]) if holds else 0)

    def moves(self, rule: Transition) -> Moves:
        count = self._movers
        states = np.arange(count)
        columns = {name: column[:count] for name, column in self.columns.items()}
        if rule.over:
            indices = box(rule.over, self._values).columns()
            repeats = len(next(iter(indices.values())))
            limits.require(f"the moves of {rule.name!r}", count * repeats, 4 * limits.STATES)
            states = np.repeat(states, repeats)
            columns = {name: column[states] for name, column in columns.items()}
            columns |= {name: np.tile(column, count) for name, column in indices.items()}
        if rule.when is not sympy.true:
            enabled = self._selected(rule.when, columns)
            states, columns = states[enabled], {name: k[enabled] for name, k in columns.items()}
        rate = Term(rule.rate, states, columns, self._sizes)
        moves = self._landing(rule, rate)
        self._check_sign(rule, moves.rate)
        return moves

    def _check_sign(self, rule: Transition, rate: Term) -> None:
        """Refuse a rate that is negative somewhere whatever the parameters are."""
        if not rate.factors.varying and rate.counts.min(initial=0) < 0:
            constant = rate.factors.constant.expr
            if constant.is_positive or (constant.is_negative is None and (rate.counts > 0).any()):
                raise _mistake(rule, rate, int((rate.counts < 0).argmax()), "has a negative rate")

    def _landing(self, rule: Transition, rate: Term) -> Moves:
        if not len(rate.states):
            return Moves(rule.name, rate, rate.states)
        changed = {old.name: self._new_value(old, new, rate) for old, new in rule.to.items()}
        targets = self._numbers[self._places_of(changed, rate)]
        before = rate.columns[self._level]
        jumps = abs(changed.get(self._level, before) - before) > 1
        wrong = jumps | (targets < 0)
        if not np.count_nonzero(wrong):
            return Moves(rule.name, rate, targets)
        after = {
            k: np.broadcast_to(changed.get(k, rate.columns[k]), len(wrong)) for k in self.columns
        }
        suspects = np.flatnonzero(wrong & (rate.counts != 0) & ~self._turned_away(rate, after))
        for row, value in zip(
            suspects.tolist(), rate.only(suspects).symbolic(self._values), strict=True
        ):
            if not _is_idle(value):
                target = state_text({name: column[row] for name, column in after.items()})
                if jumps[row] and after[self._level][row] >= 0:
                    fault = f"leads to {target}, more than one level away"
                    raise _mistake(rule, rate, row, fault, NO_JUMPS)
                point = {**self._values, **{k: int(v[row]) for k, v in rate.columns.items()}}
                fault = f"leads to {target}, outside the state space"
                raise _mistake(rule, rate, row, fault, rule._cause_of_leaving(point) or _CORRECT)
        return Moves(rule.name, rate.only(~wrong), targets[~wrong])

    def _new_value(self, old: Symbol, new: Expr, rate: Term) -> Operand:
        if (step := _step(old, new)) is not None:
            return rate.columns[old.name] + step
        return at_states(new, self._values, rate.columns)

    def _places_of(self, changed: Mapping[str, Operand], rate: Term) -> Integers:
        """In the box, after the change; -1 for what is outside it."""
        place = self._places[rate.states]
        outside: Mask | bool = False
        for name, value in changed.items():
            first, length = self._box.first[name], self._box.length[name]
            if isinstance(value, np.ndarray) and value.dtype == np.int64:
                outside |= (value - first).astype(np.uint64) >= length  # negatives become huge
            elif not (type(value) is int and first <= value < first + length):
                fits = np.asarray(
                    (value >= first) & (value < first + length) & (value % 1 == 0), bool
                )
                value, outside = np.where(fits, value, first).astype(np.int64), outside | ~fits
            place += (value - rate.columns[name]) * self._strides[name]
        place[outside] = -1
        return place

    def _turned_away(self, rate: Term, after: Mapping[str, Operand]) -> Mask:
        """The moves that would only raise the level of a queue that is full."""
        full: Mask = rate.columns[self._level] == self.last_level
        for name, column in after.items():
            rise = 1 if name == self._level else 0
            full &= column == rate.columns[name] + rise
        return full


def _is_idle(rate: Expr) -> bool:
    """Whether a rate is 0. Min(n mu, c mu) is so at n = 0, whatever valid value mu gets."""
    number, rest = rate.as_coeff_Mul()
    factors = sympy.Mul.make_args(rest) if number > 0 else ()
    return rate == 0 or any(isinstance(k, sympy.Min) and 0 in k.args for k in factors)


def _mistake(
    rule: Transition, rate: Term, row: int, fault: str, advice: str = _CORRECT
) -> DeclarationError:
    state = state_text({name: column[row] for name, column in rate.columns.items()})
    return DeclarationError(f"transition {rule.name!r} in state {state} {fault}. {advice}")
