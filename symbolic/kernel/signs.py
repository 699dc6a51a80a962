"""The signs of an expression's factors, where their coefficients show them.

A polynomial in positive unknowns is positive if its coefficients are. An unknown p in [0, 1] is
first paired with q = 1 - p, and each term is brought to the same degree in the two (Bernstein).
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import sympy

from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.kernel.rational_functions import (
    Polynomial,
    RationalFunctions,
    factors_of,
    product,
)
from qbdlab.symbolic.kernel.solver import Unsettled


class Factor(NamedTuple):
    value: Expr
    sign: int  # 0 if it is not evident
    is_strict: bool  # whether the factor is sure not to be 0


def signed_factors(expr: Expr, has_sign: Callable[[Expr, str], bool]) -> list[Factor]:
    """`has_sign(x, ">")` or `has_sign(x, ">=")` is asked of each unknown x, and of 1 - x."""
    unknowns = RationalFunctions([expr]).unknowns
    complements = [sympy.Dummy() for _ in unknowns]
    field = RationalFunctions([], first=[*unknowns, *complements])
    meanings = [*unknowns, *(1 - each for each in unknowns)]
    holds = cache(lambda place, kind: has_sign(meanings[place], kind))

    def evident(polynomial: Polynomial) -> tuple[int, bool]:
        used = [place for place, degree in enumerate(polynomial.degrees()) if degree > 0]
        if polynomial.is_zero() or not all(holds(place, ">=") for place in used):
            return 0, False
        for place in used:
            if len(_signs(polynomial)) > 1 and holds(place + len(unknowns), ">="):
                polynomial = _homogeneous(polynomial, place, place + len(unknowns))
        if len(signs := _signs(polynomial)) > 1:
            return 0, False
        terms = ([k for k, power in enumerate(each) if power] for each in polynomial.monoms())
        return signs.pop(), any(all(holds(place, ">") for place in term) for term in terms)

    try:
        value = field.element(expr)
    except ZeroDivisionError:
        raise Unsettled("a denominator is 0.") from None
    below = [(factor, -power) for factor, power in factors_of(value.bottom)]
    found = []
    for polynomial, power in (*factors_of(value.top), *below):
        sign, is_strict = evident(polynomial)
        shown = sympy.S.One if is_strict else field.written(polynomial) ** power
        found.append(Factor(shown, sign if power % 2 else abs(sign), is_strict))
    return found


def _signs(polynomial: Polynomial) -> set[int]:
    return {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}


def _homogeneous(polynomial: Polynomial, place: int, other: int) -> Polynomial:
    """The same where p + q = 1, with one degree in p and q. They are the unknowns at two places."""
    p, q = (polynomial.context().gen(k) for k in (place, other))
    found = 0 * p
    for power in range(polynomial.degrees()[place] + 1):
        polynomial, coefficient = divmod(polynomial, p)
        found = product(found, p + q) + coefficient * p**power
    return found
