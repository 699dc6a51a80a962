"""Exact evaluation at many states at once. Integers never overflow."""

import math
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray

from qbdlab.symbolic.aliases import Condition, Formula, Integers
from qbdlab.symbolic.compiling.lambdified import (
    Operand,
    Operations,
    is_rational_function,
    lambdified,
)
from qbdlab.symbolic.errors import MissingEntryError, UndefinedError
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

Columns: TypeAlias = Mapping[str, Integers]
"""The value of each variable at each of some states."""
Evaluator: TypeAlias = Callable[[Formula, Mapping[str, exact.Value], Columns], Operand]

NO_VALUE = (UndefinedError, MissingEntryError)  # how an expression fails in a state
_MACHINE = 2**53  # integers up to this stay in int64, and convert to floats exactly


def _largest(value: Operand) -> int:
    """The size of machine integers. Fractions and Python's integers in an array cannot overflow."""
    if isinstance(value, int):
        return abs(value)
    if isinstance(value, Fraction) or value.dtype == object:
        return 1
    return int(abs(value).max(initial=0))


def _unbounded(value: Operand) -> Operand:
    return (
        np.asarray(value).astype(object) if np.ndim(value) else Fraction(np.asarray(value).item())
    )


class _OnStates(Operations):
    """On integers, fractions and NumPy arrays of them."""

    def rational(self, top: int, bottom: int) -> Operand:
        return top if bottom == 1 and abs(top) <= _MACHINE else Fraction(top, bottom)

    def add(self, *terms: Operand) -> Operand:
        fits = sum(map(_largest, terms)) <= _MACHINE
        return super().add(*(terms if fits else map(_unbounded, terms)))

    def multiply(self, *factors: Operand) -> Operand:
        fits = math.prod(max(_largest(each), 1) for each in factors) <= _MACHINE
        return super().multiply(*(factors if fits else map(_unbounded, factors)))

    def power(self, base: Operand, exponent: int) -> Operand:
        if exponent > 0 and _largest(base) ** exponent <= _MACHINE:
            return base**exponent
        return np.frompyfunc(lambda value: Fraction(value) ** exponent, 1, 1)(base)

    def least(self, *values: Operand) -> Operand:
        return reduce(np.minimum, values)

    def greatest(self, *values: Operand) -> Operand:
        return reduce(np.maximum, values)

    def floor(self, value: Operand) -> Operand:
        return Fraction(value // 1) if isinstance(value, Fraction) else value // 1

    def ceiling(self, value: Operand) -> Operand:
        return -self.floor(-value)

    def modulo(self, value: Operand, divisor: Operand) -> Operand:
        if np.any(divisor == 0):
            raise ZeroDivisionError
        return value % divisor

    def piecewise(self, *pieces: tuple[Operand, Callable[[], Operand]]) -> Operand:
        result: Operand = 0
        for condition, value in reversed(pieces):
            result = np.asarray(np.where(condition, value(), result))[()]
        return result


ON_STATES = _OnStates()


def distinct_points(
    columns: Columns, names: Collection[str], count: int
) -> tuple[list[dict[str, int]], Integers]:
    """The distinct values of the variables among `names`, and which of them each state has."""
    used = [name for name in names if name in columns]
    key = np.zeros(count, dtype=np.int64)
    for name in used:
        column = columns[name] - columns[name].min(initial=0)
        if int(key.max(initial=0)) * int(column.max(initial=0)) > _MACHINE:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (column.max(initial=0) + 1) + column
    _, first, which = np.unique(key, return_index=True, return_inverse=True)
    return [{name: int(columns[name][row]) for name in used} for row in first], which


def _is_plain(value: exact.Value) -> bool:
    return isinstance(value, Fraction) or (isinstance(value, int) and abs(value) <= _MACHINE)


def at_states(
    expr: Formula,
    values: Mapping[str, exact.Value],
    columns: Columns,
    otherwise: Fraction | bool | None = None,
) -> Operand | NDArray[np.object_]:
    """An expression or a condition at each state; one value, where that serves for all.

    A state in which it has no value is refused, or else given the value `otherwise`.
    """
    function = lambdified(expr)
    parameters = (values[name] for name in function.names if name not in columns)
    if is_rational_function(expr) and all(map(_is_plain, parameters)):
        try:
            return function(ON_STATES, {**values, **columns})
        except ZeroDivisionError:
            pass  # perhaps only in a piece that is not chosen, which SymPy leaves alone
    count = len(next(iter(columns.values()))) if columns else 1
    points, which = distinct_points(columns, function.names, count)
    found = []
    for point in points:
        try:
            found.append(_decided(expr, substitute(expr, {**values, **point}), point))
        except NO_VALUE:
            if otherwise is None:
                raise
            found.append(otherwise)
    kind = object if isinstance(expr, sympy.Expr) else bool
    return np.array(found, dtype=kind)[which if columns else 0]


def rows_where(
    condition: Condition,
    values: Mapping[str, exact.Value],
    columns: Columns,
    evaluate: Evaluator = at_states,
) -> Integers:
    """The rows of the states in which a condition holds."""
    holds = evaluate(condition, values, columns)
    if np.ndim(holds):
        return np.flatnonzero(holds)
    return np.arange(len(next(iter(columns.values()))) if holds else 0)


def _decided(expr: Formula, value: Formula, point: Mapping[str, int]) -> object:
    if value in (sympy.true, sympy.false):
        return bool(value)
    if isinstance(value, sympy.Expr) and value.is_real and value.is_number:
        return Fraction(value.p, value.q) if value.is_Rational else value
    raise undefined(expr, point)


def undefined(expr: Formula, point: Mapping[str, int]) -> UndefinedError:
    place = f" at {', '.join(f'{name}={k}' for name, k in point.items())}" if point else ""
    return UndefinedError(
        f"{expr} is undefined{place}: it divides by zero, is not real, or cannot be decided."
    )
