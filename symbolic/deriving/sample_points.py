"""Numbers for a model's symbols at which its rates are valid. The same ones come up every time."""

import random
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import TypeAlias

import sympy

from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.reading import exact

Point: TypeAlias = dict[Expr, Expr]

_ATTEMPTS = 60
_REPAIRS = 100  # draws of single symbols in one attempt
_ATTEMPTS_A_DECADE = 6  # later attempts draw from a wider range, to pass any rate that was given


def unknowns_of(expressions: Iterable[Expr]) -> list[Expr]:
    """The symbols and table entries in some expressions."""
    whole = sympy.Tuple(*set(expressions))
    entries = whole.atoms(sympy.Indexed)
    rest = whole.xreplace(dict.fromkeys(entries, sympy.Dummy()))
    symbols = rest.free_symbols & whole.free_symbols
    return list(sympy.ordered(entries | symbols))


def _draw(unknown: Expr, source: random.Random, decades: int, repair: bool) -> Expr:
    if unknown.is_integer:
        value = sympy.Integer(source.randint(1, 3 * decades))
    else:
        digits = sympy.Rational(source.randint(101, 997), 1000)
        value = digits * sympy.Integer(10) ** source.randint(1 - decades, decades)
    if unknown.is_nonpositive or (repair and not unknown.is_nonnegative and source.random() < 0.3):
        return -value
    return value


def _holds(condition: Condition, point: Point) -> bool:
    try:
        return condition.xreplace(point) is sympy.true
    except TypeError:  # a side is not real
        return False


def valid_points(unknowns: list[Expr], conditions: Iterable[Condition]) -> Iterator[Point]:
    """Points that meet the conditions. One that fails has one of its symbols drawn again."""
    source = random.Random(0)
    involved = {each: unknowns_of([each]) for each in sympy.ordered(set(conditions))}
    open_conditions = [each for each, symbols in involved.items() if symbols]
    for attempt in range(_ATTEMPTS if unknowns else 1):
        decades = 1 + attempt // _ATTEMPTS_A_DECADE
        point = {each: _draw(each, source, decades, repair=False) for each in unknowns}
        failing = [each for each in open_conditions if not _holds(each, point)]
        for repair in range(_REPAIRS):
            if not failing:
                yield point
                break
            unknown = source.choice(involved[source.choice(failing)])
            trial = point | {unknown: _draw(unknown, source, decades + repair // 25, repair=True)}
            still = [each for each in open_conditions if not _holds(each, trial)]
            if len(still) <= len(failing):
                point, failing = trial, still


def by_name(point: Mapping[Expr, Expr]) -> dict[str, exact.Value]:
    """A point as parameters. Those entries of a table that the point lacks are 1."""
    values: dict[str, exact.Value] = {}
    tables: dict[str, dict[tuple[int, ...], Fraction]] = {}
    for unknown, value in point.items():
        number = exact.number(value, str(unknown))
        if isinstance(unknown, sympy.Indexed):
            tables.setdefault(unknown.base.name, {})[tuple(map(int, unknown.indices))] = number
        else:
            values[unknown.name] = number
    return values | {name: _table(entries, ()) for name, entries in tables.items()}


def _table(entries: Mapping[tuple[int, ...], Fraction], start: tuple[int, ...]) -> exact.Value:
    if len(start) == len(next(iter(entries))):
        return entries.get(start, Fraction(1))
    length = max(index[len(start)] for index in entries)
    return tuple(_table(entries, (*start, k)) for k in range(1, length + 1))
