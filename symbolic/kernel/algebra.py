"""Whether an expression is 0, by exact arithmetic on rational functions.

Each power with a symbolic exponent is split into powers of irreducible factors, gamma functions
are brought to a common argument, and what is still not rational counts as a further unknown. So
"it is 0" is always right, while "it is not" may only mean that a rule is missing.
"""

import math
from collections import defaultdict
from functools import reduce
from typing import TypeAlias

import flint
import sympy

from qbdlab.symbolic.aliases import Expr, Symbol
from qbdlab.symbolic.kernel.reading import LARGEST_COUNT, Reader, is_too_long, is_undefined
from qbdlab.symbolic.kernel.series import aligned
from qbdlab.symbolic.kernel.solver import Unsettled

Polynomial: TypeAlias = flint.fmpz_mpoly
Quotient: TypeAlias = tuple[Polynomial, Polynomial]

# One call into FLINT cannot be interrupted, so its size is bounded: about a second's work.
_MOST_PRODUCTS = 30_000_000
_HIGHEST_POWER = 5_000
_LARGEST_TRIAL_PRIME = 1000


def is_zero(expr: Expr, reader: Reader) -> bool:
    """Whether `expr` is 0 wherever it is defined. `reader` gives the signs under a root."""
    if expr == 0:
        return True
    if is_undefined(expr):
        return False
    unknowns = _Unknowns(_common_gammas(aligned(expr)), reader)
    return _has_no_numerator(unknowns.rational, unknowns.relations)


def is_plainly_zero(expr: Expr) -> bool:
    """Whether `expr` is 0 as a rational function of its symbols and of all else in it."""
    return expr == 0 or (not is_undefined(expr) and _has_no_numerator(expr, {}))


