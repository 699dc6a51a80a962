"""A second, plain reading of a declaration: one state at a time, put into the SymPy rules.

It shares nothing with the lambdified path or the search for the repeating level, so tests,
`certify`, claims and the simulation can hold those against it.
"""

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy

from qbdlab.symbolic.aliases import Expr, Formula, State
from qbdlab.symbolic.declaring.arguments import Ranges
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.rewards import Reward, TransitionReward
from qbdlab.symbolic.errors import DeclarationError
from qbdlab.symbolic.reading import exact

Point = Mapping[str, exact.Value]

# SymPy takes a hundred times as long to compare two fractions.
_IN_PYTHON: Mapping[type, Callable[..., Fraction | bool]] = {
    sympy.Min: min,
    sympy.Max: max,
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
}


class Firing(NamedTuple):
    """One way to leave a state. `indices` are the values that the rule runs `over`."""

    name: str
    target: State
    rate: Expr
    indices: Mapping[str, int]


def value_at(expr: Formula, point: Point) -> Formula:
    """An expression's value. A name that `point` lacks stays a symbol."""
    if expr.is_Symbol:
        return _number(point.get(expr.name, expr))
    if isinstance(expr, sympy.Indexed):
        return _entry(expr, point)
    if isinstance(expr, sympy.Piecewise):
        for index, (value, when) in enumerate(expr.args):
            holds = value_at(when, point)
            if holds == sympy.true:
                return value_at(value, point)
            if holds != sympy.false:
                otherwise = value_at(sympy.Piecewise(*expr.args[index + 1 :], (0, True)), point)
                return sympy.Piecewise((value_at(value, point), holds), (otherwise, True))
        return sympy.S.Zero
    if isinstance(expr, sympy.And | sympy.Or):
        return _junction(expr, point)
    parts = [value_at(each, point) for each in expr.args]
    if type(expr) in _IN_PYTHON and all(each.is_Rational for each in parts):
        return _number(_IN_PYTHON[type(expr)](*(Fraction(each.p, each.q) for each in parts)))
    try:
        return expr.func(*parts) if parts else expr
    except (TypeError, ValueError, ZeroDivisionError):
        raise DeclarationError(f"{expr} is undefined for {parts}.") from None


def _number(value: exact.Value) -> Formula:
    if isinstance(value, bool):
        return sympy.true if value else sympy.false
    if isinstance(value, int | Fraction):
        return sympy.Rational(value.numerator, value.denominator)
    return value


def _entry(expr: sympy.Indexed, point: Point) -> Expr:
    indices = [value_at(each, point) for each in expr.indices]
    if expr.base.name not in point:
        return expr.base[indices]
    entry = point[expr.base.name]
    for index in indices:
        if not (isinstance(entry, Sequence) and index.is_Integer and 1 <= index <= len(entry)):
            raise DeclarationError(f"{expr.base} has no entry {indices}. Tables start at 1.")
        entry = entry[index - 1]
    return _number(entry)


def _junction(expr: sympy.And | sympy.Or, point: Point) -> Formula:
    """One part may decide where another is undefined, as in (k > 0) & (n > c / k)."""
    parts, faults = [], []
    for each in expr.args:
        try:
            parts.append(value_at(each, point))
        except DeclarationError as fault:
            faults.append(fault)
        if expr.zero in parts:
            return expr.zero
    if faults:
        raise faults[0]
    undecided = [each for each in parts if each != expr.identity]
    return expr.func(*undecided) if undecided else expr.identity


class PlainReader:
    """The chain of a declaration at these values. A state is (level, *phase)."""

    def __init__(self, declaration: Declaration, values: Point) -> None:
        self._declaration = declaration
        self._values = {name: _number(value) for name, value in values.items()}
        self.ranges = self._ranges(declaration.phases)
        self._over = [self._ranges(rule.over) for rule in declaration.transitions]

    def _ranges(self, ranges: Ranges) -> dict[str, range]:
        ends = {k.name: [value_at(end, self._values) for end in pair] for k, pair in ranges.items()}
        return {k: range(sympy.ceiling(a), sympy.floor(b) + 1) for k, (a, b) in ends.items()}

    def _point(self, state: State) -> dict[str, exact.Value]:
        return self._values | dict(zip(self._declaration.variables, state, strict=True))

    def is_state(self, state: State) -> bool:
        level, *phase = state
        inside = all(k in span for k, span in zip(phase, self.ranges.values(), strict=True))
        return level >= 0 and inside and bool(value_at(self._declaration.where, self._point(state)))

    def states(self, level: int) -> Iterator[State]:
        """The states of a level, in the order of its rows."""
        return filter(self.is_state, itertools.product([level], *self.ranges.values()))

    def jumps(self, state: State) -> list[Firing]:
        """Every firing whose rate is not 0, those that change nothing included."""
        found, here = [], self._point(state)
        for rule, over in zip(self._declaration.transitions, self._over, strict=True):
            for chosen in itertools.product(*over.values()):
                indices = dict(zip(over, chosen, strict=True))
                point = here | indices
                if not value_at(rule.when, point) or (rate := value_at(rule.rate, point)) == 0:
                    continue
                after = here | {old.name: value_at(new, point) for old, new in rule.to.items()}
                target = tuple(after[name] for name in self._declaration.variables)
                whole = tuple(map(int, target))
                if whole == target and abs(whole[0] - state[0]) <= 1 and self.is_state(whole):
                    found.append(Firing(rule.name, whole, rate, indices))
                elif rate.is_number and not self._is_turned_away(state, target):
                    raise DeclarationError(
                        f"transition {rule.name!r} leads from {state} to {target}, "
                        "which is no state within one level."
                    )
        return found

    def _is_turned_away(self, state: State, target: State) -> bool:
        above = state[0] + 1
        return target == (above, *state[1:]) and next(self.states(above), None) is None

    def amount(self, reward: Reward, state: State, firing: Firing | None = None) -> Expr:
        """What a reward earns for each unit of time in a state, or for one firing out of it."""
        indices = {} if firing is None else firing.indices
        return value_at(reward.amount, self._point(state) | dict(indices))

    def earned(self, reward: Reward, state: State, jumps: list[Firing] | None = None) -> Expr:
        """The rate at which a reward accrues in a state, whose `jumps` may be known already."""
        if not isinstance(reward, TransitionReward):
            return self.amount(reward, state)
        every = self.jumps(state) if jumps is None else jumps
        counted = (each for each in every if each.name in reward.transitions)
        return sympy.Add(*(each.rate * self.amount(reward, state, each) for each in counted))
