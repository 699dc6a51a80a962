"""The first level that is past every comparison of the level with something else.

A threshold is never passed over. It is read at every value of the variables that it uses, or else
in just those phases where its expression is evaluated, and there it must have a value.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy

from qbdlab.symbolic.aliases import Condition, Expr, Formula, Scalar, Symbol
from qbdlab.symbolic.compiling.box import Box
from qbdlab.symbolic.compiling.firings import firings
from qbdlab.symbolic.compiling.high_levels import Crossing, eventually
from qbdlab.symbolic.compiling.intervals import Interval, Intervals
from qbdlab.symbolic.compiling.on_states import (
    NO_VALUE,
    Columns,
    at_states,
    distinct_points,
    undefined,
)
from qbdlab.symbolic.compiling.polynomials import FARTHEST, positive_from
from qbdlab.symbolic.declaring.arguments import Ranges
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

_FEW_POINTS = 2**18  # at which a threshold is read sooner than the phases are listed

_Ranges: TypeAlias = tuple[tuple[Symbol, tuple[Expr, Expr]], ...]


class Threshold(NamedTuple):
    """An expression and its crossings. It is evaluated for each index `over`, if `when` holds."""

    expr: Formula
    crossings: tuple[Crossing, ...]
    over: _Ranges = ()
    when: Condition = sympy.true


def names_in_crossings(crossings: Iterable[Crossing]) -> frozenset[str]:
    return names_in(sympy.Tuple(*(each.coefficients for each in crossings)))


@lru_cache(maxsize=4096)
def _plain_root(crossing: Crossing) -> Expr | None:
    """The root of a line whose slope is the same in every phase."""
    slope, *rest = crossing.coefficients
    return -rest[0] / slope if len(rest) == 1 and slope.is_Rational else None


def past_in_phases(
    thresholds: Iterable[Threshold],
    values: Mapping[str, exact.Value],
    level: Symbol,
    phases: Columns,
    least: int = 1,
) -> int:
    """The first level from `least` on that is past the thresholds in each of these phases.

    A guard must come before the expressions that it guards.
    """
    count = len(next(iter(phases.values()))) if phases else 1
    for each in thresholds:
        if each.crossings:
            states = {**phases, level.name: np.full(count, min(least, FARTHEST))}
            rows, columns = firings(dict(each.over), each.when, values, states)
            if len(rows):
                least = max(least, _past(each, values, level, columns))
    return least


def _past(
    threshold: Threshold, values: Mapping[str, exact.Value], level: Symbol, columns: Columns
) -> int:
    try:
        return max(_past_crossing(each, values, columns) for each in threshold.crossings)
    except NO_VALUE:
        # The comparison may not be made in that phase, as in (k > 0) & (n > c / k). So the
        # expression is read anew in each phase, and whatever is left of it must have a value.
        names = names_in(threshold.expr) - {level.name}
        points, _ = distinct_points(columns, names, len(columns[level.name]))
    crossings: list[Crossing] = []
    for point in points:
        left = substitute(threshold.expr, {**values, **point})
        if left.has(sympy.nan, sympy.zoo):
            raise undefined(threshold.expr, point)
        crossings += eventually(left, level).crossings
    return max((_past_crossing(each, values, {}) for each in set(crossings)), default=1)


def past_in_ranges(
    threshold: Threshold, values: Mapping[str, exact.Value], phases: Ranges
) -> int | None:
    """The first level that is past a threshold at every value of the variables that it uses.

    None if they have too many values, or some at which it cannot be read. Then it has to be read
    by `past_in_phases`.
    """
    ranges, names = _used(threshold.crossings, (*phases.items(), *threshold.over))
    given = frozenset((name, values[name]) for name in names & values.keys())
    return _past_in_ranges(threshold.crossings, ranges, given)


@lru_cache(maxsize=4096)
def _used(crossings: tuple[Crossing, ...], ranges: _Ranges) -> tuple[_Ranges, frozenset[str]]:
    """The ranges that the crossings use, and all the names in both."""
    names = names_in_crossings(crossings)
    used = tuple((symbol, ends) for symbol, ends in ranges if symbol.name in names)
    return used, names | names_in(sympy.Tuple(*used))


@lru_cache(maxsize=4096)
def _past_in_ranges(
    crossings: tuple[Crossing, ...], ranges: _Ranges, given: frozenset[tuple[str, exact.Value]]
) -> int | None:
    values = dict(given)
    box = Box.of(dict(ranges), values)
    if box.size > _FEW_POINTS:
        return None
    try:
        return max((_past_crossing(each, values, box.columns()) for each in crossings), default=1)
    except NO_VALUE:
        return None


def past_where(
    where: Threshold, values: Mapping[str, exact.Value], level: Symbol, phases: Ranges
) -> int:
    """The first level from which `where` keeps the same phases. No phases are known before that."""
    if (found := past_in_ranges(where, values, phases)) is not None:
        return found
    box = Box.of({k: ends for k, ends in phases.items() if where.expr.has(k)}, values)
    ranges = {name: Interval(k, k + box.length[name] - 1) for name, k in box.first.items()}
    levels = []
    for crossing in where.crossings:
        root = _plain_root(crossing)
        if root is None or (bounds := Intervals(values, ranges).of(root)) is None:
            return past_in_phases([where], values, level, box.columns())
        levels.append(_past_root(bounds.high, crossing.strict))
    return max(levels)


def _past_crossing(crossing: Crossing, values: Mapping[str, exact.Value], columns: Columns) -> int:
    """The first level, at least 1, that is past a crossing in each row."""
    if (root := _plain_root(crossing)) is not None:
        if root.is_Rational:
            return _past_root(Fraction(root.p, root.q), crossing.strict)
        return _past_root(np.max(at_states(root, values, columns), initial=0), crossing.strict)
    count = len(next(iter(columns.values()))) if columns else 1
    found = 1
    for point in distinct_points(columns, names_in_crossings([crossing]), count)[0]:
        coefficients = [at_states(k, {**values, **point}, {}) for k in crossing.coefficients]
        found = max(found, _past_roots(coefficients, crossing.strict))
    return found


def _past_root(root: Scalar, strict: bool) -> int:
    return max(1, int(math.floor(root) + 1 if strict else math.ceil(root)))


def _past_roots(given: list[Scalar], strict: bool) -> int:
    coefficients = [exact.expression(each, "a coefficient") for each in given]
    while coefficients and coefficients[0] == 0:
        del coefficients[0]
    if len(coefficients) < 2:
        return 1
    monic = [each / coefficients[0] for each in coefficients]
    if len(monic) == 2:
        return _past_root(-monic[1], strict)
    if all(each.is_Rational for each in monic):
        return positive_from([Fraction(each.p, each.q) for each in monic], 1, strict)
    return positive_from(monic, 1, strict)
