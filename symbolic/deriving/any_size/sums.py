"""Sums and products over ranges whose ends may be symbols."""

import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Expr, Formula, Symbol


def summed(term: Expr, index: Symbol, first: Expr, last: Expr) -> Expr:
    """The sum, with constant factors in front. A geometric one stays a sum: its ratio may be 1."""
    if first == last:
        return term.xreplace({index: first})
    if not term.has(index):
        return term * (last - first + 1)
    constant, varying = term.as_independent(index, as_Add=False)
    return constant * sympy.Sum(varying, (index, first, last))


def multiplied(factor: Expr, index: Symbol, first: Expr, last: Expr) -> Expr:
    if not factor.has(index):
        return factor ** (last - first + 1)
    return sympy.Product(factor, (index, first, last))


def written_out(expr: Formula) -> Formula:
    """With the terms of each sum and product whose ends are numbers. Far faster than `doit`.

    >>> a, j = sympy.symbols("a j")
    >>> written_out(sympy.Sum(a**j, (j, 1, 3)))
    a**3 + a**2 + a
    """
    if not expr.has(sympy.Sum, sympy.Product):
        return expr
    if not isinstance(expr, sympy.Sum | sympy.Product):
        return expr.func(*map(written_out, expr.args))
    *inner, (index, first, last) = expr.limits
    term = expr.func(expr.function, *inner) if inner else expr.function
    if not (first.is_Integer and last.is_Integer):
        return expr.func(written_out(term), (index, first, last))
    limits.require("the number of terms of a sum", int(last - first), limits.SIZE)
    if last < first - 1:
        raise ValueError(f"the range {first}..{last} runs backwards")
    terms = (term.xreplace({index: sympy.Integer(k)}) for k in range(first, last + 1))
    return (sympy.Add if isinstance(expr, sympy.Sum) else sympy.Mul)(*map(written_out, terms))
