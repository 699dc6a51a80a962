"""The formulas (17) to (20), as the paper prints them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy
from sympy import Product, Sum

from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.paper.transitions import S, c, delta, eta, i, j, mu, rates, s

P = sympy.Function("pi")  # pi(i, on)
a = c * delta * mu / eta
sale = c * delta * mu


def alpha(index: Expr) -> Expr:
    return Sum(a**j, (j, 1, S - index))


def beta(index: Expr) -> Expr:
    return Product(j * delta * mu / eta, (j, index + 1, c))


class Piece(NamedTuple):
    """An expression that applies, or is summed, for first <= i <= last."""

    first: Expr | int
    last: Expr | int
    expr: Expr


@dataclass(frozen=True)
class Printed:
    """The printed formulas. In `weights` and `total`, pi(S, 0) is the unit."""

    weights: tuple[Sequence[Piece], Sequence[Piece]] = (  # (18): idle, then producing
        [Piece(s + 1, S, sympy.S.One)],
        [
            Piece(s + 1, S - 1, alpha(i)),
            Piece(c, s, alpha(s) * a ** (s - i)),
            Piece(1, c - 1, alpha(s) * beta(i) * a ** (s - c)),
        ],
    )
    total: Sequence[Piece] = (  # (19), with S - s written as a sum of ones
        Piece(s + 1, S, sympy.S.One),
        Piece(s + 1, S - 1, alpha(i)),
        Piece(1, c - 1, alpha(s) * a ** (s - c) * beta(i)),
        Piece(c, s, alpha(s) * a ** (s - i)),
    )
    left: Sequence[Piece] = (  # (17)
        Piece(1, S - 1, rates[i] / mu * P(i, 1)),
        Piece(s + 1, S, rates[i] / mu * P(i, 0)),
    )
    right: Sequence[Piece] = (
        Piece(1, c, i * P(i, 1)),
        Piece(c + 1, S - 1, c * P(i, 1)),
        Piece(s + 1, S, c * P(S, 0)),
    )
    balances: tuple[Sequence[Piece], Sequence[Piece]] = (  # (20): idle, then producing
        [
            Piece(s + 1, S - 1, -sale * P(i, 0) + sale * P(i + 1, 0)),
            Piece(S, S, eta * P(S - 1, 1) - sale * P(S, 0)),
        ],
        [
            Piece(1, 1, -eta * P(1, 1) + 2 * delta * mu * P(2, 1)),
            Piece(
                2,
                c - 1,
                eta * P(i - 1, 1)
                - (eta + i * delta * mu) * P(i, 1)
                + (i + 1) * delta * mu * P(i + 1, 1),
            ),
            Piece(c, s - 1, eta * P(i - 1, 1) - (eta + sale) * P(i, 1) + sale * P(i + 1, 1)),
            Piece(
                s,
                s,
                eta * P(s - 1, 1) - (eta + sale) * P(s, 1) + sale * (P(s + 1, 0) + P(s + 1, 1)),
            ),
            Piece(s + 1, S - 2, eta * P(i - 1, 1) - (eta + sale) * P(i, 1) + sale * P(i + 1, 1)),
            Piece(S - 1, S - 1, eta * P(S - 2, 1) - (eta + sale) * P(S - 1, 1)),
        ],
    )
