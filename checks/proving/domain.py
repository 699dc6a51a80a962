"""Where a claim is meant to hold: the values that a model's free parameters may take."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import sympy

from qbdlab.checks.claims import as_assignments
from qbdlab.checks.proving import valid_rates
from qbdlab.checks.proving.dynamics import Dynamics
from qbdlab.symbolic import QBD, LimitError
from qbdlab.symbolic.aliases import Condition, Expr, Formula, Symbol
from qbdlab.symbolic.binding import Binding, symbols_in
from qbdlab.symbolic.display import notation
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.kernel.reading import Scope
from qbdlab.symbolic.kernel.solver import Solver, relation
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

Point: TypeAlias = Mapping[str, int | Fraction]

_LONGEST_CONDITION = 70  # characters; a longer one is described in words


@dataclass(frozen=True)
class Domain:
    """Each symbol carries its kind and sign as SymPy's assumptions. `conditions` says the rest."""

    model: QBD
    parameters: Mapping[str, Symbol]  # the free ones; a table without a value is an IndexedBase
    conditions: tuple[Condition, ...] = ()
    unstated: tuple[Condition, ...] = ()  # these follow from the words of `text`
    indices: Mapping[str, Symbol] = field(default_factory=dict)  # a state, or the j of P(n = j)
    stable: bool = False  # whether only stable models count
    stability: Condition | None = None  # the same as a formula, if one is known
    solver: Solver = field(default_factory=Solver, compare=False)

    @classmethod
    def of(cls, model: QBD, used: Collection[str] = ()) -> "Domain":
        """The valid values of what the chain needs, and of the parameters in `used`."""
        binding = binding_of(model)
        compiled = binding.compiled
        needed = compiled.rate_parameters | compiled.shaping | (compiled.parameters & set(used))
        free = (needed - binding.values.keys()) | binding.free_symbols
        if binding.slack is not None:
            free -= {compiled.load}
        written = {k.name: k for k in _symbols_of(tuple(binding.values.values()))}
        written = {**compiled.symbols, **written}
        plain = {k: _typed(written.get(k, sympy.Symbol(k)), binding) for k in sorted(free)}
        domain = cls(model, plain)._assuming()
        try:
            scales = valid_rates.scale_parameters(domain.dynamics)
        except LimitError:  # blocks too many to read as rules; each point is still checked
            return domain
        signed = {k: domain._positive(v) if k in scales else v for k, v in plain.items()}
        domain = cls(model, signed, solver=domain.solver)._assuming()._counting()
        if binding.caveat or not signed:
            return domain
        valid = valid_rates.consequences(domain.dynamics, binding)
        return replace(domain, unstated=tuple(filter(domain._is_about_parameters, valid)))

    def _assuming(self) -> "Domain":
        parts = sympy.And.make_args(binding_of(self.model).compiled.assume)
        stated = (substitute(part, self.scope) for part in parts)
        return self.where(*filter(self._is_about_parameters, stated))

    def _counting(self) -> "Domain":
        """A size that a count is compared with, as in n < K, is a count, unless told otherwise."""
        dynamics, found = self.dynamics, self
        firsts = {name: substitute(first, self.scope) for name, first, _ in dynamics.phases}
        counts = {dynamics.level.name, *(k for k, first in firsts.items() if first.is_nonnegative)}
        told = {frozenset(names_in(each)) for each in self.conditions}
        for gap in dynamics.thresholds:
            slopes = [gap.coeff(k) for k in gap.free_symbols if k.name in counts]
            for size in self.symbols.values():
                opposed = any((slope * gap.coeff(size)).is_negative for slope in slopes)
                is_open = size.is_nonnegative is None and frozenset([size.name]) not in told
                if opposed and is_open and size.is_integer:
                    bound = relation(size, ">=")
                    if not self.solver.implies(found.facts, ~bound):
                        found = found.where(bound)
        return found

    def _is_about_parameters(self, condition: Condition) -> bool:
        return names_in(condition) <= self.parameters.keys()

    def _positive(self, symbol: Symbol) -> Symbol:
        """A scale is positive, unless the model says otherwise."""
        if isinstance(symbol, sympy.IndexedBase):
            return sympy.IndexedBase(symbol.name, positive=True)
        if symbol.is_integer or self.solver.implies(self.facts, relation(symbol, "<=")):
            return symbol
        return sympy.Symbol(symbol.name, positive=True)

    def where(self, *conditions: Condition) -> "Domain":
        parts = (k for each in conditions for k in sympy.And.make_args(each) if k != sympy.true)
        return replace(self, conditions=tuple(dict.fromkeys((*self.conditions, *parts))))

    def with_indices(
        self, indices: Iterable[Symbol], *bounds: Condition, stated: bool = False
    ) -> "Domain":
        """With further whole numbers, which `bounds` limits by name."""
        wider = replace(self, indices={**self.indices, **{k.name: k for k in indices}})
        typed = (substitute(bound, wider.scope) for bound in bounds)
        return wider.where(*typed) if stated else replace(wider, unstated=(*self.unstated, *typed))

    def with_states(self) -> "Domain":
        """With any one state of the chain."""
        return self.with_indices(self.dynamics.state, *self.dynamics.existence)

    @property
    def tables(self) -> list[str]:
        """The vectors and matrices that have no entries yet."""
        return [name for name, each in self.parameters.items() if not each.is_Symbol]

    @property
    def symbols(self) -> dict[str, Symbol]:
        """The numbers that a point gives."""
        named = {**self.parameters, **self.indices}
        return {name: each for name, each in named.items() if each.is_Symbol}

    @property
    def facts(self) -> list[Condition]:
        known = [] if self.stability is None else [self.stability]
        return [*self.conditions, *self.unstated, *known]

    @cached_property
    def scope(self) -> Scope:
        """What each name stands for. A load that `slack` sets is left out."""
        given = {name: _in_terms_of(value, self.symbols) for name, value in self._values.items()}
        return {**self.parameters, **given, **self.indices}

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics.of(binding_of(self.model), self.scope)

    def member(self, point: Point) -> QBD:
        given = {name: value for name, value in point.items() if name in self.parameters}
        return self.model.subs(given) if given else self.model

    def scope_at(self, point: Point) -> Scope:
        numbers = {name: exact.expression(value, name) for name, value in point.items()}
        return numbers | {
            name: _in_terms_of(value, numbers) for name, value in self._values.items()
        }

    @property
    def _values(self) -> Mapping[str, exact.Value]:
        binding = binding_of(self.model)
        return {**_mentioned(binding), **binding.values}

    def example(self, point: Point) -> dict[str, exact.Value]:
        """A point as a counterexample: all the parameters, and then the indices."""
        indices = {name: point[name] for name in self.indices if name in point}
        return given_values(self.member(point)) | indices

    def text(self, excepted: Iterable[Condition] = ()) -> str:
        """In words, as they follow "proved". `excepted` are further conditions of a proof."""
        whole = [k for k in self.symbols.values() if k.is_integer]
        reals = [k for k in self.parameters.values() if k not in whole]
        parts = [f"all whole {_listed(whole)}"] if whole else []
        if reals:
            parts.append(f"all {_listed(reals)} that give valid rates")
        line = f"for {', and '.join(parts)}" if parts else "exactly"
        stated = [*self._strongest_conditions(), *excepted]
        if conditions := sorted(set(map(_condition_text, stated))):
            line += f", with {', '.join(conditions)}"
        if self.stable and parts:
            line += ", where the model is stable"
            shown = "" if self.stability is None else condition_text(self.stability)
            if 0 < len(shown) <= _LONGEST_CONDITION:
                line += f" ({shown})"
        given = {k: v for k, v in given_values(self.model).items() if not symbols_in(v)}
        return f"{line}, at {as_assignments(given)}" if given else line

    def _strongest_conditions(self) -> list[Condition]:
        """Without S > s beside s < S, or c >= 0 where the others imply it."""
        kept = list(self.conditions)
        for each in reversed(self.conditions):
            others = [k for k in kept if k != each]
            if not (isinstance(each, sympy.GreaterThan) and each.rhs == 0):
                others = [k for k in others if k.free_symbols == each.free_symbols]
            if others and self.solver.implies(others, each):
                kept.remove(each)
        return kept


