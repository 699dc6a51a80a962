"""What a float in a formula may stand for. 1/3 in Python is not a third, but it is meant as one."""

from fractions import Fraction

import sympy
from flint import arb

from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.symbolic.aliases import Expr, Formula
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.reading import exact

_FLOAT_BITS = 53
_LONG_DECIMAL = 15  # digits; a float that needs so many was computed, not typed
_BITS_LOST_TYPED, _BITS_LOST_COMPUTED = 3, 13  # the second allows for cancellation, as in 1 - 0.999
_LARGEST_DENOMINATOR = 100_000  # of a fraction that a float is read as


def _decimal(number: Expr) -> Fraction:
    return exact.number(number, "a float")


def _length(value: Fraction) -> int:
    """The significant digits of a decimal, or 0 for another fraction."""
    text = exact.written(abs(value))
    return 0 if "/" in text else len(text.partition("e")[0].replace(".", "").strip("0"))


def _tolerance(number: Expr) -> Fraction:
    """How far the number meant may be from a float, relative to its size."""
    computed = _length(_decimal(number)) >= _LONG_DECIMAL
    bits = number._prec if number.is_Float else _FLOAT_BITS
    return Fraction(2) ** ((_BITS_LOST_COMPUTED if computed else _BITS_LOST_TYPED) - bits)


def _in_rewards(formula: Formula) -> set[Expr]:
    """A reward turns its floats into decimals when it is made. The long ones can still be told."""
    numbers = (k for reward in formula.atoms(Reward) for k in reward.atoms(sympy.Rational))
    return {k for k in numbers if k.q > 1 and _LONG_DECIMAL <= _length(_decimal(k)) <= 17}


def _fraction(number: Expr) -> Expr:
    """The plain fraction that rounds to a float, or else its shortest decimal."""
    value = _decimal(number)
    plain = value.limit_denominator(_LARGEST_DENOMINATOR)
    near = abs(plain - value) <= abs(value) * Fraction(2) ** (_BITS_LOST_TYPED - _FLOAT_BITS)
    return exact.expression(plain if near else value, "a float")


def readings(formula: Formula) -> list[tuple[Formula, str]]:
    """The formula with exact numbers, each way with a remark on how it was read."""
    floats = sympy.ordered(formula.atoms(sympy.Float) | _in_rewards(formula))
    fractions = {number: _fraction(number) for number in floats}
    read = [
        f"{exact.written(_decimal(abs(number)))} as {abs(fraction)}"
        for number, fraction in fractions.items()
        if _decimal(fraction) != _decimal(number)
    ]
    typed = [(exact.expression(formula, "a formula"), "")]
    if not read:
        return typed
    return [(formula.xreplace(fractions), f", reading {', '.join(dict.fromkeys(read))}"), *typed]


class Blurred:
    """A `formula` with an unknown in place of each float, and a ball for what that may be."""

    def __init__(self, formula: Formula) -> None:
        computed = _in_rewards(formula)
        self._within_rewards = {k for k in computed if _fraction(k) == k}
        formula = formula.xreplace({k: _fraction(k) for k in computed})
        floats = formula.atoms(sympy.Float)
        self._unknowns = {k: sympy.Dummy(real=True) for k in floats if _decimal(k).denominator > 1}
        whole = {k: exact.expression(k, "a float") for k in floats}
        self.formula: Formula = formula.xreplace(whole | self._unknowns)
        self.is_exact = not (self._unknowns or self._within_rewards)

    def balls(self) -> dict[Expr, arb]:
        return {
            unknown: _widened(FLINT.number(_decimal(number)), number)
            for number, unknown in self._unknowns.items()
        }

    def around(self, reward: Reward, ball: arb) -> arb:
        for number in self._within_rewards & reward.atoms(sympy.Rational):
            ball = _widened(ball, number)
        return ball


def _widened(ball: arb, number: Expr) -> arb:
    return ball * (1 + arb(0, 1) * FLINT.number(_tolerance(number)))
