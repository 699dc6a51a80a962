"""Exact arithmetic on rational functions of the rates.

FLINT cancels the common factors, far faster than SymPy's own gcd. Whatever is no polynomial, such
as 2**gamma, counts as one more unknown. No relation between the unknowns is used, so a result holds
wherever the quantities that were divided by are not zero.
"""

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import flint
import sympy
from sympy.core.exprtools import decompose_power

from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.deriving.refusal import NoFormulaError

Polynomial: TypeAlias = flint.fmpz_mpoly

# A time limit cannot stop FLINT in the middle of a product. One of this many pairs of terms takes
# some seconds at worst, and its result still fits in memory.
_MOST_PAIRS = 30_000_000
_FEW_TERMS = 8  # read well enough without being collected
_SPREAD = 1.5  # factors say more than an expanded polynomial, so they may be this much longer


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MOST_PAIRS:
        raise NoFormulaError(
            f"the formula grows past {max(len(left), len(right)):,} terms. "
            "Give numbers for more of the rates, or smaller sizes."
        )
    return left * right


class Quotient:
    """A quotient of polynomials in lowest terms."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Polynomial, bottom: Polynomial) -> None:
        """For polynomials that have no common factor. Otherwise divide one Quotient by another."""
        if bottom.is_zero():
            raise ZeroDivisionError("a rational function divides by zero")
        if bottom.leading_coefficient() < 0:
            top, bottom = -top, -bottom
        self.top, self.bottom = top, bottom

    @staticmethod
    def whole(polynomial: Polynomial) -> "Quotient":
        return Quotient(polynomial, polynomial.context().constant(1))

    def _alike(self, other: "Quotient | int") -> "Quotient":
        if isinstance(other, Quotient):
            return other
        return Quotient.whole(self.top.context().constant(other))

    @property
    def terms(self) -> int:
        return len(self.top) + len(self.bottom)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Quotient):
            return NotImplemented
        return bool(self.top == other.top and self.bottom == other.bottom)

    def __neg__(self) -> "Quotient":
        return Quotient(-self.top, self.bottom)

    def __add__(self, other: "Quotient | int") -> "Quotient":
        other = self._alike(other)
        shared = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / shared, other.bottom / shared
        top = _product(self.top, theirs) + _product(other.top, mine)
        common = top.gcd(shared)
        return Quotient(top / common, _product(mine, other.bottom / common))

    __radd__ = __add__

    def __sub__(self, other: "Quotient | int") -> "Quotient":
        return self + -other

    def __rsub__(self, other: int) -> "Quotient":
        return -self + other

    def __mul__(self, other: "Quotient | int") -> "Quotient":
        other = self._alike(other)
        first, second = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        return Quotient(
            _product(self.top / first, other.top / second),
            _product(self.bottom / second, other.bottom / first),
        )

    __rmul__ = __mul__

    def __truediv__(self, other: "Quotient | int") -> "Quotient":
        other = self._alike(other)
        return self * Quotient(other.bottom, other.top)

    def __rtruediv__(self, other: int) -> "Quotient":
        return self._alike(other) / self

    def __pow__(self, exponent: int) -> "Quotient":
        if exponent < 0:
            return 1 / self**-exponent
        if exponent <= 1:
            return self if exponent else self._alike(1)
        half = self ** (exponent // 2)
        return half * half * self ** (exponent % 2)


def over_one_denominator(quotients: Iterable[Quotient]) -> list[Polynomial]:
    """Polynomials without a common factor, in the proportions of the quotients."""
    listed = list(quotients)
    bottom = reduce(lambda a, b: _product(a / a.gcd(b), b), (each.bottom for each in listed))
    tops = [_product(bottom / each.bottom, each.top) for each in listed]
    common = reduce(lambda a, b: a.gcd(b), tops)
    return [top / common for top in tops]


def factors_of(polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
    """The factors and their powers. The first is a number."""
    constant = polynomial.context().constant
    try:
        content, factors = polynomial.factor()
    except OverflowError:  # python-flint cannot sort factors that have long coefficients
        content, factors = polynomial.factor_squarefree()
    return [(constant(content), 1), *((factor, int(power)) for factor, power in factors)]


def _unknowns_in(expr: Expr) -> Iterator[Expr]:
    if expr.is_Add or expr.is_Mul:
        for part in expr.args:
            yield from _unknowns_in(part)
    elif expr.is_Pow and expr.exp.is_Integer:
        yield from _unknowns_in(expr.base)
    elif not expr.is_Rational:
        yield decompose_power(expr)[0]


class Field:
    """The rational functions of whatever some expressions are made of."""

    def __init__(self, expressions: Iterable[Expr], first: Iterable[Expr] = ()) -> None:
        found = {unknown for expr in set(expressions) for unknown in _unknowns_in(expr)}
        listed = dict.fromkeys([*first, *sympy.ordered(found)])
        self.unknowns: list[Expr] = list(listed) or [sympy.Dummy()]  # FLINT needs one at least
        self._ring = flint.fmpz_mpoly_ctx.get(("x", len(self.unknowns)))
        self._known = dict(zip(self.unknowns, map(Quotient.whole, self._ring.gens()), strict=True))
        self.zero, self.one = self.element(sympy.S.Zero), self.element(sympy.S.One)

    def extended(self, expressions: Iterable[Expr]) -> "Field":
        """A field that also holds these expressions. Its `lifted` takes this one's elements."""
        return Field(expressions, first=self.unknowns)

    def lifted(self, quotient: Quotient) -> Quotient:
        parts = (quotient.top, quotient.bottom)
        return Quotient(*(part.project_to_context(self._ring) for part in parts))

    def element(self, expr: Expr) -> Quotient:
        return self._evaluated(expr, self._known)

    def evaluated(self, expr: Expr, values: Mapping[Expr, Quotient]) -> Quotient:
        """An expression, with values in place of some unknowns."""
        return self._evaluated(expr, {k: self._known[k] for k in self.unknowns} | dict(values))

    def _evaluated(self, expr: Expr, known: dict[Expr, Quotient]) -> Quotient:
        if expr in known:
            return known[expr]
        if expr.is_Rational:
            found = Quotient(self._ring.constant(expr.p), self._ring.constant(expr.q))
        elif expr.is_Add or expr.is_Mul:
            parts = (self._evaluated(part, known) for part in expr.args)
            found = reduce(operator.add if expr.is_Add else operator.mul, parts)
        elif expr.is_Pow and expr.exp.is_Integer:
            found = self._evaluated(expr.base, known) ** int(expr.exp)
        else:
            unknown, power = decompose_power(expr)
            found = known[unknown] ** int(power)
        known[expr] = found
        return found

    def coefficients(self, polynomial: Polynomial, unknown: Expr) -> list[Quotient]:
        """The coefficients of the powers of one unknown, from the 0th up."""
        at = self.unknowns.index(unknown)
        terms: list[dict[tuple[int, ...], int]] = [{} for _ in range(polynomial.degrees()[at] + 1)]
        for powers, number in polynomial.terms():
            terms[int(powers[at])][(*powers[:at], 0, *powers[at + 1 :])] = number
        return [Quotient.whole(self._ring.from_dict(each)) for each in terms]

    def replaced(self, quotient: Quotient, unknown: Expr, value: Quotient) -> Quotient:
        def horner(polynomial: Polynomial) -> Quotient:
            highest_first = reversed(self.coefficients(polynomial, unknown))
            return reduce(lambda total, each: total * value + each, highest_first, self.zero)

        return horner(quotient.top) / horner(quotient.bottom)

    def expanded(self, polynomial: Polynomial, collect: Sequence[Expr] = ()) -> Expr:
        """Term by term, or by the powers of the unknowns in `collect`."""
        if collect and len(polynomial) > _FEW_TERMS:
            parts = enumerate(self.coefficients(polynomial, collect[0]))
            return sympy.Add(*(self.expression(k, collect[1:]) * collect[0] ** j for j, k in parts))
        terms = {tuple(map(int, powers)): int(k) for powers, k in polynomial.terms()}
        return sympy.polys.polyutils.expr_from_dict(terms, *self.unknowns)

    def expression(self, value: Quotient | Polynomial, collect: Sequence[Expr] = ()) -> Expr:
        """As a product of factors."""
        top, bottom = (value.top, value.bottom) if isinstance(value, Quotient) else (value, None)
        factors = _worth_writing(top)
        if bottom is not None:
            factors += [(factor, -power) for factor, power in _worth_writing(bottom)]
        return sympy.Mul(*(self.expanded(factor, collect) ** power for factor, power in factors))


def _worth_writing(polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
    """Its factors, unless they have far more terms than the whole. 1 + a + a^2 + ... stays."""
    if len(polynomial) <= 1:
        return [(polynomial, 1)]
    shared = polynomial.term_content()
    rest = polynomial / shared
    is_geometric = set(map(int, rest.coeffs())) == {1} and sum(rest.degrees()) == len(rest) - 1
    if not is_geometric:
        found = factors_of(polynomial)
        if sum(len(factor) for factor, _ in found if len(factor) > 1) <= _SPREAD * len(rest):
            return found
    return [(shared, 1), (rest, 1)]
