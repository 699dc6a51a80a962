"""A quantity at another setting of a model's parameters, so that a claim can compare two."""

from collections.abc import Mapping

import sympy
from sympy.core.symbol import Str
from sympy.printing.printer import Printer

from qbdlab.symbolic.aliases import Expr, Formula, Symbol
from qbdlab.symbolic.declaring.rewards import Derivative
from qbdlab.symbolic.errors import ParameterError, quoted
from qbdlab.symbolic.reading import exact, rounding


class Setting(sympy.Expr):  # type: ignore[misc]
    """Its arguments are the quantity, and then a pair of a name and a value for each change."""

    is_commutative = True

    @property
    def quantity(self) -> Expr:
        return self.args[0]

    @property
    def changes(self) -> dict[str, Expr]:
        return {name.name: value for name, value in self.args[1:]}

    def diff(self, *variables: object, **_: object) -> Expr:
        return Derivative(self, *variables)

    def _eval_derivative(self, variable: Expr) -> Expr:
        return Derivative(self, variable)

    def has(self, *patterns: object) -> bool:
        # Else SymPy would pull a Piecewise out of it.
        return patterns != (sympy.Piecewise,) and bool(super().has(*patterns))

    def _sympystr(self, printer: Printer) -> str:
        changes = (f"{name}={printer.doprint(value)}" for name, value in self.changes.items())
        return f"At({', '.join([printer.doprint(self.quantity), *changes])})"

    def _latex(self, printer: Printer) -> str:
        changes = (sympy.Eq(sympy.Symbol(k), v, evaluate=False) for k, v in self.changes.items())
        place = ", ".join(map(printer.doprint, changes))
        return rf"\left. {printer.doprint(self.quantity)} \right|_{{{place}}}"


def At(
    quantity: Expr | str, changes: Mapping[str | Symbol, object] | None = None, /, **more: object
) -> Expr:
    """A quantity, or the name of one, where some parameters have other values.

    The values may mention the parameters as they are outside.

    >>> At("E_N", c=2) < At("E_N", mu=2 * sympy.Symbol("mu"))
    At(E_N, c=2) < At(E_N, mu=2*mu)
    """
    inner = sympy.Symbol(quantity) if isinstance(quantity, str) else quantity
    if not isinstance(inner, sympy.Expr) or inner.is_Matrix:
        raise ParameterError(f"At takes a measure's name or an expression, not {quoted(quantity)}.")
    named = {str(key): value for key, value in (changes or {}).items()} | more
    values = {k: exact.expression(rounding.value_as_meant(v, k), k) for k, v in named.items()}
    return Setting(inner, *(sympy.Tuple(Str(name), values[name]) for name in sorted(values)))


def outermost(
    formula: Formula, kinds: type | tuple[type, ...] = (Setting, sympy.Derivative)
) -> list[Expr]:
    """The parts that are about other values of the parameters than the formula's own."""
    if isinstance(formula, kinds):
        return [formula]
    return list(dict.fromkeys(k for part in formula.args for k in outermost(part, kinds)))


def masked(
    formula: Formula, kinds: type | tuple[type, ...] = (Setting, sympy.Derivative)
) -> tuple[Formula, dict[Symbol, Expr]]:
    """With an unknown for each of the `outermost` parts, and what each unknown stands for."""
    parts = {sympy.Dummy(real=True): part for part in outermost(formula, kinds)}
    return formula.xreplace({part: unknown for unknown, part in parts.items()}), parts
