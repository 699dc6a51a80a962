"""Short forms for rational functions of the roots of quadratics.

A rewriting may divide only by what cannot be 0, so that no form has a gap that the first had not.
"""

from collections.abc import Iterator, Sequence

import sympy

from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.deriving.rational_functions import Field, Polynomial, Quotient, factors_of
from qbdlab.symbolic.deriving.refusal import NoFormulaError
from qbdlab.symbolic.deriving.roots import Root, solved_for_rates
from qbdlab.symbolic.deriving.signs import Signs

_WORTH_TRYING = 3_000  # terms; no rewriting makes a longer formula readable
_SHORT = 500  # terms, up to which a square root is taken out of the denominator
_MOST_TERMS = 20_000  # SymPy takes seconds to build or evaluate a longer one


def shortest(field: Field, value: Quotient, roots: Sequence[Root], signs: Signs) -> Expr:
    """The value as a formula, in which the roots' unknowns may be left."""
    for root in roots:
        if value.terms <= _WORTH_TRYING:
            solved = solved_for_rates(root.equation(field), roots, field, signs)
            forms = [value, *(field.replaced(value, *each) for each in solved)]
            value = min([*forms, _linear_in(field, value, root, signs)], key=lambda k: k.terms)
    if value.terms > _MOST_TERMS:
        raise NoFormulaError(
            f"it has {value.terms:,} terms. Give numbers for more of the rates, or smaller sizes."
        )
    formula = field.expression(value, collect=[root.unknown for root in roots])
    used = [root for root in roots if formula.has(root.unknown)]
    if len(used) == 1 and value.terms <= _SHORT:
        cost = sympy.count_ops(formula) + sympy.count_ops(used[0].value)
        for other in _rationalised(field, value, used[0], signs):
            return other if other.is_number or sympy.count_ops(other) <= cost else formula
    return formula


def _linear_in(field: Field, value: Quotient, root: Root, signs: Signs) -> Quotient:
    """As (p + q z) / (r + s z)."""
    z = field.element(root.unknown)
    c, b, a = map(field.lifted, root.coefficients)

    def reduced(polynomial: Polynomial) -> Quotient:
        constant = slope = field.zero
        for each in reversed(field.coefficients(polynomial, root.unknown)):
            constant, slope = each - slope * c / a, constant - slope * b / a
        return constant + slope * z

    return reduced(value.top) / reduced(value.bottom) if signs.of(field.expression(a)) else value


def _rationalised(field: Field, value: Quotient, root: Root, signs: Signs) -> Iterator[Expr]:
    """As (p + q sqrt(D)) / r, if that is safe."""
    field = field.extended([root.value])
    radicals = [k for k in field.unknowns if k.is_Pow and k.exp == sympy.S.Half]
    radicals = [each for each in radicals if root.value.has(each, 1 / each)]
    if len(radicals) != 1:
        return
    field = field.extended([radicals[0].base])
    radical, square = field.element(radicals[0]), field.element(radicals[0].base)

    def halves(polynomial: Polynomial) -> tuple[Quotient, Quotient]:
        coefficients = field.coefficients(polynomial, radicals[0])
        terms = [each * square ** (power // 2) for power, each in enumerate(coefficients)]
        return sum(terms[::2], field.zero), sum(terms[1::2], field.zero)

    value = field.replaced(field.lifted(value), root.unknown, field.element(root.value))
    (a, b), (c, d) = halves(value.top), halves(value.bottom)
    if not (norm := c * c - d * d * square):
        return
    rest, multiple = (a * c - b * d * square) / norm, (b * c - a * d) / norm
    together = rest + multiple * radical
    never_zero = value.bottom * field.lifted(sum(root.coefficients[1:], root.coefficients[0])).top
    for factor, _ in factors_of(together.bottom):  # 1 is no root where the chain is stable
        if not (never_zero % factor).is_zero() and not signs.of(field.expanded(factor)):
            return
    bottom = Quotient.whole(together.bottom)
    top = field.expression(rest * bottom) + field.expression(multiple * bottom) * radicals[0]
    yield min(field.expression(together), top / field.expression(bottom), key=sympy.count_ops)
