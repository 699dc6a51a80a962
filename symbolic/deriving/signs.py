"""The signs that can be read off an expression. No symbol is assumed to be positive."""

from collections.abc import Iterable

import sympy

from qbdlab.symbolic.aliases import Expr


class Signs:
    """What follows from the symbols' own assumptions, and from each rate being positive."""

    def __init__(self, rates: Iterable[Expr]) -> None:
        self._positive: dict[Expr, Expr] = {}
        pending = set(rates)
        while found := {factor for rate in pending if (factor := self._only_unsigned(rate))}:
            self._positive |= {factor: sympy.Dummy(positive=True) for factor in found}

    def _only_unsigned(self, rate: Expr) -> Expr | None:
        """The one factor of a rate whose sign is open, if that is a symbol or a table's entry."""
        unsigned = [k for k in sympy.Mul.make_args(rate) if self.of(k) != 1]
        if len(unsigned) != 1:
            return None
        base, exponent = unsigned[0].as_base_exp()
        plain = base.is_Symbol or isinstance(base, sympy.Indexed)
        return base if plain and exponent.is_odd and base not in self._positive else None

    def of(self, expr: Expr) -> int:
        """1 or -1, or 0 where the sign is not evident."""
        signed = expr.xreplace(self._positive)
        if signed.is_positive:
            return 1
        return -1 if signed.is_negative else 0

    def sqrt(self, expr: Expr) -> Expr:
        """The square root in its shorter form, with squares of what is positive taken out."""
        forms = [expr, sympy.factor_terms(sympy.expand(expr))]
        outside, inside = sympy.S.One, sympy.S.One
        for factor in sympy.Mul.make_args(min(forms, key=sympy.count_ops)):
            base, power = factor.as_base_exp()
            pairs = power // 2 if power.is_Integer and self.of(base) == 1 else 0
            outside, inside = outside * base**pairs, inside * base ** (power - 2 * pairs)
        return outside * sympy.sqrt(inside)
