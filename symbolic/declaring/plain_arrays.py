"""The plain reading of an expression at many states at once. It is exact, and never raises.

Small integers and conditions are NumPy's. Anything else is worked out by SymPy or in fractions,
once for each distinct argument. What is undefined at a state is `sympy.nan` there.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from typing import Any, TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray

from qbdlab.symbolic.aliases import Condition, Formula, Integers, Mask
from qbdlab.symbolic.reading import exact

Column: TypeAlias = NDArray[Any]
"""A value for each state: bool, int64, or objects such as Fractions and SymPy's expressions."""

_SMALL = 2**62
_COMPARISONS: Mapping[type, Callable[..., Any]] = {
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
}
IN_FRACTIONS: Mapping[type, Callable[..., Any]] = {  # SymPy takes a hundred times as long
    **_COMPARISONS,
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Min: min,
    sympy.Max: max,
    sympy.Abs: abs,
    sympy.floor: math.floor,
    sympy.ceiling: math.ceil,
}
_IN_ARRAYS: Mapping[type, Callable[..., Any]] = {
    **_COMPARISONS,
    sympy.Add: np.add,
    sympy.Mul: np.multiply,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
}


def as_sympy(value: exact.Value) -> Formula:
    if isinstance(value, bool):
        return sympy.true if value else sympy.false
    if isinstance(value, int | Fraction):
        return sympy.Rational(value.numerator, value.denominator)
    return value


def _as_python(value: exact.Value) -> exact.Value:
    if value is sympy.true or value is sympy.false:
        return bool(value)
    if isinstance(value, sympy.Rational):
        value = Fraction(value.p, value.q)
    if isinstance(value, sympy.Basic) and value.has(sympy.zoo, sympy.nan, sympy.I):
        return sympy.nan
    return _simplest(value)


def _simplest(value: exact.Value) -> exact.Value:
    return value.numerator if type(value) is Fraction and value.denominator == 1 else value


def _packed(values: Sequence[exact.Value]) -> Column:
    kinds = set(map(type, values))
    if kinds == {bool}:
        return np.array(values, dtype=bool)
    if kinds <= {int} and max(map(abs, values), default=0) < _SMALL:
        return np.array(values, dtype=np.int64)
    return np.fromiter(values, dtype=object, count=len(values))


def _applied(function: type[Formula], *arguments: exact.Value) -> exact.Value:
    if function in (sympy.And, sympy.Or) and any(k is bool(function.zero) for k in arguments):
        return bool(function.zero)  # though another part be undefined, as in (k > 0) & (n > c / k)
    if any(each is sympy.nan for each in arguments):
        return sympy.nan
    if function in IN_FRACTIONS and all(type(each) in (int, Fraction) for each in arguments):
        return _as_python(IN_FRACTIONS[function](*arguments))
    try:
        return _as_python(function(*map(as_sympy, arguments)))
    except (TypeError, ValueError, ZeroDivisionError):  # how SymPy refuses what is undefined
        return sympy.nan


def _fits_the_machine(function: type[Formula], arguments: Sequence[Column]) -> bool:
    if function not in _IN_ARRAYS or any(each.dtype == object for each in arguments):
        return False
    if function not in (sympy.Add, sympy.Mul):
        return True
    sizes = [int(np.abs(each).max(initial=1)) for each in arguments]
    return (sum(sizes) if function is sympy.Add else math.prod(sizes)) < _SMALL


def _is_rational(column: Column) -> bool:
    return column.dtype == np.int64 or set(map(type, column.tolist())) <= {int, Fraction}


def _each(function: Callable[..., exact.Value], arguments: Sequence[Column]) -> Column:
    lists = (each.tolist() for each in np.broadcast_arrays(*arguments))
    return _packed(list(map(cache(function), *lists)))


def is_true(outcomes: Column) -> Mask:
    return outcomes if outcomes.dtype == bool else np.array([k is True for k in outcomes], bool)


def is_undecided(outcomes: Column) -> Mask:
    """Where a condition is undefined, or waits for a symbol's value."""
    if outcomes.dtype == bool:
        return np.zeros(len(outcomes), dtype=bool)
    return np.array([not isinstance(each, bool) for each in outcomes], dtype=bool)


