"""A short formula given as text, such as "Min(n, c)". It is parsed, never evaluated."""

import ast
import operator
import re
from collections.abc import Callable

import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.errors import ParameterError, quoted
from qbdlab.symbolic.reading import exact

_LONGEST = 500  # characters
_MOST_BITS = 10_000  # in a power of a number, which SymPy works out at once
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_WORD = re.compile(rf"{_NUMBER}|[^\W\d]\w*(?:\.[0-9]+)?")  # a name may be as wait_q0.95
_FUNCTIONS = {
    "min": sympy.Min,
    "max": sympy.Max,
    "abs": sympy.Abs,
    "sqrt": lambda value: sympy.sqrt(value),  # SymPy's own takes a second argument
}


def _power(base: Expr, exponent: Expr) -> Expr:
    bits = max(((k.p * k.q).bit_length() for k in base.atoms(sympy.Rational)), default=1)
    most = max((abs(k.p) // k.q for k in exponent.atoms(sympy.Rational)), default=1)
    limits.require("the number of bits in a power", max(bits, 1) * most, _MOST_BITS)
    return base**exponent


_OPERATORS: dict[type, Callable[[Expr, Expr], Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
}


def formula(text: str, owner: str) -> Expr:
    """Exact numbers and names, joined by +, -, *, /, **, Min, Max, Abs and sqrt.

    >>> formula("min(n, 0.5 * (lambda - 1)) / wait_q0.95", "the objective")
    Min(n, lambda/2 - 1/2)/wait_q0.95
    """
    fault = ParameterError(
        f"{owner} {quoted(text)} is not understood. Use numbers, the model's names, "
        '+, -, *, /, **, Min, Max, Abs and sqrt, as in "2 * Max(c, 1)".'
    )
    words: dict[str, str] = {}

    def stand_in(word: re.Match[str]) -> str:
        """Python's parser then sees no keyword, and rounds no decimal."""
        words[name := f"w{len(words)}"] = word[0]
        return f" {name} "

    def built(node: ast.expr) -> Expr:
        match node:
            case ast.Name(id=name) if name in words:
                if re.fullmatch(_NUMBER, words[name]):
                    return exact.expression(words[name], owner)
                return sympy.Symbol(words[name])
            case ast.UnaryOp(ast.USub(), operand):
                return -built(operand)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](built(left), built(right))
            case ast.Call(ast.Name(id=name), [_, *_] as parts, []):
                if function := _FUNCTIONS.get(words.get(name, "").lower()):
                    return function(*map(built, parts))
        raise fault

    if len(text) > _LONGEST or "#" in text:
        raise fault
    try:
        found = built(ast.parse(_WORD.sub(stand_in, text).strip(), mode="eval").body)
    except ParameterError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise fault from None
    if found.has(sympy.nan, sympy.zoo, sympy.I):
        raise ParameterError(f"{owner} {quoted(text)} has no real value.")
    return found
