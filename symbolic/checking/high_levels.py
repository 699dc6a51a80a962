"""Whether an expression follows a given formula at every level from K on, with nothing sampled."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic.aliases import Expr, Formula, Integers, Symbol
from qbdlab.symbolic.checking.stretches import NeedsCases, StretchReader, t
from qbdlab.symbolic.declaring.plain_arrays import Column, Points, as_sympy
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.kernel.cases import Case, in_every_case
from qbdlab.symbolic.kernel.solver import Solver, Unsettled
from qbdlab.symbolic.reading import exact

_MOST_STRETCHES = 30  # of one expression in one phase
_GATHERED = (sympy.Add, sympy.Mul, sympy.Min, sympy.Max, sympy.And, sympy.Or)
_SLOW_TO_BUILD = (sympy.Min, sympy.Max, sympy.Piecewise)


class Departure(NamedTuple):
    """From this level on, the expression is not shown to follow the formula."""

    level: int
    is_certain: bool  # that the two differ at this level


class _Question(NamedTuple):
    outline: Formula
    scope: tuple[tuple[str, exact.Value], ...]
    level: str
    first: int
    differences: tuple[exact.Value, ...]
    is_rate: bool


def departures(
    expr: Formula, points: Points, level: str, differences: Sequence[Column], is_rate: bool = False
) -> Iterator[tuple[Integers, Departure]]:
    """The points of level K at which `expr` leaves the polynomial with these forward differences.

    A difference may itself hold the level. For a rate, negative factors are passed over.
    """
    if not points.count:
        return
    outline, parts = _outlined(expr, level)
    tables = [(k, points.values[k]) for k in sorted(names_in(outline) & points.values.keys())]
    columns = [*differences, *map(points.of, parts.values())]
    alike: dict[tuple[exact.Value, ...], list[int]] = {}
    for row, key in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        alike.setdefault(key, []).append(row)
    first, degrees = int(points.columns[level][0]), len(differences)
    for key, rows in alike.items():
        scope = (*tables, *zip(parts, key[degrees:], strict=True))
        if departure := _answer(_Question(outline, scope, level, first, key[:degrees], is_rate)):
            yield np.array(rows), departure


@lru_cache(maxsize=4096)
def _outlined(expr: Formula, level: str) -> tuple[Formula, dict[str, Formula]]:
    """With a symbol for each largest part that is free of the level, and those parts by name.

    Phases in which the parts have the same values then need only one reading.
    """
    symbols: dict[Formula, Symbol] = {}

    def outline(node: Formula) -> Formula:
        if node.is_Number or node is sympy.true or (node.is_Symbol and node.name == level):
            return node
        if isinstance(node, sympy.functions.elementary.piecewise.ExprCondPair):
            return tuple(map(outline, node.args))
        if level not in names_in(node):
            return symbols.setdefault(node, sympy.Symbol(f"#{len(symbols)}"))
        if isinstance(node, sympy.Indexed):
            return node.base[tuple(map(outline, node.indices))]
        arguments = list(node.args)
        free = [each for each in arguments if level not in names_in(each)]
        if isinstance(node, _GATHERED) and len(free) > 1:
            arguments = [_built(node, free), *(each for each in arguments if each not in free)]
        return _built(node, list(map(outline, arguments)))

    return outline(expr), {symbol.name: part for part, symbol in symbols.items()}


def _built(like: Formula, arguments: Sequence[Formula]) -> Formula:
    options = {"evaluate": False} if isinstance(like, _SLOW_TO_BUILD) else {}
    return like.func(*arguments, **options)


@lru_cache(maxsize=2**14)
def _answer(question: _Question) -> Departure | None:
    if any(each is sympy.nan for each in question.differences):
        return None  # undefined at level K, where the engine refuses it if it is needed
    try:
        return _by_stretches(question, None)
    except NeedsCases:
        pass
    try:
        cases = in_every_case(Solver(), [], lambda case: _by_stretches(question, case))
        return next((departure for _, departure in cases if departure), None)
    except Unsettled:
        return Departure(question.first, is_certain=False)


def _by_stretches(question: _Question, case: Case | None) -> Departure | None:
    level = question.first
    for _ in range(_MOST_STRETCHES):
        reader = StretchReader(case)
        if _agrees(question, reader, level + t, case):
            if reader.last == sympy.oo:
                return None
            level += int(reader.last) + 1
        elif agrees := _agrees(question, StretchReader(case), sympy.Integer(level), case):
            level += 1
        else:
            return Departure(level, is_certain=agrees is False)
    return Departure(question.first, is_certain=False)


def _agrees(
    question: _Question, reader: StretchReader, level: Expr, case: Case | None
) -> bool | None:
    """Whether the expression and the formula are the same at this level. None if unknown."""
    scope = {name: _in_sympy(value) for name, value in question.scope} | {question.level: level}
    try:
        if isinstance(question.differences[0], bool):
            return reader.holds(question.outline, scope) == question.differences[0]
        expected, weight = sympy.S.Zero, sympy.S.One
        for degree, difference in enumerate(map(as_sympy, question.differences)):
            at_level = {k: level for k in difference.free_symbols if str(k) == question.level}
            expected += weight * difference.xreplace(at_level)
            weight *= (level - question.first - degree) / sympy.Integer(degree + 1)
        if level.is_Integer and not question.is_rate and expected.has(sympy.nan, sympy.zoo):
            return True  # a pole, for which the engine gives the reward no value
        found = reader.value(question.outline, scope)
        if _is_zero(found - expected):
            return True
        found, expected = reader.value(found, {}), reader.value(expected, {})
        if _is_zero(gap := found - expected):
            return True
        if gap.free_symbols <= {t}:
            return False if gap.is_nonzero else None
        if case is None:
            raise NeedsCases
        return (
            (question.is_rate and _has_negative_factor(found, reader)) or case.vanishes(gap) or None
        )
    except Unsettled:
        return None


def _in_sympy(value: exact.Value) -> exact.Value:
    return tuple(map(_in_sympy, value)) if isinstance(value, tuple) else as_sympy(value)


def _is_zero(gap: Expr) -> bool:
    return bool(gap == 0 or sympy.expand(gap.as_numer_denom()[0]) == 0)


def _has_negative_factor(rate: Expr, reader: StretchReader) -> bool:
    """As n mu has where it is less than c mu at high levels. Such values are checked when given."""
    factors = sympy.Mul.make_args(sympy.factor_terms(sympy.expand(rate)))
    return any(k.is_Symbol and k != t and reader.sign_of(k) < 0 for k in factors)
