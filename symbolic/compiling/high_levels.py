"""What an expression becomes at high levels, and from which level on.

A rate such as Min(n, i, c) * mu is Min(i, c) * mu for all n >= Min(i, c). Finding this by algebra,
not by trying levels, is what shows that a declaration is a QBD.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import sympy


class Eventual(NamedTuple):
    """`form` equals the expression at every level that is at least each of `thresholds`."""

    form: Any
    thresholds: tuple[Any, ...]


@lru_cache(maxsize=4096)
def eventually(expr: Any, level: Any) -> Eventual:
    """Resolve every comparison that is linear in `level`. Others are left, level and all.

    >>> n, c = sympy.symbols("n c")
    >>> eventually(sympy.Max(n - c, 0), n)
    Eventual(form=-c + n, thresholds=(c,))
    """
    thresholds: list[Any] = []

    def sign(difference: Any, strict: bool = False) -> int:
        """The sign of a linear difference at high levels, or 0 if that cannot be told."""
        polynomial = difference.as_poly(level)
        if polynomial is None or polynomial.degree() != 1:
            return 0
        slope, intercept = polynomial.all_coeffs()
        signed = sympy.posify(slope)[0]
        if not (signed.is_positive or signed.is_negative):
            return 0
        crossing = sympy.cancel(-intercept / slope)
        thresholds.append(sympy.floor(crossing) + 1 if strict else crossing)
        return 1 if signed.is_positive else -1

    def comparison(relation: Any) -> Any:
        difference = relation.lhs - relation.rhs
        known = len(thresholds)
        direction = sign(difference)
        if direction == 0:
            return relation
        outcome = relation.func(direction, 0)
        if outcome != relation.func(0, 0):
            del thresholds[known:]
            sign(difference, strict=True)
        return outcome

    def extreme(node: Any) -> Any:
        steady = [each for each in node.args if not each.has(level)]
        rivals = [each for each in node.args if each.has(level)]
        winner = node.func(*steady) if steady else rivals.pop()
        for rival in rivals:
            difference = sympy.expand(rival - winner)
            if not difference.has(level):
                winner += node.func(difference, 0)
                continue
            direction = sign(difference)
            if direction == 0:
                return node
            if (direction > 0) == isinstance(node, sympy.Max):
                winner = rival
        return winner

    def visit(node: Any) -> Any:
        if node == level or not node.has(level):
            return node
        node = node.func(*map(visit, node.args))
        if isinstance(node, sympy.Rel) and node.has(level):
            return comparison(node)
        if isinstance(node, sympy.Min | sympy.Max) and node.has(level):
            return extreme(node)
        if isinstance(node, sympy.Abs) and (direction := sign(node.args[0])):
            return direction * node.args[0]
        return node

    form = visit(expr)
    if isinstance(form, sympy.Expr) and form.has(level) and not sympy.expand(form).has(level):
        form = sympy.expand(form)
    return Eventual(form, tuple(thresholds))
