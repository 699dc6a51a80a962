"""A short formula typed as an option, such as "Min(n, c)". It is parsed, never evaluated."""

import ast
import operator
from collections.abc import Mapping

import sympy

from qbdlab.symbolic import ParameterError
from qbdlab.symbolic.aliases import Expr, Symbol
from qbdlab.symbolic.errors import quoted, unknown
from qbdlab.symbolic.reading import exact

_LONGEST = 500  # characters
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_FUNCTIONS = {"min": sympy.Min, "max": sympy.Max}


def formula(text: str, symbols: Mapping[str, Symbol], option: str) -> Expr:
    """Integers and the symbols, joined by +, -, *, Min and Max.

    >>> formula("min(n, 2 * (n - 1))", {"n": sympy.Symbol("n")}, "--in-service")
    Min(n, 2*n - 2)
    """
    fault = ParameterError(
        f"{option} {quoted(text)} is not understood. Use whole numbers, the model's names, "
        '+, -, *, Min and Max, as in "Min(n, c)".'
    )

    def built(node: ast.expr) -> Expr:
        match node:
            case ast.Constant(value=int(value)) if not isinstance(value, bool):
                return exact.expression(value, option)
            case ast.Name(id=name):
                if name not in symbols:
                    raise ParameterError(f"{option}: {unknown('name', name, symbols)}")
                return symbols[name]
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](built(left), built(right))
            case ast.Call(ast.Name(id=name), [*parts], []) if parts and name.lower() in _FUNCTIONS:
                return _FUNCTIONS[name.lower()](*map(built, parts))
        raise fault

    if len(text) > _LONGEST:
        raise fault
    try:
        tree = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, ValueError):
        raise fault from None
    return built(tree.body)
