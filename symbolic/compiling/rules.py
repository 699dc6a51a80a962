"""What a declaration implies for any sizes: which parameters shape the chain, and what repeats.

All the algebra is done here, once for each declaration. New sizes cost array work alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Expr, Formula, Symbol
from qbdlab.symbolic.compiling import sizes
from qbdlab.symbolic.compiling.admitted import admitted
from qbdlab.symbolic.compiling.box import Box
from qbdlab.symbolic.compiling.high_levels import Crossing, eventually
from qbdlab.symbolic.compiling.layout import Layout, Moves, state_text
from qbdlab.symbolic.compiling.state_space import NO_JUMPS, StateSpace
from qbdlab.symbolic.compiling.thresholds import (
    Threshold,
    names_in_crossings,
    past_in_phases,
    past_in_ranges,
    past_where,
)
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.symbols import plain, unified
from qbdlab.symbolic.declaring.transition import Transition
from qbdlab.symbolic.errors import DeclarationError
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading import exact


class _AtHighLevels(NamedTuple):
    """What becomes of one transition."""

    thresholds: tuple[Threshold, ...]
    guard: Formula
    moving_target: Expr | None  # a change of a variable that goes on depending on the level
    moving_rate: Expr | None  # the rate, if that does


def _running_out(rate: Expr, level: Symbol) -> Iterator[Crossing]:
    """Where a factor such as N - n falls to 0. A rate up that does so ends the queue there."""
    for factor in sympy.Mul.make_args(sympy.factor_terms(rate)) if rate.has(level) else ():
        constant, moving = factor.as_independent(level, as_Add=True)
        if constant != 0 and (moving / level).is_Rational and moving / level < 0:
            yield Crossing((-moving / level, -constant), strict=False)


class Rules:
    """`shaping` are the parameters without which the states and moves cannot be listed.

    Those among them that count things are `sizes`, and no fraction makes sense for the `whole`.
    """

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        rules, bound = declaration.transitions, declaration.bound_names
        self._where = eventually(plain(declaration.where), declaration.level)
        self._high = [self._at_high_levels(rule) for rule in rules]
        self._where_threshold = Threshold(plain(declaration.where), self._where.crossings)
        every = (k for each in self._high for k in each.thresholds if k.crossings)
        self._thresholds = list(dict.fromkeys(every))
        crossings = [*self._where.crossings, *(k for t in self._thresholds for k in t.crossings)]
        structure = declaration.structure
        rates = sympy.Tuple(*(rule.rate for rule in rules))
        self.shaping = (names_in(structure) | names_in_crossings(crossings)) - bound
        everything = sympy.Tuple(structure, rates)
        equated = sizes.compared_with(bound, everything, sympy.Eq, sympy.Ne)
        self.whole = (sizes.summands(structure[0]) | equated) & self.shaping
        compared = sizes.compared_with(bound, everything, sympy.Rel, sympy.Min, sympy.Max)
        counting = compared | sizes.levels_counted(crossings)
        counting |= self.shaping - declaration.rate_parameters - names_in_crossings(crossings)
        counting -= {each.base.name for each in everything.atoms(sympy.Indexed)}
        self.sizes = self.whole | (counting & self.shaping) - {str(declaration.load)}

    def _at_high_levels(self, rule: Transition) -> _AtHighLevels:
        level, over = self.declaration.level, tuple(rule.over.items())
        guard = eventually(plain(rule.when), level)
        thresholds = [Threshold(plain(rule.when), guard.crossings, over)]
        if guard.form == sympy.false:
            return _AtHighLevels(tuple(thresholds), guard.form, None, None)
        rate = eventually(plain(rule.rate), level)
        ends = tuple(_running_out(rate.form, level)) if rule.to.get(level) == level + 1 else ()
        thresholds.append(Threshold(plain(rule.rate), rate.crossings + ends, over, rule.when))
        moving = None
        for old, new in rule.to.items():
            written = plain(new - level if old == level else new)
            change = eventually(written, level)
            thresholds.append(Threshold(written, change.crossings, over, rule.when))
            if moving is None and change.form.has(level):
                moving = change.form
        tail = unified(rate.form, self.declaration.symbols) if rate.form.has(level) else None
        return _AtHighLevels(tuple(thresholds), guard.form, moving, tail)

    def _repeating_level(
        self, values: Mapping[str, exact.Value], thresholds: Sequence[Threshold]
    ) -> int:
        declaration, level, top = self.declaration, self.declaration.level, 1
        if self._where.crossings:
            # The level below the first repeating one must have the repeating phases too.
            top += past_where(self._where_threshold, values, level, declaration.phases)
        found = [past_in_ranges(each, values, declaration.phases) for each in thresholds]
        top = max([top, *filter(None, found)])
        if unread := [each for each, k in zip(thresholds, found, strict=True) if k is None]:
            limits.require("the repeating level", top, limits.STATES)
            box = Box.of(declaration.phases, values).with_levels(level.name, top, top)
            phases = box.columns(admitted(box, declaration.where, values))
            top = past_in_phases(unread, values, level, phases, top)
        return top

    def lay_out(
        self, values: Mapping[str, exact.Value], thresholds: Sequence[Threshold], at_least: int
    ) -> Layout:
        """The layout for these values. It reaches past further thresholds, and level `at_least`."""
        top = max(self._repeating_level(values, [*self._thresholds, *thresholds]), at_least)
        space = StateSpace(self.declaration, values, top)
        rules = list(zip(self.declaration.transitions, self._high, strict=True))
        moves, count = [], 0
        most = min(limits.MOVES, limits.MOVE_VALUES // len(space.columns))
        for rule, high in rules:
            moves.append(space.moves(rule)._replace(tail=high.moving_rate))
            limits.require("the number of moves", count := count + len(moves[-1].targets), most)
        layout = Layout(space.columns, space.starts, moves, space.last_level)
        level = self.declaration.level
        if self._where.form.has(level) and space.last_level is None:
            raise DeclarationError(
                f"the phases never become level-independent: {self._where.form}."
            )
        for (rule, high), found in zip(rules, moves, strict=True):
            fires = (found.rate.states >= layout.repeating_start).any()
            unsettled = high.guard if high.guard.has(level) else high.moving_target
            if (
                high.guard.has(level) or (fires and unsettled is not None)
            ) and not layout.is_finite:
                raise self._never_repeats(rule, found, unsettled, top)
        return layout

    def _never_repeats(
        self, rule: Transition, moves: Moves, unsettled: Formula, top: int
    ) -> DeclarationError:
        level, place = self.declaration.level, f"level {top}"
        if len(moves.targets):
            state = {name: moves.rate.columns[name][-1] for name in self.declaration.variables}
            place = f"state {state_text(state)}"
        if level in rule.to and unsettled == eventually(plain(rule.to[level] - level), level).form:
            return DeclarationError(
                f"transition {rule.name!r} leads more than one level away at high levels, "
                f"since it sets {level} to {rule.to[level]}. {NO_JUMPS}"
            )
        return DeclarationError(
            f"transition {rule.name!r} never becomes level-independent: from {place} upwards, "
            f"{unsettled} still depends on {level}. Only rates may. Compare {level} with "
            f"polynomials alone, and keep what cycles with it, such as Mod({level}, 2), in a phase."
        )


@lru_cache(maxsize=256)
def rules_of(declaration: Declaration) -> Rules:
    return Rules(declaration)
