"""Conditions on the parameters, in the forms in which people write them."""

from collections.abc import Sequence

import sympy

from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.kernel.solver import Solver

_LONGEST_FACT = 300  # operations


def is_short(condition: Condition) -> bool:
    """Whether it helps the solver more than it slows it."""
    has_series = condition.has(sympy.Sum, sympy.Product)
    return not has_series and sympy.count_ops(condition) <= _LONGEST_FACT


def signed(expr: Expr, kind: str) -> Condition:
    """That `expr` is "!=", ">" or ">=" 0, with positive terms on both sides, as in lam != mu."""
    top, bottom = sympy.fraction(sympy.together(expr))
    top = sympy.Mul(*(k for k in sympy.Mul.make_args(top) if not k.is_positive))
    terms = sympy.Add.make_args(top if kind == "!=" or bottom.is_positive else expr)
    lost = [-term for term in terms if term.could_extract_minus_sign()]
    gained = [term for term in terms if not term.could_extract_minus_sign()]
    small, large = sympy.Add(*lost), sympy.Add(*gained)
    if kind == "!=":
        small, large = sorted((small, large), key=lambda side: (side.is_number, str(side)))
    found = sympy.Rel(large, small, kind, evaluate=False)
    return found if small.is_number and kind != "!=" else found.reversed


def strongest(conditions: Sequence[Condition], solver: Solver) -> list[Condition]:
    """Without S > s beside s < S, or c >= 0 where the others imply it."""
    kept = list(conditions)
    for each in reversed(conditions):
        others = [k for k in kept if k != each]
        if not (isinstance(each, sympy.Ge | sympy.Gt) and each.rhs == 0):
            others = [k for k in others if k.free_symbols == each.free_symbols]
        if others and solver.implies(others, each):
            kept.remove(each)
    return kept


def tidied(condition: Condition, solver: Solver) -> Condition:
    """A union of cases, each without what its other conditions imply."""
    if isinstance(condition, sympy.Or):
        return sympy.Or(*(tidied(each, solver) for each in condition.args))
    if isinstance(condition, sympy.And):
        return sympy.And(*(tidied(each, solver) for each in strongest(condition.args, solver)))
    if isinstance(condition, sympy.Lt | sympy.Gt):
        return signed(condition.gts - condition.lts, ">")
    return condition
