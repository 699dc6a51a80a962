"""From a declaration and its sizes to a layout. Mistakes in a declaration surface here.

All the algebra is done once for each declaration, in `Rules`. New sizes cost array work alone.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.compiling.high_levels import eventually
from qbdlab.symbolic.compiling.lambdified import (
    ON_STATES,
    is_rational_function,
    lambdified,
    names_in,
)
from qbdlab.symbolic.compiling.layout import Layout, Moves, state_text
from qbdlab.symbolic.compiling.terms import Term, substitute
from qbdlab.symbolic.declaring.declaration import Declaration, Ranges, Transition
from qbdlab.symbolic.errors import DeclarationError


class _Box(NamedTuple):
    """All combinations of some variables, the last varying fastest."""

    first: dict[str, int]
    length: dict[str, int]

    def columns(self) -> dict[str, Any]:
        count = math.prod(self.length.values())
        limits.require("the number of states to enumerate", count, 4 * limits.STATES)
        grid = np.indices(tuple(self.length.values())).reshape(len(self.length), count)
        return {name: grid[axis] + self.first[name] for axis, name in enumerate(self.first)}


def _at(expr: Any, values: Mapping[str, Any]) -> Any:
    try:
        return lambdified(expr)(ON_STATES, values)
    except ZeroDivisionError:
        raise DeclarationError(f"{expr} divides by zero.") from None


def _box(ranges: Ranges, sizes: Mapping[str, int]) -> _Box:
    first = {k.name: math.ceil(_at(ends[0], sizes)) for k, ends in ranges.items()}
    last = {k.name: math.floor(_at(ends[1], sizes)) for k, ends in ranges.items()}
    return _Box(first, {name: max(last[name] - first[name] + 1, 0) for name in first})


def _selected(condition: Any, values: Mapping[str, Any], count: int) -> Any:
    holds = _at(condition, values)
    return np.flatnonzero(holds) if np.ndim(holds) else np.arange(count if holds else 0)


class Rules:
    """What a declaration implies for any sizes: which parameters are sizes, and what repeats."""

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        level = declaration.level
        for part in declaration.structure.atoms(sympy.Expr):
            if not is_rational_function(part):
                raise DeclarationError(
                    f"{part} cannot stand in a range, a condition or a target, "
                    "which take whole-number arithmetic on state variables and sizes."
                )
        where = eventually(declaration.where, level)
        if where.form.has(level):
            raise DeclarationError(f"the phases never become level-independent: {where.form}.")
        # The level below the first repeating one must have the repeating phases too.
        self.thresholds: list[tuple[Any, Ranges]] = [(k + 1, {}) for k in where.thresholds]
        self.unsettled: dict[Transition, Any] = {}
        for rule in declaration.transitions:
            self._add(rule)
        levels = sympy.Tuple(*(threshold for threshold, _ in self.thresholds))
        self.sizes = (names_in(declaration.structure) | names_in(levels)) - declaration.bound_names

    def _add(self, rule: Transition) -> None:
        level = self.declaration.level
        parts = [eventually(rule.when, level)]
        if parts[0].form != sympy.false:
            changes = (new - level if old == level else new for old, new in rule.to.items())
            parts += [eventually(each, level) for each in (rule.rate, *changes)]
        for part in parts:
            self.thresholds += [(threshold, rule.over) for threshold in part.thresholds]
            if part.form.has(level):
                self.unsettled.setdefault(rule, part.form)

    def highest(self, thresholds: list[tuple[Any, Ranges]], sizes: Mapping[str, int]) -> int:
        """The first level, at least 1, that is past the thresholds in every phase."""
        found = 1
        phases = _box(self.declaration.phases, sizes).columns()
        for threshold, over in dict.fromkeys((k, tuple(o.items())) for k, o in thresholds):
            if threshold.is_Integer:
                found = max(found, threshold.p)
                continue
            ranges = {**self.declaration.phases, **dict(over)}
            columns = _box(ranges, sizes).columns() if over else phases
            found = math.ceil(np.max(_at(threshold, {**sizes, **columns}), initial=found))
        return found

    def lay_out(self, sizes: Mapping[str, int], at_least: int) -> Layout:
        """The layout for these sizes, with a first repeating level of `at_least` or more."""
        top = max(self.highest(self.thresholds, sizes), at_least)
        space = _StateSpace(self.declaration, sizes, top)
        moves = [space.moves(rule) for rule in self.declaration.transitions]
        limits.require("the number of moves", sum(len(m.targets) for m in moves), 4 * limits.STATES)
        for rule, found in zip(self.declaration.transitions, moves, strict=True):
            if rule in self.unsettled:
                raise self._never_repeats(rule, found.rate, top)
        return Layout(space.columns, space.starts, moves)

    def _never_repeats(self, rule: Transition, rate: Term, top: int) -> DeclarationError:
        level = self.declaration.level
        place = f"level {top}"
        if len(rate.states):
            state = {name: rate.columns[name][-1] for name in self.declaration.variables}
            place = f"state {state_text(state)}"
        return DeclarationError(
            f"transition {rule.name!r} never becomes level-independent: from {place} upwards, "
            f"{self.unsettled[rule]} still depends on {level}. Cap the level, as in "
            f"Min({level}, N), and compare it only with expressions that are linear in it."
        )


@lru_cache(maxsize=256)
def rules_of(declaration: Declaration) -> Rules:
    return Rules(declaration)


class _StateSpace:
    """The states of levels 0..top + 1, and the moves of a rule among them."""

    def __init__(self, declaration: Declaration, sizes: Mapping[str, int], top: int) -> None:
        self.sizes = sizes
        self.level = declaration.level.name
        phases = _box(declaration.phases, sizes)
        self.box = _Box({self.level: 0, **phases.first}, {self.level: top + 2, **phases.length})
        candidates = self.box.columns()
        count = len(candidates[self.level])
        kept = _selected(declaration.where, {**sizes, **candidates}, count)
        limits.require("the number of states up to the repeating level", len(kept), limits.STATES)
        self.columns = {name: column[kept] for name, column in candidates.items()}
        self.starts = np.searchsorted(self.columns[self.level], np.arange(top + 3)).tolist()
        for level in range(top + 2):
            if self.starts[level] == self.starts[level + 1]:
                raise DeclarationError(
                    f"level {level} has no state. Check the ranges and `where`; "
                    "a finite queue is declared by a guard on the arrivals."
                )
        self.numbers = np.full(count + 1, -1)  # the last entry stands for all outside the box
        self.numbers[kept] = np.arange(len(kept))

    def moves(self, rule: Transition) -> Moves:
        count = self.starts[-2]
        states = np.arange(count)
        columns = {name: column[:count] for name, column in self.columns.items()}
        if rule.over:
            indices = _box(rule.over, self.sizes).columns()
            repeats = len(next(iter(indices.values())))
            limits.require(f"the moves of {rule.name!r}", count * repeats, 4 * limits.STATES)
            states = np.repeat(states, repeats)
            columns = {name: column[states] for name, column in columns.items()}
            columns |= {name: np.tile(column, count) for name, column in indices.items()}
        enabled = _selected(rule.when, {**self.sizes, **columns}, len(states))
        columns = {name: column[enabled] for name, column in columns.items()}
        rate = Term(rule.rate, states[enabled], columns, self.sizes)
        if rate.factors.plain and (rate.counts < 0).any():
            raise self._mistake(rule, rate, np.argmax(rate.counts < 0), "has a negative rate")
        return self._landing(rule, rate)

    def _landing(self, rule: Transition, rate: Term) -> Moves:
        values = {**self.sizes, **rate.columns}
        after = {name: rate.columns[name] for name in self.columns}
        after |= {old.name: _at(new, values) for old, new in rule.to.items()}
        key: Any = 0
        inside = np.ones(len(rate.states), dtype=bool)
        for name, length in self.box.length.items():
            offset = np.asarray(after[name] - self.box.first[name])
            if offset.dtype == object:
                offset = np.where(offset % 1 == 0, offset, -1)
            inside &= (offset >= 0) & (offset < length)
            key = key * length + offset
        targets = self.numbers[np.where(inside, key, -1).astype(np.int64)]
        jumps = np.abs(after[self.level] - rate.columns[self.level]) > 1
        wrong = jumps | (targets < 0)
        if not wrong.any():
            return Moves(rule.name, rate, targets)
        for row in np.flatnonzero(wrong & (rate.counts != 0)):
            point = {name: int(column[row]) for name, column in rate.columns.items()}
            if substitute(rule.rate, {**self.sizes, **point}) != 0:
                target = state_text({k: np.resize(v, len(wrong))[row] for k, v in after.items()})
                fault = "more than one level away" if jumps[row] else "outside the state space"
                raise self._mistake(rule, rate, row, f"leads to {target}, {fault}")
        return Moves(rule.name, rate.only(~wrong), targets[~wrong])

    def _mistake(self, rule: Transition, rate: Term, row: Any, fault: str) -> DeclarationError:
        state = state_text({name: column[row] for name, column in rate.columns.items()})
        return DeclarationError(
            f"transition {rule.name!r} in state {state} {fault}. "
            "Correct the rule, or exclude the state with `when`."
        )
