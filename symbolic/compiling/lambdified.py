"""`lambdify` with the arithmetic passed in.

An expression is compiled once, into a function that calls `ops.add`, `ops.power` and so on. The
same function then runs on arrays of states, on exact fractions and on balls, so no constant is
rounded by the compilation and no global precision is involved.
"""

import operator
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np
import sympy
from sympy.printing.printer import Printer

from qbdlab.symbolic.aliases import Formula
from qbdlab.symbolic.errors import DeclarationError
from qbdlab.symbolic.expressions import COMPARISONS, names_in

Operand: TypeAlias = Any
"""Whatever the operations passed in work on: fractions, arrays of them, or balls."""

_ON_INTEGERS = {
    sympy.Add: "add",
    sympy.Mul: "multiply",
    sympy.Pow: "power",
    sympy.Min: "least",
    sympy.Max: "greatest",
    sympy.Abs: "absolute",
    sympy.floor: "floor",
    sympy.ceiling: "ceiling",
    sympy.Mod: "modulo",
    sympy.And: "both",
    sympy.Or: "either",
    sympy.Not: "negate",
}
_ON_REALS = {sympy.exp: "exp", sympy.log: "log", sympy.binomial: "binomial"}
_OPERATIONS = _ON_INTEGERS | _ON_REALS


class _CallPrinter(Printer):  # type: ignore[misc]
    """Prints calls on `ops`. Symbols become positions, so no user's text reaches the code."""

    def __init__(self, names: tuple[str, ...]) -> None:
        super().__init__()
        self._names = names

    def _print(self, expr: Formula, **_: object) -> str:
        if isinstance(expr, sympy.Symbol):
            return f"values[{self._names.index(expr.name)}]"
        if isinstance(expr, sympy.Rational):
            return f"ops.rational({expr.p:#x}, {expr.q:#x})"
        if expr in (sympy.true, sympy.false):
            return str(bool(expr))
        if expr in (sympy.pi, sympy.E):
            return "ops.pi()" if expr == sympy.pi else "ops.exp(ops.rational(1, 1))"
        if isinstance(expr, sympy.Indexed):
            return self._call("entry", (expr.base.label, *expr.indices))
        if isinstance(expr, sympy.Rel):
            return f"ops.compare({expr.rel_op!r}, {self._print(expr.lhs)}, {self._print(expr.rhs)})"
        if isinstance(expr, sympy.Piecewise):
            pieces = (f"({self._print(c)}, lambda: {self._print(e)})" for e, c in expr.args)
            return f"ops.piecewise({', '.join(pieces)})"
        if isinstance(expr, sympy.ITE | sympy.Xor | sympy.Implies | sympy.Equivalent):
            return self._print(expr.to_nnf(simplify=False))
        if type(expr) in _OPERATIONS:
            return self._call(_OPERATIONS[type(expr)], expr.args)
        raise DeclarationError(
            f"{type(expr).__name__} in {expr} cannot be evaluated exactly. Use arithmetic, powers, "
            "Min, Max, Abs, floor, ceiling, Mod, binomial, exp, log, Piecewise and indexed tables."
        )

    def _call(self, name: str, arguments: tuple[Formula, ...]) -> str:
        return f"ops.{name}({', '.join(map(self._print, arguments))})"


@lru_cache(maxsize=4096)
def is_rational_function(expr: Formula) -> bool:
    """Whether integer arguments give a rational result, so that arrays can be done at once."""
    return not expr.has(sympy.Indexed, sympy.NumberSymbol, *_ON_REALS) and all(
        power.exp.is_Integer for power in expr.atoms(sympy.Pow)
    )


class Lambdified:
    """A compiled expression. Call it with the operations and the values by name."""

    def __init__(self, expr: Formula) -> None:
        self.expr = expr
        self.names = tuple(sorted(names_in(expr)))
        self._function = sympy.lambdify(
            sympy.symbols("ops values"),
            expr,
            modules=[{}],
            printer=_CallPrinter(self.names),
            use_imps=False,
            docstring_limit=0,
        )

    def __call__(self, ops: "Operations", values: Mapping[str, Operand]) -> Operand:
        return self._function(ops, [values[name] for name in self.names])


@lru_cache(maxsize=4096)
def lambdified(expr: Formula) -> Lambdified:
    """The compiled form of an expression, made once."""
    return Lambdified(expr)


class Operations:
    """What a compiled expression calls. A subclass adds what its kind of number needs."""

    def rational(self, top: int, bottom: int) -> Operand:
        return top if bottom == 1 else Fraction(top, bottom)

    def add(self, *terms: Operand) -> Operand:
        return reduce(operator.add, terms)

    def multiply(self, *factors: Operand) -> Operand:
        return reduce(operator.mul, factors)

    def absolute(self, value: Operand) -> Operand:
        return abs(value)

    def both(self, *conditions: Operand) -> Operand:
        return reduce(operator.and_, conditions)

    def either(self, *conditions: Operand) -> Operand:
        return reduce(operator.or_, conditions)

    def negate(self, condition: Operand) -> Operand:
        return np.logical_not(condition)

    def compare(self, relation: str, left: Operand, right: Operand) -> Operand:
        return COMPARISONS[relation](left, right)
