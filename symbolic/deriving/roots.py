"""Roots of polynomials, as further unknowns of a field of rational functions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy

from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.deriving.rational_functions import Field, Quotient
from qbdlab.symbolic.deriving.signs import Signs
from qbdlab.symbolic.expressions import RootBelowOne


class Root(NamedTuple):
    """`unknown` stands for `value`: the z in (0, 1) with c0 + c1 z + c2 z^2 + ... = 0."""

    unknown: Expr
    coefficients: Sequence[Quotient]
    value: Expr

    def equation(self, field: Field) -> Quotient:
        z = field.element(self.unknown)
        return sum((field.lifted(k) * z**power for power, k in enumerate(self.coefficients)), 0 * z)


def least_root(unknown: Expr, coefficients: Sequence[Quotient], field: Field, signs: Signs) -> Root:
    """The root of least size, which is known to be positive. So c0 and c1 have opposite signs."""
    if len(coefficients) > 3:
        return Root(unknown, coefficients, RootBelowOne(*map(field.expression, coefficients)))
    c, b, a = map(field.expression, coefficients)
    sign = signs.of(c) or -signs.of(b)
    if sign == 0:
        return Root(unknown, coefficients, -2 * c / (b * (1 + sympy.sqrt(1 - 4 * a * c / b**2))))
    turned = zip((sign, -sign, sign), coefficients, strict=True)
    c, b, a = (field.expression(each * factor) for factor, each in turned)
    radical = signs.sqrt(b**2 - 4 * a * c)
    value = (b - radical) / (2 * a) if signs.of(a) else 2 * c / (b + radical)
    return Root(unknown, coefficients, sympy.factor_terms(value))


def solved_for_rates(
    equation: Quotient, roots: Sequence[Root], field: Field, signs: Signs
) -> Iterator[tuple[Expr, Quotient]]:
    """Each rate that a root's equation gives without dividing by what can be 0, and its value.

    Once such a rate is replaced, the root is as free as any rate, and all that can cancel does.
    """
    odds = {root.unknown: sympy.Dummy(positive=True) for root in roots}
    inside = {unknown: each / (1 + each) for unknown, each in odds.items()}
    for unknown in (each for each in field.unknowns if each not in odds):
        parts = field.coefficients(equation.top, unknown)
        if len(parts) == 2 and signs.of(sympy.factor(field.expression(parts[1]).xreplace(inside))):
            yield unknown, -parts[0] / parts[1]
