"""From balls to the numbers and the text that users get. Nothing here reads a global precision."""

import sys
from fractions import Fraction
from typing import Any

import mpmath
from mpmath import libmp

from qbdlab.numeric.arithmetic.base import Ball, Balls, Raw

DEFAULT = 10
_HALF = libmp.from_float(0.5)


def as_mpf(raw: Raw) -> Any:
    return mpmath.mp.make_mpf(raw)


def as_float(raw: Raw) -> Any:
    """A float, or an mpmath number where a float would underflow or overflow."""
    if sys.float_info.min_exp < raw[2] + raw[3] < sys.float_info.max_exp:
        return libmp.to_float(raw, rnd="n")
    return as_mpf(raw)


def as_fraction(number: Any) -> Fraction:
    """The exact value, for comparisons that must not depend on mpmath's global precision."""
    return Fraction(*map(int, libmp.to_rational(raw_of(number))))


def raw_of(number: Any) -> Raw:
    if isinstance(number, Fraction):
        return libmp.from_rational(
            number.numerator, number.denominator, 4 * number.numerator.bit_length() + 64, "n"
        )
    return number._mpf_ if hasattr(number, "_mpf_") else libmp.from_float(float(number))


def text(raw: Raw, digits: int) -> str:
    """A number rounded to `digits` significant digits, trailing zeros included."""
    if raw == libmp.fzero:
        return "0"
    found = libmp.to_str(raw, digits, strip_zeros=False, min_fixed=-5, max_fixed=digits)
    return str(found).replace(".e", "e").removesuffix(".")


def bound_text(raw: Raw, digits: int, upper: bool) -> str:
    """A bound in decimal. It is first moved out by a unit of the last digit, so it stays one."""
    unit = libmp.mpf_div(libmp.mpf_abs(raw), libmp.from_int(10 ** (digits - 1)), 64, "u")
    move, rounding = (libmp.mpf_add, "c") if upper else (libmp.mpf_sub, "f")
    return text(move(raw, unit, 4 * digits + 64, rounding), digits)


def one_minus(balls: Balls, gap: Ball, value: Ball) -> Raw:
    """`value` = 1 - `gap`, carrying enough bits near 1 for the gap's own digits to be kept."""
    small = balls.middle(gap)
    if libmp.mpf_lt(libmp.mpf_abs(small), _HALF):
        return libmp.mpf_sub(libmp.fone, small)
    return balls.middle(value)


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
