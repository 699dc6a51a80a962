"""From balls to the numbers and the text that users get. Nothing here reads a global precision."""

import math
import sys
from decimal import Decimal
from fractions import Fraction

from mpmath import libmp

from qbdlab.numeric.arithmetic.base import Ball, Balls, Raw
from qbdlab.numeric.arithmetic.numbers import NearZero, Number, Real, general

DEFAULT = 10
_HALF = libmp.from_float(0.5)


def as_mpf(raw: Raw) -> Number:
    return Number.of(raw)


def as_float(raw: Raw) -> Real:
    """A float, or an mpmath number where a float would underflow or overflow."""
    if sys.float_info.min_exp < raw[2] + raw[3] < sys.float_info.max_exp:
        return float(libmp.to_float(raw, rnd="n"))
    return as_mpf(raw)


def power_of_two(exponent: float) -> Real:
    if exponent == -math.inf:
        return 0.0
    return as_float(libmp.mpf_shift(libmp.from_float(2 ** (exponent % 1)), int(exponent // 1)))


def as_fraction(number: Real | Fraction) -> Fraction:
    """The exact value, for comparisons that must not depend on mpmath's global precision."""
    return Fraction(*map(int, libmp.to_rational(raw_of(number))))


def raw_of(number: Real | Fraction) -> Raw:
    raw: Raw
    if isinstance(number, Fraction):
        bits = 4 * number.numerator.bit_length() + 64
        raw = libmp.from_rational(number.numerator, number.denominator, bits, "n")
    else:
        raw = number._mpf_ if hasattr(number, "_mpf_") else libmp.from_float(float(number))
    return raw


def from_text(written: str) -> Raw:
    """The number that `text` or `repr` wrote, with bits to spare."""
    mantissa, _, power = written.partition("e")
    bits = 4 * len(written) + 64
    # Decimal reads any length, whereas int() stops at 4,300 digits.
    leading = libmp.from_rational(*Decimal(mantissa).as_integer_ratio(), bits + 8, "n")
    scale = libmp.mpf_pow_int(libmp.from_int(10), int(power or 0), bits + 8, "n")
    raw: Raw = libmp.mpf_mul(leading, scale, bits, "n")
    return raw


def text(raw: Raw, digits: int) -> str:
    """A number rounded to `digits` significant digits, trailing zeros included."""
    if raw == libmp.fzero:
        return "0"
    if not raw[1]:
        return str(libmp.to_float(raw))
    body, power = general(raw, digits)
    return f"{'-' if raw[0] else ''}{body}{'' if power is None else f'e{power:+d}'}"


def written(number: Real | Fraction, digits: int) -> str:
    """A float, a Fraction or an mpmath number, as `text` writes it."""
    if isinstance(number, NearZero):
        return str(number)
    return text(raw_of(number), digits)


def bound_text(raw: Raw, digits: int, upper: bool) -> str:
    """A bound in decimal. It is first moved out by a unit of the last digit, so it stays one."""
    unit = libmp.mpf_div(libmp.mpf_abs(raw), libmp.from_int(10 ** (digits - 1)), 64, "u")
    move, rounding = (libmp.mpf_add, "c") if upper else (libmp.mpf_sub, "f")
    return text(move(raw, unit, 4 * digits + 64, rounding), digits)


def one_minus(balls: Balls, gap: Ball, value: Ball) -> Raw:
    """`value` = 1 - `gap`, carrying enough bits near 1 for the gap's own digits to be kept."""
    small = balls.middle(gap)
    if not libmp.mpf_lt(libmp.mpf_abs(small), _HALF):
        return balls.middle(value)
    raw: Raw = libmp.mpf_sub(libmp.fone, small)
    return raw


def _gap_digits(raw: Raw) -> tuple[Raw, int]:
    """1 - x, and the number of zeros that it has after the point."""
    gap = libmp.mpf_sub(libmp.fone, raw, raw[3] + 64)
    return gap, max(0, int(-(gap[2] + gap[3]) * 0.30103))


def text_near_one(raw: Raw, digits: int) -> str:
    """A plain decimal whose leading nines are not counted among its digits."""
    return text(raw, digits + _gap_digits(raw)[1])


def near_one(raw: Raw, digits: int) -> str:
    """For people: 0.25, or 1 - 1e-30 where the digits would be all nines."""
    gap, zeros = _gap_digits(raw)
    if gap == libmp.fzero:
        return "1"
    if zeros < 4:
        return text(raw, digits)
    return f"1 {'+' if gap[0] else '-'} {text(libmp.mpf_abs(gap), digits)}"
