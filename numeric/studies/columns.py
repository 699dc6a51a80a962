"""A study's numbers for programs, and as text for people."""

from fractions import Fraction
from typing import Any, TypeAlias

from mpmath import libmp

from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.numbers import NearZero, Real
from qbdlab.numeric.studies import time_measures
from qbdlab.numeric.studies.outcome import UNDEFINED, Task, rho_name
from qbdlab.symbolic.reading import exact

Record: TypeAlias = dict[str, Any]
"""A row by the names of its columns, which the model's parameters and measures decide."""
JsonRecord: TypeAlias = dict[str, exact.Json]

_NEAR_ZERO = "0e"  # how the text of a `NearZero` begins
_NEAR_ONE = 1e-5  # nearer than this, a float loses digits of 1 - rho


def plain_value(value: exact.Value) -> int | Real | str:
    """A parameter for a data frame: an integer, a float, or text for a matrix."""
    if isinstance(value, Fraction):
        return decimal.as_float(libmp.from_rational(value.numerator, value.denominator, 53, "n"))
    return value if isinstance(value, int) else exact.written(value)


class Column:
    """How the values of one measure are handed out, given their text in an `Outcome`."""

    def __init__(self, measure: str, task: Task) -> None:
        self.measure = measure
        self.is_rho = measure == rho_name(task.model)
        self._floats, self._digits = task.digits is None, task.shown_digits
        if measure in task.times.names:
            self._floats, self._digits = True, min(self._digits, time_measures.DIGITS)

    def number(self, text: str) -> Real:
        """A float, unless digits were asked for or a float would lose the value or 1 - rho."""
        if text.startswith(_NEAR_ZERO):
            zero = NearZero.of(libmp.fzero)
            zero.exponent = int(text.removeprefix(_NEAR_ZERO))
            return zero
        rounded = float(text)
        if text == UNDEFINED:
            return rounded
        if not self._floats or (self.is_rho and abs(rounded - 1) < _NEAR_ONE):
            return decimal.as_mpf(decimal.from_text(text))
        return (
            rounded if 1e-300 < abs(rounded) < 1e300 else decimal.as_float(decimal.from_text(text))
        )

    def text(self, text: str) -> str:
        if text.startswith(_NEAR_ZERO) or text == UNDEFINED:
            return text
        write = decimal.text_near_one if self.is_rho else decimal.text
        return write(decimal.from_text(text), self._digits)

    def short_text(self, text: str) -> str:
        """For people, with rho as 1 - 1e-30."""
        return (
            decimal.near_one(decimal.from_text(text), self._digits)
            if self.is_rho
            else self.text(text)
        )
