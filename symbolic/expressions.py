"""What every layer asks of a SymPy expression."""

import operator

import sympy

from qbdlab.symbolic.aliases import Expr, Formula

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


_GUARD_DIGITS = 30  # in irrational coefficients, since a root can be far more sensitive than they


class RootBelowOne(sympy.Function):  # type: ignore[misc]
    """The one root in [0, 1) of c0 + c1 z + c2 z^2 + ..., given c0, c1, ...; else nan.

    >>> RootBelowOne(1, -3, 0, 1).evalf(6)
    0.347296
    """

    is_real = True

    @classmethod
    def eval(cls, *coefficients: Expr) -> Expr | None:
        if not all(each.is_Rational for each in coefficients):
            return None
        polynomial = sympy.Poly(reversed(coefficients), sympy.Symbol("z"))
        roots = [root for root in polynomial.real_roots() if 0 <= root < 1]
        return roots[0] if len(roots) == 1 else sympy.nan

    def fdiff(self, argindex: int = 1) -> Expr:
        slope = sympy.Add(*(k * each * self ** (k - 1) for k, each in enumerate(self.args) if k))
        return -(self ** (argindex - 1)) / slope

    def _eval_evalf(self, bits: int) -> Expr | None:
        if not all(each.is_number for each in self.args):
            return None
        digits = bits // 3 + _GUARD_DIGITS
        root = self.func(*(sympy.Rational(each.evalf(digits)) for each in self.args))
        return root._eval_evalf(bits)
