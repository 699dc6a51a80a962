"""What every layer asks of a SymPy expression."""

import operator

import sympy

from qbdlab.symbolic.aliases import Formula

COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def names_in(expr: Formula) -> frozenset[str]:
    """The names of an expression's symbols and tables."""
    return frozenset(symbol.name for symbol in expr.atoms(sympy.Symbol))
