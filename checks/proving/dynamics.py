"""The flows into and out of one state of a declared chain, with the state and sizes as symbols."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, TypeAlias

import sympy

from qbdlab.symbolic import Declaration, limits
from qbdlab.symbolic.aliases import Condition, Expr, Formula, Symbol
from qbdlab.symbolic.binding import Binding
from qbdlab.symbolic.compiling.high_levels import eventually
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.declaring.symbols import plain
from qbdlab.symbolic.deriving.blocks import Blocks
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.kernel.reading import Reader, Scope
from qbdlab.symbolic.kernel.solver import Unsettled, relation
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

Place: TypeAlias = tuple[Expr, ...]
"""A state, the level first, whose entries may be symbols."""
Weight: TypeAlias = Callable[[Place], Expr]
Range: TypeAlias = tuple[str, Expr, Expr]

_MOST_MOVES = 2000  # of a model given by its blocks, each of which becomes a rule


class Rule(NamedTuple):
    name: str
    when: Condition
    rate: Expr
    changes: Place  # of each state variable
    over: tuple[Range, ...] = ()


def gaps_of(formula: Formula, scope: Scope) -> list[Expr]:
    """The expressions at whose zeros a formula changes its form."""
    pairs = [each.args for each in formula.atoms(sympy.Rel, sympy.KroneckerDelta)]
    pairs += [k for each in formula.atoms(sympy.Min, sympy.Max) for k in combinations(each.args, 2)]
    pairs += [(each.args[0], 0) for each in formula.atoms(sympy.Abs, sympy.sign, sympy.Heaviside)]
    pairs += [(each.args[0], 1) for each in formula.atoms(sympy.floor, sympy.ceiling)]
    pairs += [k[1:] for each in formula.atoms(sympy.Sum, sympy.Product) for k in each.limits]
    gaps = (k[0] - k[1] for k in pairs if not (k[0] - k[1]).has(sympy.oo, -sympy.oo, Reward))
    exactly = (exact.expression(gap, "a threshold") for gap in gaps)
    return list(sympy.ordered({substitute(gap, scope) for gap in exactly}))


@dataclass(frozen=True)
class Dynamics:
    """In discrete time these are the flows of P - I, which has the same stationary law as P."""

    level: Symbol
    phases: tuple[Range, ...]
    where: Condition
    rules: tuple[Rule, ...]
    scope: Scope  # the parameters

    @classmethod
    def of(cls, binding: Binding, scope: Scope) -> "Dynamics":
        source = binding.compiled.source
        if isinstance(source, Declaration):
            return cls.declared(source, scope)
        return cls._of_blocks(binding, scope)

    @classmethod
    def declared(cls, declaration: Declaration, scope: Scope) -> "Dynamics":
        variables = (declaration.level, *declaration.phases)
        rules = (
            Rule(
                rule.name,
                rule.when,
                rule.rate,
                tuple(rule.to.get(variable, variable) - variable for variable in variables),
                tuple((index.name, *ends) for index, ends in rule.over.items()),
            )
            for rule in declaration.transitions
        )
        phases = tuple((symbol.name, *ends) for symbol, ends in declaration.phases.items())
        return cls(declaration.level, phases, declaration.where, tuple(rules), scope)

    @classmethod
    def _of_blocks(cls, binding: Binding, scope: Scope) -> "Dynamics":
        layout = binding.layout
        limits.require("the number of moves for algebra", len(layout.sources), _MOST_MOVES)
        level, phase = map(sympy.Symbol, binding.compiled.variables)
        top, rules = layout.repeating_level, []
        levels = [*(relation(level, "==", k) for k in range(top)), relation(level, ">=", top)]
        for move, rate in enumerate(Blocks(binding, binding.values).rates):
            row, col = int(layout.rows[move]), int(layout.cols[move])
            when = levels[layout.levels[move]] & relation(phase, "==", row)
            changes = sympy.Integer(int(layout.steps[move])), sympy.Integer(col - row)
            rules.append(Rule(layout.moves[layout.rule[move]].name, when, rate, changes))
        sizes = [layout.size(k) for k in range(top + 1)]
        where = sympy.Or(*(at & (phase < size) for at, size in zip(levels, sizes, strict=True)))
        phases = ((phase.name, sympy.S.Zero, sympy.Integer(max(sizes) - 1)),)
        return cls(level, phases, where, tuple(rules), scope)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return self.level.name, *(name for name, _, _ in self.phases)

    @cached_property
    def state(self) -> Place:
        """Any state. `existence` says what it must meet."""
        level, *phases = self.variables
        return (
            sympy.Symbol(level, integer=True, nonnegative=True),
            *(sympy.Symbol(name, integer=True) for name in phases),
        )

    @cached_property
    def existence(self) -> tuple[Condition, ...]:
        """The conditions for being a state, by the names of the variables."""
        found = [relation(self.level, ">=")]
        for name, first, last in self.phases:
            found += [
                relation(sympy.Symbol(name), kind, end)
                for kind, end in ((">=", first), ("<=", last))
            ]
        return *found, self.where

    @cached_property
    def thresholds(self) -> list[Expr]:
        parts = (k for rule in self.rules for k in (rule.when, rule.rate, *rule.changes))
        return gaps_of(sympy.Tuple(self.where, *parts), self.scope)

    def at(self, state: Place) -> Scope:
        return {**self.scope, **dict(zip(self.variables, state, strict=True))}

    def exists(self, reader: Reader, state: Place) -> bool:
        scope = self.at(state)
        return all(reader.holds(condition, scope) for condition in self.existence)

    def at_high_levels(self, level_dependent: bool = False) -> "Dynamics":
        """The same rules as they are from some level on. Only if asked may a rate still move."""

        def settled(formula: Formula, may_move: bool = False) -> Formula:
            form = eventually(plain(formula), self.level).form
            if self.level.name in names_in(form) and not may_move:
                raise Unsettled("the rates never stop depending on the level.")
            return form

        rules = (
            rule._replace(
                when=when,
                rate=settled(rule.rate, level_dependent),
                changes=tuple(map(settled, rule.changes)),
            )
            for rule in self.rules
            if (when := settled(rule.when)) != sympy.false
        )
        return replace(self, where=settled(self.where), rules=tuple(rules))

    def _over(
        self, reader: Reader, ranges: Sequence[Range], scope: Scope, term: Callable[[Scope], Expr]
    ) -> Expr:
        if not ranges:
            return term(scope)
        (name, first, last), *others = ranges
        return reader.total(
            lambda value: self._over(reader, others, {**scope, name: value}, term),
            reader.value(sympy.ceiling(first), scope),
            reader.value(sympy.floor(last), scope),
        )

    def outflow(
        self, reader: Reader, state: Place, weight: Callable[[Rule, Scope], Expr | int]
    ) -> Expr:
        """The sum of rate times weight, over the moves out of a state."""
        found = sympy.S.Zero
        for rule in self.rules:

            def term(scope: Scope, rule: Rule = rule) -> Expr:
                if not self._fires(reader, rule, scope) or (share := weight(rule, scope)) == 0:
                    return sympy.S.Zero
                return share * reader.value(rule.rate, scope)

            found += self._over(reader, rule.over, self.at(state), term)
        return found

    def _fires(self, reader: Reader, rule: Rule, scope: Scope) -> bool:
        """Where `where` ends the queue, an arrival at the last level is dropped."""
        if not reader.holds(rule.when, scope):
            return False
        if not self.where.has(self.level) or rule.changes[0] == 0:
            return True
        changes = zip(self.variables, rule.changes, strict=True)
        target = {name: scope[name] + reader.value(change, scope) for name, change in changes}
        return reader.holds(self.where, {**scope, **target})

    def level_rate(self, reader: Reader, state: Place, step: int) -> Expr:
        """The rate at which the level changes by `step`."""

        def counts(rule: Rule, scope: Scope) -> int:
            return 1 if reader.compare(reader.value(rule.changes[0], scope), "==", step) else 0

        return self.outflow(reader, state, counts)

    def balance(self, reader: Reader, state: Place, law: Weight) -> Expr:
        """The flow into a state less the flow out of it, if `law` weighs the states."""
        inflow, outflow = self.flows(reader, state, law)
        return inflow - outflow

    def flows(self, reader: Reader, state: Place, law: Weight) -> tuple[Expr, Expr]:
        inflow = sympy.Add(*(self._inflow(reader, rule, state, law) for rule in self.rules))
        return inflow, law(state) * self.outflow(reader, state, lambda rule, scope: 1)

    def _inflow(self, reader: Reader, rule: Rule, target: Place, law: Weight) -> Expr:
        """A variable that the rule shifts has one source. The others are summed over."""
        bound = {*self.variables, *(name for name, _, _ in rule.over)}
        known, ranges = dict(self.scope), list(rule.over)
        near = (self.level.name, target[0] - 1, target[0] + 1)
        for each, change, end in zip((near, *self.phases), rule.changes, target, strict=True):
            if names_in(change) & bound:
                ranges.append(each)
            else:
                known[each[0]] = end - reader.value(change, self.scope)
        if near in ranges:  # its ends are read in the target's terms, before the level is rebound
            ranges.remove(near)
            levels = [target[0] + step for step in (-1, 0, 1)]
        else:
            levels = [known[self.level.name]]

        def term(scope: Scope) -> Expr:
            source = tuple(scope[name] for name in self.variables)
            arrives = (
                reader.compare(start + reader.value(change, scope), "==", end)
                for start, change, end in zip(source, rule.changes, target, strict=True)
            )
            # Targets are read only where the rule fires, as they may be undefined elsewhere.
            if not (
                self.exists(reader, source) and reader.holds(rule.when, scope) and all(arrives)
            ):
                return sympy.S.Zero
            return reader.value(rule.rate, scope) * law(source)

        scopes = ({**known, self.level.name: level} for level in levels)
        return sympy.Add(*(self._over(reader, ranges, scope, term) for scope in scopes))

    def phase_process(self) -> "Dynamics":
        """The chain of the generator A, whose level stands still."""
        high = self.at_high_levels()
        rules = (rule._replace(changes=(sympy.S.Zero, *rule.changes[1:])) for rule in high.rules)
        return replace(high, rules=tuple(rule for rule in rules if set(rule.changes) != {0}))

    def neighbours(self, reader: Reader, state: Place) -> list[Place]:
        """The states one move before or after a state, where all is given in numbers."""
        found = []

        def source(place: Place) -> Expr:
            found.append(place)
            return sympy.S.Zero

        def target(rule: Rule, scope: Scope) -> int:
            changes = (reader.value(change, scope) for change in rule.changes)
            found.append(tuple(k + change for k, change in zip(state, changes, strict=True)))
            return 0

        self.flows(reader, state, source)
        self.outflow(reader, state, target)
        return [k for k in found if all(each.is_Integer for each in k) and self.exists(reader, k)]