def _common_gammas(expr: Expr) -> Expr:
    groups = defaultdict(list)
    for gamma in expr.atoms(sympy.gamma):
        offset, rest = sympy.expand(gamma.args[0]).as_coeff_Add()
        groups[rest + offset % 1].append((offset // 1, gamma))
    replaced = {}
    for rest, members in groups.items():
        least = min(offset for offset, _ in members)
        for offset, gamma in members:
            if offset - least > LARGEST_COUNT:
                continue
            steps = (rest + k for k in range(least, offset))
            replaced[gamma] = sympy.Mul(sympy.gamma(rest + least), *steps)
    return expr.xreplace(replaced)


class _Unknowns:
    """An expression as a `rational` function of unknowns, of which some are roots."""

    def __init__(self, expr: Expr, reader: Reader) -> None:
        self._reader = reader
        exponents = [k.as_base_exp()[1] for k in expr.atoms(sympy.Pow, sympy.exp)]
        shares = (k for each in exponents for k in _terms(each).values())
        self._degree = math.lcm(*(share.q for share in shares))
        self._named: dict[tuple[Expr, Expr], Symbol] = {}
        self._irrational_bases: list[Expr] = []
        self._done: dict[Expr, Expr] = {}
        self.relations: dict[Symbol, Expr] = {}  # each is 0, and holds no later unknown
        self.rational = self._rewritten(expr)

    def _rewritten(self, node: Expr) -> Expr:
        if node not in self._done:
            if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
                self._done[node] = node.func(*map(self._rewritten, node.args))
            elif node.is_Pow or isinstance(node, sympy.exp):
                self._done[node] = self._power(*node.as_base_exp())
            else:
                self._done[node] = node
        return self._done[node]

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        found = sympy.S.One
        for factor, multiplicity in self._factors(base, bool(exponent.is_integer)):
            for monomial, share in _terms(multiplicity * exponent).items():
                if monomial == 1:
                    if is_too_long(factor, share):
                        raise Unsettled("a power is too high to multiply out.")
                    found *= self._rewritten(factor) ** (share // 1)
                    share %= 1
                if share:
                    found *= self._unknown(factor, monomial, share)
        return found

    def _unknown(self, factor: Expr, monomial: Expr, share: Expr) -> Expr:
        """factor ** (share * monomial), as a whole power of an unknown."""
        degree = math.lcm(self._degree, share.q)
        key = factor, monomial / degree
        if key not in self._named:
            unknown = self._named[key] = sympy.Dummy()
            if monomial == 1:
                self.relations[unknown] = unknown**degree - self._rewritten(factor)
            elif factor == -1 and monomial.is_integer:
                self.relations[unknown] = unknown ** (2 * degree) - 1
        return self._named[key] ** (share * degree)

    def _factors(self, base: Expr, whole: bool) -> list[tuple[Expr, Expr]]:
        """Under an exponent that is not whole, (x y)**e is x**e y**e only if x, y >= 0."""
        if not base.is_rational_function():
            for known in self._irrational_bases:
                if is_zero(base - known, self._reader):
                    return [(known, sympy.S.One)]
            self._irrational_bases.append(base)
            return [(base, sympy.S.One)]
        number, rest = sympy.factor(base).as_coeff_Mul()
        found = []
        for part in sympy.Mul.make_args(rest) if rest != 1 else ():
            factor, multiplicity = part.as_base_exp()
            if not whole and not self._reader.compare(factor, ">="):
                factor, number = -factor, number * (-1) ** multiplicity
            found.append((factor, multiplicity))
        if number < 0 and not whole:
            return [(base, sympy.S.One)]
        primes = sympy.factorrat(number, limit=_LARGEST_TRIAL_PRIME)
        return found + [(sympy.Integer(k), sympy.Integer(times)) for k, times in primes.items()]


def _terms(exponent: Expr) -> dict[Expr, Expr]:
    """An exponent's rational coefficients, by monomial."""
    return dict(sympy.expand(exponent).as_coefficients_dict())


def _leaves(node: Expr, found: dict[Expr, None], seen: set[Expr]) -> None:
    if node in seen or node.is_Rational:
        return
    seen.add(node)
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
        for each in node.args:
            _leaves(each, found, seen)
    else:
        found[node] = None


def _has_no_numerator(expr: Expr, relations: dict[Symbol, Expr]) -> bool:
    # Later roots come first in the order of terms, so that each leads its own relation.
    leaves = dict.fromkeys([*reversed(relations), sympy.Dummy()])
    for each in (expr, *relations.values()):
        _leaves(each, leaves, set())
    ring = flint.fmpz_mpoly_ctx.get(("x", len(leaves)), "lex")
    one = ring.constant(1)
    done = {leaf: (x, one) for leaf, x in zip(leaves, ring.gens(), strict=True)}

    def quotient(node: Expr) -> Quotient:
        if node not in done:
            if node.is_Rational:
                done[node] = ring.constant(node.p), ring.constant(node.q)
            elif node.is_Pow:
                done[node] = _raised(quotient(node.base), int(node.exp))
            else:
                done[node] = reduce(_plus if node.is_Add else _times, map(quotient, node.args))
        return done[node]

    def reduced(polynomial: Polynomial) -> Polynomial:
        for relation in reversed(relations.values()):
            polynomial %= quotient(relation)[0]
        return polynomial

    top, bottom = quotient(expr)
    return bool(reduced(top).is_zero() and not reduced(bottom).is_zero())


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise Unsettled("the polynomials grow too large.")
    return left * right


def _times(left: Quotient, right: Quotient) -> Quotient:
    return _product(left[0], right[0]), _product(left[1], right[1])


def _plus(left: Quotient, right: Quotient) -> Quotient:
    common = left[1].gcd(right[1])
    mine, theirs = left[1] / common, right[1] / common
    return _product(left[0], theirs) + _product(right[0], mine), _product(mine, right[1])


def _raised(base: Quotient, exponent: int) -> Quotient:
    if abs(exponent) > _HIGHEST_POWER:
        raise Unsettled("a power is too high to multiply out.")
    if exponent < 0 and base[0].is_zero():
        raise Unsettled("a denominator is 0.")
    return reduce(_times, [base if exponent > 0 else base[::-1]] * abs(exponent))
