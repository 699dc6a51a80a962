"""One name is one symbol, and a symbol's assumptions must suit the values that it takes.

SymPy tells `Symbol("n")` from `Symbol("n", positive=True)`, and decides `Eq(n, 0)` for the second
at once. Either would silently change the chain.
"""

from collections.abc import Iterable, Mapping

import sympy
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import BooleanFunction

from qbdlab.symbolic.aliases import Expr, Formula, Symbol
from qbdlab.symbolic.declaring.conditions import warn
from qbdlab.symbolic.errors import DeclarationError

_TELLING = (
    "positive",
    "negative",
    "nonzero",
    "nonnegative",
    "nonpositive",
    "integer",
    "even",
    "odd",
)


def has_assumptions(symbol: Symbol) -> bool:
    return len(symbol.assumptions0) > 1  # every symbol is commutative


def one_for_each_name(symbols: Iterable[Symbol]) -> dict[str, Symbol]:
    """The user's own symbol, or a plain one where several share the name."""
    found: dict[str, Symbol] = {}
    for symbol in symbols:
        if found.setdefault(symbol.name, symbol) != symbol:
            found[symbol.name] = sympy.Symbol(symbol.name)
    return found


def unified(expr: Formula, symbols: Mapping[str, Symbol]) -> Formula:
    """With each symbol replaced by the one of its name."""
    own = {k: symbols.get(k.name, k) for k in expr.atoms(sympy.Symbol)}
    return expr.xreplace({old: new for old, new in own.items() if old != new})


def without_flags(expr: Formula) -> Formula:
    """With Ne(k, 0) where a bare k stands for a condition, as SymPy allows in `(n > 0) & k`."""

    def spelt(node: Formula) -> Formula:
        return sympy.Ne(node, 0) if node.is_Symbol else node

    def rebuilt(node: Formula) -> Formula:
        if isinstance(node, ExprCondPair):
            return ExprCondPair(node.expr, spelt(node.cond))
        return node.func(*map(spelt, node.args))

    def has_flag(node: Formula) -> bool:
        if isinstance(node, ExprCondPair):
            return bool(node.cond.is_Symbol)
        return isinstance(node, BooleanFunction) and any(each.is_Symbol for each in node.args)

    return expr.replace(has_flag, rebuilt)


def plain(expr: Formula) -> Formula:
    """Without assumptions, so that SymPy decides nothing by them."""
    return unified(expr, {k.name: sympy.Symbol(k.name) for k in expr.atoms(sympy.Symbol)})


def check_assumptions(symbol: Symbol, values: Iterable[Expr], folded: str | None) -> None:
    """Warn of a value that the symbol's assumptions exclude; refuse it if `folded` is given."""
    assumed = symbol.assumptions0
    for value in values:
        broken = [k for k, wanted in assumed.items() if getattr(value, f"is_{k}") is (not wanted)]
        if not broken:
            continue
        name = next((k for k in _TELLING if k in broken and assumed[k]), broken[0])
        fault = f"the symbol {symbol} is made with {name}={assumed[name]}, but it can be {value}"
        fix = f'Make it without assumptions: Symbol("{symbol}").'
        if folded:
            raise DeclarationError(
                f"{fault}, and SymPy has already decided the condition of {folded}. {fix}"
            )
        warn(f"{fault}, so SymPy may have simplified a rule or a measure wrongly. {fix}")
        return
