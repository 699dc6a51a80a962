"""One rule of a declaration."""

from collections.abc import Mapping

import sympy
from sympy.logic.boolalg import BooleanAtom

from qbdlab.symbolic.aliases import Condition, Expr, Formula, Symbol
from qbdlab.symbolic.declaring import symbols
from qbdlab.symbolic.declaring.arguments import (
    Ranges,
    as_expression,
    as_ranges,
    as_variable,
    require_mapping,
)
from qbdlab.symbolic.declaring.rewards import as_condition
from qbdlab.symbolic.errors import DeclarationError


class Transition:
    """A rule: in each state where `when` holds, jump at `rate`, changing the variables in `to`.

    `over` repeats the rule for each value of further indices, such as the phase that is drawn:
    `over={k: (1, m)}`. Rules may share a name; `Flow` then counts them together.
    """

    def __init__(
        self,
        name: str,
        rate: Expr | float | str,
        to: Mapping[Symbol, Expr | int],
        *,
        when: Condition | bool = True,
        over: Ranges | None = None,
    ) -> None:
        owner = f"transition {name!r}"
        require_mapping(to, f"the target of {owner}", "{n: n + 1}")
        self.name = str(name)
        self.rate = as_expression(rate, f"the rate of {owner}")
        self.to = {
            as_variable(symbol, owner): as_expression(value, f"the target of {owner}")
            for symbol, value in to.items()
        }
        self.when = as_condition(when, owner)
        self.over = as_ranges(over, owner)
        self._folded = isinstance(when, BooleanAtom)

    @property
    def _parts(self) -> Formula:
        return sympy.Tuple(self.rate, tuple(self.to.items()), self.when, tuple(self.over.items()))

    def _unified(self, own: Mapping[str, Symbol]) -> "Transition":
        rate, to, when, over = symbols.without_flags(symbols.unified(self._parts, own))
        if len(dict(to)) < len(to):
            raise DeclarationError(f"transition {self.name!r} sets one variable twice.")
        ranges = {index: tuple(ends) for index, ends in over}
        return Transition(self.name, rate, dict(to), when=when, over=ranges)

    def __repr__(self) -> str:
        when = "" if self.when == sympy.true else f", when={self.when}"
        over = f", over={self.over}" if self.over else ""
        return f"Transition({self.name!r}, {self.rate}, {self.to}{when}{over})"