def given_values(model: QBD) -> dict[str, exact.Value]:
    return model.parameters | _mentioned(binding_of(model))


def _mentioned(binding: Binding) -> dict[str, exact.Value]:
    """The symbols that a block or a parameter's value held, and that were set later."""
    own = {*binding.names, *binding.compiled.tables}
    return {k: value for k, value in binding.given.items() if k not in own}


def _symbols_of(value: exact.Value) -> set[Symbol]:
    if isinstance(value, tuple):
        return set().union(*(_symbols_of(k) for k in value if type(k) not in (int, Fraction)))
    return set(value.atoms(sympy.Symbol)) if isinstance(value, sympy.Basic) else set()


def _typed(symbol: Symbol, binding: Binding) -> Symbol:
    """A real or whole symbol, with the sign that the user gave it."""
    if symbol.name in binding.compiled.tables:
        return sympy.IndexedBase(symbol.name, real=True)
    whole = symbol.name in binding.compiled.sizes or symbol.is_integer
    return with_sign_of(symbol, "integer" if whole else "real")


def with_sign_of(symbol: Symbol, kind: str) -> Symbol:
    signs = ("positive", "nonnegative", "negative", "nonpositive", "nonzero")
    kept = {sign: True for sign in signs if symbol.assumptions0.get(sign)}
    return sympy.Symbol(symbol.name, **{kind: True}, **kept)


