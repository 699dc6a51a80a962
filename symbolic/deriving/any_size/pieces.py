"""Formulas in the main variable that hold piece by piece."""

from collections.abc import Iterable
from typing import NamedTuple

import sympy

from qbdlab.symbolic.aliases import Expr, State, Symbol
from qbdlab.symbolic.deriving.any_size.sums import summed


class Piece(NamedTuple):
    """A formula for the main variable's values from `first` to `last`, in one lane."""

    lane: State
    first: Expr
    last: Expr
    formula: Expr


def agrees(formula: Expr, main: Symbol, position: Expr, value: Expr) -> bool:
    return bool(sympy.expand(formula.xreplace({main: position}) - value) == 0)


def joined(pieces: Iterable[Piece], main: Symbol) -> list[Piece]:
    """The same pieces, in rising order, with each lengthened as far as its formula holds."""

    def both(lower: Piece, upper: Piece) -> Piece | None:
        if lower.lane != upper.lane or upper.first - lower.last != 1:
            return None
        for long, short in ((lower, upper), (upper, lower)):
            if long.first != long.last and (
                long.formula == short.formula
                or (short.first == short.last and agrees(long.formula, main, *short[2:]))
            ):
                return Piece(lower.lane, lower.first, upper.last, long.formula)
        return None

    found: list[Piece] = []
    for piece in pieces:
        while found and (longer := both(found[-1], piece)):
            piece = longer
            found.pop()
        found.append(piece)
    return found


def total_of(pieces: Iterable[Piece], main: Symbol) -> Expr:
    return sympy.Add(*(summed(each.formula, main, each.first, each.last) for each in pieces))
