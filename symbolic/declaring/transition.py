"""One rule of a declaration."""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import BooleanAtom

from qbdlab.symbolic.aliases import Condition, Expr, Formula, Symbol
from qbdlab.symbolic.declaring import symbols
from qbdlab.symbolic.declaring.arguments import (
    Ranges,
    as_given,
    as_ranges,
    as_variable,
    require_mapping,
    written_ranges,
)
from qbdlab.symbolic.declaring.conditions import ALWAYS, Guard, given_condition
from qbdlab.symbolic.errors import DeclarationError
from qbdlab.symbolic.reading import rounding


class Given(NamedTuple):
    """A rule's arguments, with their computed floats yet to be read. See `rounding`."""

    rate: Expr
    to: Mapping[Symbol, Expr]
    when: Condition
    over: Ranges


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
        when: Guard = ALWAYS,
        over: Ranges | None = None,
    ) -> None:
        owner = f"transition {name!r}"
        require_mapping(to, f"the target of {owner}", "{n: n + 1}")
        self.name = str(name)
        self.over = as_ranges(over, owner)
        self._given = Given(
            as_given(rate, f"the rate of {owner}"),
            {as_variable(k, owner): as_given(to[k], f"the target of {owner}") for k in to},
            given_condition(when, owner),
            dict(over or {}),
        )
        self.rate = rounding.declared(self._given.rate)
        self.to = {symbol: rounding.meant(value) for symbol, value in self._given.to.items()}
        self.when = rounding.declared(self._given.when)
        self._folded = isinstance(when, BooleanAtom)

    @property
    def _parts(self) -> Formula:
        return sympy.Tuple(self.rate, tuple(self.to.items()), self.when, tuple(self.over.items()))

    def _unified(self, own: Mapping[str, Symbol]) -> "Transition":
        parts = sympy.Tuple(self._given.rate, self._parts[1], self._given.when, self._parts[3])
        rate, to, when, over = symbols.without_flags(symbols.unified(parts, own))
        if len(dict(to)) < len(to):
            raise DeclarationError(f"transition {self.name!r} sets one variable twice.")
        ranges = {index: tuple(ends) for index, ends in over}
        return Transition(self.name, rate, dict(to), when=when, over=ranges)

    def _as_meant(self) -> "Transition":
        rule = copy(self)
        rule.rate, rule.when = map(rounding.meant, (self._given.rate, self._given.when))
        return rule

    @property
    def _text(self) -> str:
        """As a journal hashes it."""
        rate, to, when, over = self._given
        to = {symbol: rounding.written(value) for symbol, value in to.items()}
        return self._shown(rounding.written(rate), to, rounding.written(when), written_ranges(over))

    def _shown(self, rate: Expr, to: object, when: Condition, over: object) -> str:
        guard = "" if when == sympy.true else f", when={when}"
        indices = f", over={over}" if over else ""
        return f"Transition({self.name!r}, {rate}, {to}{guard}{indices})"

    def __repr__(self) -> str:
        return self._shown(self.rate, self.to, self.when, self.over)
