"""Expressions as sums of q(n) z^n, where each q is a rational function of the level n."""

import itertools
from collections.abc import Iterable
from functools import lru_cache, reduce

import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Expr, Symbol
from qbdlab.symbolic.compiling.polynomials import as_quotient


class _OtherKind(Exception):
    pass


@lru_cache(maxsize=4096)
def by_ratio(expr: Expr, level: Symbol) -> dict[Expr, Expr] | None:
    """The q of each z, or None if the expression is no such sum.

    >>> n, z = sympy.symbols("n z")
    >>> by_ratio(n * z ** (n - 1) + 1 / (n + 1), n) == {z: n / z, 1: 1 / (n + 1)}
    True
    """
    try:
        return _split(expr, level)
    except _OtherKind:
        return None


def is_summable(form: Expr, level: Symbol) -> bool:
    """Whether it is such a sum, in each case that the parameters may choose."""
    if isinstance(form, sympy.Piecewise) and not any(when.has(level) for _, when in form.args):
        return all(is_summable(value, level) for value, _ in form.args)
    return by_ratio(form, level) is not None


def _split(node: Expr, level: Symbol) -> dict[Expr, Expr]:
    if as_quotient(node, level) is not None:
        return {sympy.S.One: node}
    if node.is_Add:
        return _collected(k for term in node.args for k in _split(term, level).items())
    if node.is_Mul:
        return reduce(_product, (_split(factor, level) for factor in node.args))
    if not isinstance(node, sympy.Pow | sympy.exp):
        raise _OtherKind
    base, exponent = node.args if node.is_Pow else (sympy.E, node.args[0])
    if not base.has(level):
        line = as_quotient(exponent, level)
        if line is None or len(line.numerator) > 2 or len(line.denominator) > 1:
            raise _OtherKind
        slope, start = (each / line.denominator[0] for each in (0, *line.numerator)[-2:])
        return {base**slope: base**start}
    terms = _split(base, level)
    if exponent.is_Integer and len(terms) == 1:
        return {ratio**exponent: factor**exponent for ratio, factor in terms.items()}
    if not (exponent.is_Integer and exponent > 0):
        raise _OtherKind
    limits.require(f"the power in {node}", int(exponent), limits.MOMENT)
    return reduce(_product, [terms] * int(exponent))


def _product(left: dict[Expr, Expr], right: dict[Expr, Expr]) -> dict[Expr, Expr]:
    return _collected((a * b, left[a] * right[b]) for a, b in itertools.product(left, right))


def _collected(terms: Iterable[tuple[Expr, Expr]]) -> dict[Expr, Expr]:
    found: dict[Expr, Expr] = {}
    for ratio, factor in terms:
        found[ratio] = found.get(ratio, 0) + factor
    return found
