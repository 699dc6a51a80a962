"""What a float in a formula stands for.

Python and SymPy compute before qbdlab sees anything: (n + 3) * 0.1 arrives as
0.1*n + 0.30000000000000004, and n / 0.3 as 3.3333333333333335*n. A float of so many digits was
computed, not typed. It is `kept` apart from the exact numbers, and then read in one of three ways:

- `written`: as its shortest decimal. Journals hash this reading.
- `declared`: as the short decimal that is within rounding of it. The solver takes this one.
- `meant`: as the plain fraction that is within rounding of it. Claims take this one.

In a comparison, a floor or a remainder the last bit decides the outcome. There `declared` reads a
float as `meant` does, so that the solver and claims see the same states and moves.
"""

from collections.abc import Callable
from decimal import Context, Decimal
from fractions import Fraction
from typing import TypeAlias

import sympy

from qbdlab.symbolic.aliases import Expr, Formula
from qbdlab.symbolic.reading import exact

Reading: TypeAlias = Callable[[Fraction], Fraction]

FLOAT_BITS = 53
LONG_DECIMAL = 15  # digits; a decimal of so many survives as a float, and a longer one may not
_SHORT_DECIMAL = Context(prec=12)
_LARGEST_DENOMINATOR = 100_000  # of a plain fraction
_TOLERANCE = Fraction(1, 10**15)  # relative: 1 - 0.99 is within it, and 1 + 1e-15 is not
_STEPS = (sympy.Rel, sympy.floor, sympy.ceiling, sympy.Mod)


class Rounded(sympy.Expr):  # type: ignore[misc]
    """A computed float, held as a rational so that arithmetic on it rounds no further."""

    is_commutative = True
    is_number = False


def digits(value: Fraction) -> int:
    """The significant digits of a decimal, or 0 for another fraction."""
    text = exact.written(abs(value))
    return 0 if "/" in text else len(text.partition("e")[0].replace(".", "").strip("0"))


def is_computed(number: object) -> bool:
    """Whether this is a float with more digits than anyone types."""
    is_float = isinstance(number, float) or (
        isinstance(number, sympy.Float) and number._prec == FLOAT_BITS
    )
    return is_float and digits(exact.number(number, "a float")) >= LONG_DECIMAL


def _is_near(candidate: Fraction, value: Fraction) -> bool:
    return abs(candidate - value) < _TOLERANCE * abs(candidate)


def short_decimal(value: Fraction) -> Fraction:
    """The short decimal within rounding of a float's value, or else that value.

    >>> short_decimal(Fraction("0.30000000000000004"))
    Fraction(3, 10)
    """
    short = Fraction(_SHORT_DECIMAL.divide(Decimal(value.numerator), Decimal(value.denominator)))
    was_typed = 0 < digits(value) <= LONG_DECIMAL
    return short if _is_near(short, value) and not was_typed else value


def plain_fraction(value: Fraction) -> Fraction:
    """The plain fraction within rounding of a float's value, or else its `short_decimal`.

    >>> plain_fraction(Fraction("0.3333333333333333"))
    Fraction(1, 3)
    """
    plain = value.limit_denominator(_LARGEST_DENOMINATOR)
    return plain if digits(plain) == 0 and _is_near(plain, value) else short_decimal(value)


def kept(value: object, name: str) -> Formula:
    """A value as a SymPy object, in which all floats but the computed ones are exact."""
    if not isinstance(value, sympy.Basic):
        found = exact.expression(value, name)
        return sympy.Float(value) if isinstance(value, float) and is_computed(value) else found
    typed = (k for k in value.atoms(sympy.Float) if not is_computed(k))
    return value.xreplace({k: exact.expression(k, name) for k in typed})


def protected(formula: Formula) -> Formula:
    """A `kept` formula that can be multiplied and added without rounding."""
    floats = formula.atoms(sympy.Float)
    return formula.xreplace({k: Rounded(exact.expression(k, "a float")) for k in floats})


def _value(number: Expr, reading: Reading) -> Expr:
    """Of a float or a `Rounded`. Only one that was computed is open to a reading."""
    value = exact.number(number.args[0] if isinstance(number, Rounded) else number, "a float")
    is_open = isinstance(number, Rounded) or is_computed(number)
    return exact.expression(reading(value) if is_open else value, "a float")


def _read(formula: Formula, reading: Reading) -> Formula:
    return formula.xreplace({k: _value(k, reading) for k in formula.atoms(sympy.Float, Rounded)})


def with_exact_steps(formula: Formula) -> Formula:
    """With each float of a comparison, a floor or a remainder that has a plain meaning so read."""
    if not formula.has(sympy.Float, Rounded):
        return formula

    def cleaned(step: Formula) -> Formula:
        numbers = step.atoms(sympy.Float, Rounded)
        # In p >= 1/3 the float is compared with a parameter's value, which may be the same float.
        is_bare = isinstance(step, sympy.Rel) and all(k.is_Atom or k in numbers for k in step.args)
        found = {k: _value(k, short_decimal if is_bare else plain_fraction) for k in numbers}
        return step.xreplace({k: value for k, value in found.items() if value != written(k)})

    return formula.xreplace({step: cleaned(step) for step in formula.atoms(*_STEPS)})


def written(formula: Formula) -> Formula:
    return _read(formula, lambda value: value)


def declared(formula: Formula) -> Formula:
    return _read(with_exact_steps(formula), short_decimal)


def meant(formula: Formula) -> Formula:
    return _read(formula, plain_fraction)


def value_as_meant(given: object, name: str) -> object:
    """A parameter's value or table with a third for the float 1/3, and so on.

    Noise stays: a value is no formula that SymPy has multiplied out, and 1 - 1e-16 is not 1.
    """

    def repeating(value: Fraction) -> Fraction:
        plain = plain_fraction(value)
        return plain if digits(plain) == 0 else value

    def entry(value: object, name: str) -> exact.Value:
        found = exact.scalar(value, name)
        if isinstance(value, sympy.Expr):
            return exact.scalar(_read(value, repeating), name)
        return repeating(found) if is_computed(value) else found

    return exact.parameter(given, name, entry=entry)
