"""Interval arithmetic on boxes of states: what an expression can be anywhere in each box.

The ends are exact integers and fractions, so a box is ruled out only if no state in it qualifies.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.compiling.lambdified import Operand
from qbdlab.symbolic.compiling.on_states import NO_VALUE, ON_STATES, at_states
from qbdlab.symbolic.expressions import COMPARISONS, names_in
from qbdlab.symbolic.reading import exact

_INCREASING = {  # in each argument
    sympy.Add: ON_STATES.add,
    sympy.Min: ON_STATES.least,
    sympy.Max: ON_STATES.greatest,
    sympy.floor: ON_STATES.floor,
    sympy.ceiling: ON_STATES.ceiling,
}


class Interval(NamedTuple):
    """The ends in each box. Where there is just one value, `low` is `high`."""

    low: Operand
    high: Operand


class _Outcomes(NamedTuple):
    may_hold: Operand
    may_fail: Operand


class Intervals:
    """`variables` has the range of each variable in each box."""

    def __init__(
        self, values: Mapping[str, exact.Value], variables: Mapping[str, Interval]
    ) -> None:
        self._values, self._variables = values, variables

    def may_hold(self, condition: Condition) -> Operand:
        """False for each box in which the condition certainly holds nowhere."""
        return self._outcomes(condition).may_hold

    def _outcomes(self, node: Condition) -> _Outcomes:
        if node in (sympy.true, sympy.false):
            return _Outcomes(bool(node), not node)
        if isinstance(node, sympy.Rel):
            return self._compared(node)
        if isinstance(node, sympy.ITE | sympy.Xor | sympy.Implies | sympy.Equivalent):
            return self._outcomes(node.to_nnf(simplify=False))
        if not isinstance(node, sympy.And | sympy.Or | sympy.Not):
            return _Outcomes(True, True)
        holds, fails = zip(*map(self._outcomes, node.args), strict=True)
        if isinstance(node, sympy.And):
            return _Outcomes(ON_STATES.both(*holds), ON_STATES.either(*fails))
        if isinstance(node, sympy.Or):
            return _Outcomes(ON_STATES.either(*holds), ON_STATES.both(*fails))
        return _Outcomes(fails[0], holds[0])

    def _compared(self, node: sympy.Rel) -> _Outcomes:
        left, right = self.of(node.lhs), self.of(node.rhs)
        if left is None or right is None:
            return _Outcomes(True, True)
        signs = {
            -1: left.low < right.high,
            0: (left.low <= right.high) & (left.high >= right.low),
            1: left.high > right.low,
        }
        compare = COMPARISONS[node.rel_op]
        holds = [possible for sign, possible in signs.items() if compare(sign, 0)]
        fails = [possible for sign, possible in signs.items() if not compare(sign, 0)]
        return _Outcomes(ON_STATES.either(*holds), ON_STATES.either(*fails))

    def of(self, node: Expr) -> Interval | None:
        """An enclosure of the expression's values. None if none is known."""
        if node.is_Symbol and node.name in self._variables:
            return self._variables[node.name]
        if node.is_Rational:
            number = ON_STATES.rational(node.p, node.q)
            return Interval(number, number)
        if isinstance(node, sympy.Piecewise):
            return self._pieces(node)
        if type(node) in _INCREASING or node.is_Mul:
            return self._applied(node.func, node.args)
        if isinstance(node, sympy.Abs):
            return self._applied(sympy.Max, (node.args[0], -node.args[0], sympy.S.Zero))
        if node.is_Pow and node.exp in range(1, limits.MOMENT):
            return self._applied(sympy.Mul, (node.base,) * int(node.exp))
        return self._at_points(node)

    def _applied(self, function: type[Expr], arguments: tuple[Expr, ...]) -> Interval | None:
        parts = [part for part in map(self.of, arguments) if part is not None]
        if len(parts) < len(arguments):
            return None
        if function is sympy.Mul:
            return reduce(_product, parts)
        lows, highs = zip(*parts, strict=True)
        return Interval(_INCREASING[function](*lows), _INCREASING[function](*highs))

    def _pieces(self, node: sympy.Piecewise) -> Interval | None:
        low: Operand = 0
        high: Operand = 0
        for value, when in reversed(node.args):
            if (piece := self.of(value)) is None:
                return None
            holds, fails = self._outcomes(when)
            low = np.where(holds, np.where(fails, np.minimum(piece.low, low), piece.low), low)
            high = np.where(holds, np.where(fails, np.maximum(piece.high, high), piece.high), high)
        return Interval(low[()], high[()])

    def _at_points(self, node: Expr) -> Interval | None:
        """Any other function, such as a table, once each of its variables has a single value."""
        used = {name: self._variables[name] for name in names_in(node) & self._variables.keys()}
        if any(each.low is not each.high for each in used.values()):
            return None
        try:
            found = at_states(node, self._values, {name: k.low for name, k in used.items()})
        except NO_VALUE:
            return None  # so the box is kept, and its states are evaluated one by one
        if isinstance(found, np.ndarray) and found.dtype != object:
            return Interval(found, found)
        return Interval._make(np.frompyfunc(_rational_ends, 1, 2)(found))


def _rational_ends(value: Operand) -> Interval:
    if isinstance(value, int | Fraction):
        return Interval(value, value)
    return Interval(math.floor(value), math.ceil(value))


def _product(left: Interval, right: Interval) -> Interval:
    corners = [ON_STATES.multiply(a, b) for a in left for b in right]
    return Interval(ON_STATES.least(*corners), ON_STATES.greatest(*corners))