def _in_terms_of(value: exact.Value, symbols: Mapping[str, Expr]) -> exact.Value:
    if isinstance(value, tuple):
        return tuple(_in_terms_of(each, symbols) for each in value)
    if isinstance(value, sympy.Basic):
        return substitute(value, symbols)
    if isinstance(value, Sequence):  # a large table of floats, which is read only if need be
        return value
    return exact.expression(value, "a parameter")


def _listed(symbols: list[Symbol]) -> str:
    """Such as "λ, μ > 0 and γ"."""
    groups: dict[str, list[str]] = {}
    for symbol in symbols:
        signs = {
            " > 0": symbol.is_positive,
            " ≥ 0": symbol.is_nonnegative,
            " < 0": symbol.is_negative,
            " ≤ 0": symbol.is_nonpositive,
            " ≠ 0": symbol.is_nonzero,
        }
        sign = next((text for text, holds in signs.items() if holds), "")
        groups.setdefault(sign, []).append(notation.text(sympy.Symbol(symbol.name)))
    signed_first = sorted(groups, reverse=True)
    return " and ".join(f"{', '.join(groups[sign])}{sign}" for sign in signed_first)


def condition_text(condition: Formula) -> str:
    """A condition as it is written on paper."""
    if isinstance(condition, sympy.Rel):
        sign = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}.get(condition.rel_op, condition.rel_op)
        return f"{notation.text(condition.lhs)} {sign} {notation.text(condition.rhs)}"
    if isinstance(condition, sympy.And):
        return " and ".join(map(condition_text, condition.args))
    if isinstance(condition, sympy.Or):
        return f"({' or '.join(map(condition_text, condition.args))})"
    return notation.text(condition)


def _condition_text(condition: Condition) -> str:
    text = condition_text(condition)
    unreadable = len(text) > _LONGEST_CONDITION or condition.has(sympy.Dummy)
    if unreadable and isinstance(condition, sympy.Ne):
        return "no denominator equal to 0"
    return text
