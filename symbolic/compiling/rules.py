"""What a declaration implies for any sizes: which parameters shape the chain, and what repeats.

All the algebra is done here, once for each declaration. New sizes cost array work alone.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Expr, Formula, Symbol
from qbdlab.symbolic.compiling import sizes
from qbdlab.symbolic.compiling.high_levels import Crossing, eventually
from qbdlab.symbolic.compiling.layout import Layout, Moves, state_text
from qbdlab.symbolic.compiling.state_space import NO_JUMPS, StateSpace, box
from qbdlab.symbolic.compiling.thresholds import level_past, names_in_crossings
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.symbols import plain, unified
from qbdlab.symbolic.declaring.transition import Transition
from qbdlab.symbolic.errors import DeclarationError
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading import exact


class _AtHighLevels(NamedTuple):
    """What becomes of one transition."""

    crossings: tuple[Crossing, ...]
    guard: Formula
    moving_target: Expr | None  # a change of a variable that goes on depending on the level
    moving_rate: Expr | None  # the rate, if that does


_names_in = lru_cache(maxsize=1024)(names_in_crossings)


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
        crossings = [*self._where.crossings, *(k for each in self._high for k in each.crossings)]
        self._range_names = names_in(sympy.Tuple(*declaration.phases.values()))
        self._level_past = lru_cache(maxsize=1024)(self._find_level_past)  # shared by a search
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
        level = self.declaration.level
        guard = eventually(plain(rule.when), level)
        if guard.form == sympy.false:
            return _AtHighLevels(guard.crossings, guard.form, None, None)
        rate = eventually(plain(rule.rate), level)
        changes = [
            eventually(plain(new - level if old == level else new), level)
            for old, new in rule.to.items()
        ]
        crossings = tuple(k for part in (guard, rate, *changes) for k in part.crossings)
        if rule.to.get(level) == level + 1:
            crossings += tuple(_running_out(rate.form, level))
        moving = next((each.form for each in changes if each.form.has(level)), None)
        tail = unified(rate.form, self.declaration.symbols) if rate.form.has(level) else None
        return _AtHighLevels(crossings, guard.form, moving, tail)

    def level_past(self, crossings: Iterable[Crossing], values: Mapping[str, exact.Value]) -> int:
        """The first level, at least 1, that is past the crossings in every phase."""
        distinct = frozenset(crossings)
        names = _names_in(distinct)
        if not names.isdisjoint(self.declaration.variables):
            names |= self._range_names
        return self._level_past(distinct, frozenset((k, values[k]) for k in names & values.keys()))

    def _find_level_past(
        self, crossings: frozenset[Crossing], given: frozenset[tuple[str, exact.Value]]
    ) -> int:
        values = dict(given)
        needs_phases = not _names_in(crossings).isdisjoint(self.declaration.variables)
        phases = box(self.declaration.phases, values).columns() if needs_phases else {}
        return max((level_past(each, values, phases) for each in crossings), default=1)

    def _repeating_level(self, values: Mapping[str, exact.Value]) -> int:
        declaration, rules = self.declaration, self.declaration.transitions
        alone = [
            k for t, h in zip(rules, self._high, strict=True) if not t.over for k in h.crossings
        ]
        found = self.level_past(alone, values)
        if self._where.crossings:
            # The level below the first repeating one must have the repeating phases too.
            found = max(found, 1 + self.level_past(self._where.crossings, values))
        for rule, high in zip(rules, self._high, strict=True):
            if rule.over and high.crossings:
                indexed = box({**declaration.phases, **rule.over}, values).columns()
                found = max(found, *(level_past(k, values, indexed) for k in high.crossings))
        return found

    def lay_out(self, values: Mapping[str, exact.Value], at_least: int) -> Layout:
        """The layout for these values, with a first repeating level of `at_least` or more."""
        top = max(self._repeating_level(values), at_least)
        space = StateSpace(self.declaration, values, top)
        rules = list(zip(self.declaration.transitions, self._high, strict=True))
        moves = [space.moves(rule)._replace(tail=high.moving_rate) for rule, high in rules]
        limits.require("the number of moves", sum(len(m.targets) for m in moves), 4 * limits.STATES)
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