@dataclass(frozen=True)
class Points:
    """Some states, perhaps with indices. A name with no column and no value stays a symbol."""

    count: int
    columns: Mapping[str, Integers]
    values: Mapping[str, exact.Value]

    def only(self, rows: Integers) -> "Points":
        return Points(len(rows), {name: k[rows] for name, k in self.columns.items()}, self.values)

    def with_each(self, name: str, span: range) -> "Points":
        """Each point once for each value of a further variable, which varies fastest."""
        columns = {k: np.repeat(column, len(span)) for k, column in self.columns.items()}
        columns[name] = np.tile(np.arange(span.start, span.stop), self.count)
        return Points(self.count * len(span), columns, self.values)

    def of(self, formula: Formula) -> Column:
        """The value of an expression or a condition at each point."""
        found = self._read(formula)
        return found if len(found) == self.count else np.repeat(found, self.count)

    def where(self, condition: Condition) -> Integers:
        """The points at which a condition holds."""
        return np.flatnonzero(is_true(self.of(condition)))

    def _read(self, node: Formula) -> Column:
        """As `of`, but one entry may stand for all."""
        if node.is_Symbol and node.name in self.columns:
            return self.columns[node.name]
        if node.is_Symbol:
            return _packed([_as_python(self.values.get(node.name, node))])
        if not node.args:
            return _packed([_as_python(node)])
        if isinstance(node, sympy.Piecewise):
            return self._pieces(node.args)
        if isinstance(node, sympy.Indexed):
            indices = [self._read(each) for each in node.indices]
            return _each(lambda *index: self._entry(node.base, index), indices)
        arguments = [self._read(each) for each in node.args]
        if _fits_the_machine(node.func, arguments):
            return np.asarray(reduce(_IN_ARRAYS[node.func], arguments))
        if node.func in _IN_ARRAYS and all(map(_is_rational, arguments)):
            exactly = reduce(_IN_ARRAYS[node.func], (each.astype(object) for each in arguments))
            return _packed(list(map(_simplest, exactly.tolist())))
        if node.func is sympy.Not and arguments[0].dtype == bool:
            return ~arguments[0]
        if node.func is sympy.Pow:
            return _each(_power, arguments)
        return _each(lambda *each: _applied(node.func, *each), arguments)

    def _entry(self, table: sympy.IndexedBase, indices: Sequence[exact.Value]) -> exact.Value:
        if table.name not in self.values:
            return _as_python(table[tuple(map(as_sympy, indices))])
        entry = self.values[table.name]
        for index in indices:
            if not (isinstance(entry, Sequence) and type(index) is int and 0 < index <= len(entry)):
                return sympy.nan
            entry = entry[index - 1]
        return sympy.nan if isinstance(entry, Sequence) else _as_python(entry)

    def _pieces(self, pieces: Sequence[Formula]) -> Column:
        """A piece is evaluated only where it is chosen. Where none is, the value is 0."""
        if not pieces or not self.count:
            return np.zeros(self.count, dtype=np.int64)
        value, when = pieces[0]
        outcomes = self.of(when)
        holds, undecided = is_true(outcomes), is_undecided(outcomes)
        chosen, others = np.flatnonzero(holds | undecided), np.flatnonzero(~holds)
        parts = self.only(chosen).of(value), self.only(others)._pieces(pieces[1:])
        is_plain = not undecided.any() and all(part.dtype == np.int64 for part in parts)
        first, rest = np.zeros((2, self.count), dtype=np.int64 if is_plain else object)
        first[chosen], rest[others] = parts
        return np.where(holds, first, rest) if is_plain else _each(_either, [outcomes, first, rest])


def _power(base: exact.Value, exponent: exact.Value) -> exact.Value:
    if type(base) in (int, Fraction) and type(exponent) is int and base != 0:
        return _as_python(Fraction(base) ** exponent)
    return _applied(sympy.Pow, base, exponent)


def _either(outcome: exact.Value, first: exact.Value, rest: exact.Value) -> exact.Value:
    if isinstance(outcome, bool):
        return first if outcome else rest
    if outcome is sympy.nan:
        return sympy.nan
    return sympy.Piecewise((as_sympy(first), outcome), (as_sympy(rest), True))
