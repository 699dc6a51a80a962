"""Where a rate is 0, as far as the parameters that are known can tell."""

from functools import lru_cache

import sympy

from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.declaring.symbols import plain
from qbdlab.symbolic.expressions import names_in


@lru_cache(maxsize=4096)
def live_where(rate: Expr, known: frozenset[str]) -> Condition:
    """A condition in the known names that fails only where the rate is 0, whatever the others are.

    >>> n, K, lam = sympy.symbols("n K lam")
    >>> live_where(lam * (1 - n / K), frozenset({"n", "K"}))
    Ne(1 - n/K, 0)
    """
    return _is_live(sympy.factor_terms(plain(rate), clear=False), known)


def _is_live(node: Expr, known: frozenset[str]) -> Condition:
    if node.is_Mul:
        return sympy.And(*(_is_live(factor, known) for factor in node.args))
    if isinstance(node, sympy.Pow | sympy.exp):
        base, exponent = node.as_base_exp()
        is_known = names_in(exponent) <= known
        return sympy.Or(_is_live(base, known), exponent <= 0) if is_known else sympy.true
    if isinstance(node, sympy.Piecewise):
        found = sympy.false
        for value, when in reversed(node.args):
            piece = _is_live(value, known)
            found = (when & piece) | (~when & found) if names_in(when) <= known else piece | found
        return found
    if names_in(node) <= known:
        return sympy.Ne(node, 0)
    if node.is_Add:
        return sympy.Or(*(_is_live(term, known) for term in node.args))
    return sympy.true
