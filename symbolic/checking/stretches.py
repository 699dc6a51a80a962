"""Reading a formula at all levels L + t at once, where t is any integer from 0 up.

The kernel's reader takes each branch that applies at t = 0. The signs of coefficients (Descartes'
rule) and of derivatives tell for how many levels that branch stays the same: the stretch.
"""

from collections.abc import Set
from functools import reduce

import sympy

from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.expressions import COMPARISONS
from qbdlab.symbolic.kernel.cases import Case
from qbdlab.symbolic.kernel.reading import Reader, Scope
from qbdlab.symbolic.kernel.solver import Unsettled

t = sympy.Dummy("t", integer=True, nonnegative=True)

_ANY_SIGN = frozenset((-1, 0, 1))
_STEPS = (sympy.floor, sympy.ceiling, sympy.Mod)


class NeedsCases(Exception):
    """A branch depends on the sign of a parameter that has no value."""


class StretchReader(Reader):
    """What it has read is right for t = 0, ..., `last`. `case` decides the signs of parameters."""

    def __init__(self, case: Case | None) -> None:
        super().__init__()
        self._case = case
        self.last: Expr = sympy.oo

    def decide(self, difference: Expr, kind: str) -> bool:
        outcome = bool(COMPARISONS[kind](self.sign_of(difference.xreplace({t: sympy.S.Zero})), 0))
        if any(COMPARISONS[kind](sign, 0) != outcome for sign in self._signs(difference)):
            self.last = min(self.last, _before_the_root(difference, kind, outcome))
        return outcome

    def floor_of(self, expr: Expr) -> Expr:
        raise Unsettled(f"the integer part of {expr} is not found.")

    def value(self, expr: Expr, scope: Scope) -> Expr:
        if isinstance(expr, (*_STEPS, sympy.binomial)):  # the kernel would split these into cases
            arguments = [sympy.expand(self.value(each, scope)) for each in expr.args]
            if isinstance(expr, sympy.Mod) and arguments[1] == 0:
                return sympy.nan
            return sympy.expand_func(expr.func(*arguments))
        return super().value(expr, scope)

    def holds(self, condition: Condition, scope: Scope) -> bool:
        if condition.is_Symbol and condition.name in scope:
            return self.holds(scope[condition.name], {})
        if isinstance(condition, sympy.And | sympy.Or):
            return self._joined(condition.args, isinstance(condition, sympy.Or), scope)
        return super().holds(condition, scope)

    def _joined(self, parts: tuple[Condition, ...], decisive: bool, scope: Scope) -> bool:
        """While one part decides the outcome, the others may change or be undefined."""
        before, failure = self.last, None
        ends: dict[bool, list[Expr]] = {True: [], False: []}
        for part in parts:
            self.last = sympy.oo
            try:
                ends[self.holds(part, scope)].append(self.last)
            except Unsettled as error:
                failure = error
        if failure and not ends[decisive]:
            raise failure
        self.last = min(before, max(ends[decisive]) if ends[decisive] else min(ends[not decisive]))
        return decisive if ends[decisive] else not decisive

    def sign_of(self, constant: Expr) -> int:
        """Of an expression that is free of t."""
        if constant.is_positive or constant.is_negative:
            return 1 if constant.is_positive else -1
        if constant.is_zero or sympy.expand(constant) == 0:
            return 0
        if constant.is_number:
            raise Unsettled(f"the sign of {constant} is not found.")
        if self._case is None:
            raise NeedsCases
        return 1 if self._case.compare(constant, ">") else -self._case.compare(constant, "<")

    def _signs(self, expr: Expr, by_derivative: bool = True) -> Set[int]:
        """Every sign that an expression may have for some t."""
        if not expr.has(t):
            return {self.sign_of(expr)}
        if expr.is_polynomial(t):
            constant, *others = map(self.sign_of, reversed(sympy.Poly(expr, t).all_coeffs()))
            return _unless_mixed({constant, *filter(None, others)})
        if expr.is_Mul:
            factors = (self._signs(factor, by_derivative) for factor in expr.args)
            return reduce(lambda left, right: {a * b for a in left for b in right}, factors)
        if expr.is_Pow and expr.exp.is_Rational:
            base = self._signs(expr.base, by_derivative)
            if (expr.exp < 0 and 0 in base) or (not expr.exp.is_Integer and -1 in base):
                return _ANY_SIGN
            return {sign ** abs(expr.exp.p) for sign in base}
        if expr.is_rational_function(t):
            top, bottom = expr.as_numer_denom()
            below = self._signs(bottom)
            return _ANY_SIGN if 0 in below else {a * b for a in self._signs(top) for b in below}
        if any(step.has(t) for step in expr.atoms(*_STEPS)):
            return self._signs_around_a_floor(expr)
        if by_derivative:
            slopes = self._signs(expr.diff(t), by_derivative=False) - {0}
            return _unless_mixed({self.sign_of(expr.xreplace({t: sympy.S.Zero})), *slopes})
        return _ANY_SIGN

    def _signs_around_a_floor(self, expr: Expr) -> Set[int]:
        """a floor(x) + b lies between a (x - 1) + b and a x + b."""
        rest, moving = expr.as_independent(t, as_Add=True)
        factor, step = moving.as_independent(t, as_Add=False)
        if not isinstance(step, sympy.floor | sympy.ceiling):
            return _ANY_SIGN
        ends = step.args[0], step.args[0] + (-1 if isinstance(step, sympy.floor) else 1)
        return _unless_mixed({k for end in ends for k in self._signs(factor * end + rest)})


def _unless_mixed(signs: Set[int]) -> Set[int]:
    return _ANY_SIGN if signs >= {-1, 1} else signs


def _before_the_root(difference: Expr, kind: str, outcome: bool) -> Expr:
    """A t up to which a comparison certainly keeps the outcome that it has at t = 0."""
    constant, moving = sympy.expand(difference).as_independent(t, as_Add=True)
    slope = sympy.expand(moving / t)
    if not (slope.is_number and slope.is_nonzero and constant.is_number):
        return sympy.S.Zero
    root = -constant / slope
    if root.is_Integer and COMPARISONS[kind](0, 0) == outcome and root >= 0:
        return root
    return max(sympy.ceiling(root) - 1, sympy.S.Zero)
