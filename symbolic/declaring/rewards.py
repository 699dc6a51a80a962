"""Measures as rewards on states and transitions.

`Mean`, `Probability` and `Flow` are SymPy expressions, so a measure is any formula in them and in
the parameters: `Mean(n) / Flow("arrival")` is the mean time in the system.
"""

import sympy
from sympy.printing.printer import Printer

from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.characters import latex_escaped
from qbdlab.symbolic.declaring.symbols import warn_of_folding
from qbdlab.symbolic.errors import DeclarationError, quoted
from qbdlab.symbolic.reading import rounding


class Reward(sympy.Expr):  # type: ignore[misc]
    """A long-run average. Its first argument is the amount earned."""

    is_commutative = True

    @property
    def amount(self) -> Expr:
        return self.args[0]

    def has(self, *patterns: object) -> bool:
        # Else SymPy would pull a Probability's Piecewise out of the average.
        return patterns != (sympy.Piecewise,) and bool(super().has(*patterns))


class StateReward(Reward):
    """An amount earned per unit of time spent in a state."""

    @property
    def _event(self) -> Condition | None:
        """The condition whose indicator the amount is, if it is one."""
        if not isinstance(self.amount, sympy.Piecewise):
            return None
        pieces = self.amount.args
        return pieces[0].cond if [piece.expr for piece in pieces] == [1, 0] else None

    def _sympystr(self, printer: Printer) -> str:
        if self._event is not None:
            return f"Probability({printer.doprint(self._event)})"
        return f"Mean({printer.doprint(self.amount)})"

    def _latex(self, printer: Printer) -> str:
        if self._event is not None:
            return rf"\mathrm{{P}}\left({printer.doprint(self._event)}\right)"
        return rf"\mathrm{{E}}\left[{printer.doprint(self.amount)}\right]"


class TransitionReward(Reward):
    """An amount earned each time one of the named transitions fires."""

    @property
    def transitions(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.args[1:])

    def _sympystr(self, printer: Printer) -> str:
        weight = [] if self.amount == 1 else [f"weight={printer.doprint(self.amount)}"]
        return f"Flow({', '.join([*map(repr, self.transitions), *weight])})"

    def _latex(self, printer: Printer) -> str:
        names = ", ".join(map(latex_escaped, self.transitions))
        weight = "" if self.amount == 1 else f"; {printer.doprint(self.amount)}"
        return rf"\mathrm{{Flow}}\left(\text{{{names}}}{weight}\right)"


def Mean(amount: Expr | float) -> Expr:
    """The stationary mean of an expression in the state variables and parameters."""
    return StateReward(rounding.kept(amount, "the argument of Mean"))


def Probability(condition: Condition) -> Expr:
    """The stationary probability of a condition on the state."""
    if condition is sympy.false:
        warn_of_folding("a Probability")
    return Mean(sympy.Piecewise((1, given_condition(condition, "Probability")), (0, True)))


def Flow(*transitions: str, weight: Expr | float = 1) -> Expr:
    """How often the named transitions fire per unit of time, each firing counted as `weight`."""
    if not transitions or not all(isinstance(name, str) for name in transitions):
        raise DeclarationError('Flow takes the names of transitions, as in Flow("arrival").')
    names = map(sympy.core.symbol.Str, dict.fromkeys(transitions))
    return TransitionReward(rounding.kept(weight, "the weight of Flow"), *names)


def as_condition(condition: object, owner: str) -> Condition:
    return rounding.declared(given_condition(condition, owner))


def given_condition(condition: object, owner: str) -> Condition:
    """A SymPy condition. Python's False is refused: it is what `i == 1` gives by mistake."""
    if condition is True:
        return sympy.true
    if isinstance(condition, sympy.logic.boolalg.Boolean) and not condition.is_Symbol:
        return rounding.kept(condition, owner)
    raise DeclarationError(
        f"{owner}: {quoted(condition)} is no SymPy condition. Write Eq(i, 1) for i == 1, "
        "Ne(i, 1) for i != 1, and join conditions with & and |."
    )
