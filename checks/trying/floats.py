"""What a float in a formula may stand for. 1/3 in Python is not a third, but it is meant as one."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction

import sympy
from flint import arb

from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.symbolic import QBD, Declaration, QbdlabError, Transition
from qbdlab.symbolic.aliases import Condition, Expr, Formula
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact

_FLOAT_BITS = 53
_LONG_DECIMAL = 15  # digits; a float that needs so many was computed, not typed
_BITS_LOST_TYPED, _BITS_LOST_COMPUTED = 3, 13  # the second allows for cancellation, as in 1 - 0.999
_PERHAPS_COMPUTED = 13  # digits; one computed float in a thousand is shorter
_CANCELLED = Fraction(1, 10**9)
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
    return _long_decimals(sympy.Tuple(*formula.atoms(Reward)))


def _long_decimals(formula: Formula) -> set[Expr]:
    numbers = formula.atoms(sympy.Rational)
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
        whole = {k: exact.expression(k, "a float") for k in floats if _decimal(k).denominator == 1}
        self._unknowns = {k: sympy.Dummy(real=True) for k in floats - whole.keys()}
        self.formula: Formula = formula.xreplace(whole | self._unknowns)
        self.is_exact = not (self._unknowns or self._within_rewards)

    def balls(self, cancelled: bool = False) -> dict[Expr, arb]:
        """With `cancelled`, a long float may have lost many digits, as 1 / (1 - 0.999999) has."""
        found = {}
        for number, unknown in self._unknowns.items():
            middle = FLINT.number(exact.number(sympy.Rational(number), "a float"))
            is_long = cancelled and _length(_decimal(number)) >= _PERHAPS_COMPUTED
            found[unknown] = _widened(middle, _CANCELLED if is_long else _tolerance(number))
        return found

    def around(self, reward: Reward, ball: arb) -> arb:
        for number in self._within_rewards & reward.atoms(sympy.Rational):
            ball = _widened(ball, _tolerance(number))
        return ball


def _widened(ball: arb, tolerance: Fraction) -> arb:
    return ball * (1 + arb(0, 1) * FLINT.number(tolerance))


def _repeating(formula: Formula) -> dict[Expr, Expr]:
    """The long decimals in a formula that stand for repeating ones, each with its fraction."""
    fractions = {number: _fraction(number) for number in _long_decimals(formula)}
    return {k: fraction for k, fraction in fractions.items() if _length(_decimal(fraction)) == 0}


def values_as_meant(values: Mapping[str, object]) -> dict[str, object]:
    """With a third for 0.3333333333333333, and so on."""
    found = dict(values)
    for name, value in values.items():
        if isinstance(value, float | Fraction | sympy.Expr):
            with suppress(QbdlabError):  # a faulty value is reported when the model is made
                number = exact.expression(value, name)
                if fractions := _repeating(number):
                    found[name] = number.xreplace(fractions)
    return found


def model_as_meant(model: QBD) -> QBD:
    """A model takes a float for its shortest decimal, but a claim about it means the fraction."""
    binding = binding_of(model)
    source, values = binding.compiled.source, values_as_meant(binding.given)
    if isinstance(source, Declaration):
        fractions = _repeating(sympy.Tuple(*(rule.rate for rule in source.transitions)))
        if fractions:
            return QBD(_with_fractions(source, fractions, model.measures)).subs(values)
    changed = {name: value for name, value in values.items() if value is not binding.given[name]}
    return model.subs(changed) if changed else model


def _with_fractions(
    source: Declaration, fractions: Mapping[Expr, Expr], measures: Mapping[str, Expr]
) -> Declaration:
    rules = (
        Transition(k.name, k.rate.xreplace(fractions), k.to, when=_unfolded(k.when), over=k.over)
        for k in source.transitions
    )
    return Declaration(
        source.name,
        level=source.level,
        transitions=rules,
        phases=source.phases,
        where=_unfolded(source.where),
        measures=measures,
        load=source.load,
        assume=source.assume,
        time=source.time,
    )


def _unfolded(condition: Condition) -> Condition | bool:
    """SymPy's own `true` would be taken for a condition that assumptions have decided."""
    return True if condition == sympy.true else condition
