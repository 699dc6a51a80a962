"""The mpmath numbers that users get. Unlike mpmath's own, they take a format such as `:.4f`."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Self, TypeAlias

import mpmath
from mpmath import libmp

from qbdlab.numeric.arithmetic.base import Raw

_GUARD_BITS = 128  # beyond those of the digits written, so that rounding happens once
_SMALLEST_PLAIN = -4  # a smaller power of ten is written as an exponent
_SPECIFICATION = re.compile(
    r"(?:(?P<fill>.)?(?P<align>[<>=^]))?(?P<sign>[-+ ]?)(?P<whole>#?)(?P<zeros>0?)(?P<width>\d*)"
    r"(?P<grouping>[,_]?)(?:\.(?P<precision>\d+))?(?P<kind>[eEfFgG%]?)",
    re.DOTALL,
)


class Number(mpmath.mpf):  # type: ignore[misc]
    """An `mpmath.mpf` that is formatted as a float is, with all its digits and at any size.

    So are the results of arithmetic on it, which have mpmath's precision.
    """

    @classmethod
    def of(cls, raw: Raw) -> Self:
        """Exactly this number, whatever mpmath's precision is."""
        number = object.__new__(cls)
        number._mpf_ = raw
        return number

    def _shortened(self) -> mpmath.mpf:
        """Without the bits that mpmath would not print. Thousands of them can make it fail."""
        return mpmath.mpf(self, prec=mpmath.mp.prec + _GUARD_BITS)

    def __str__(self) -> str:
        return str(self._shortened())

    def __repr__(self) -> str:
        return repr(self._shortened())

    def __format__(self, specification: str) -> str:
        parts = _SPECIFICATION.fullmatch(specification)
        if not specification:
            return str(self)
        if parts is None or not self._mpf_[1]:  # a float has the error message, 0, inf and nan
            return format(float(self), specification)
        sign = "-" if self < 0 else parts["sign"].strip("-")
        if parts["kind"] or parts["precision"]:
            body = _unsigned(libmp.mpf_abs(self._mpf_), parts)
        else:
            body = str(self).removeprefix("-")
        fill = parts["fill"] or parts["zeros"] or " "
        align = parts["align"] or ("=" if parts["zeros"] else ">")
        if align == "=":
            return sign + body.rjust(int(parts["width"] or 0) - len(sign), fill)
        return format(sign + body, f"{fill}{align}{parts['width']}")


def _keeping_the_format(name: str) -> Callable[..., object]:
    operation = getattr(mpmath.mpf, name)

    def method(*operands: object) -> object:
        # As plain numbers, since mpmath's reflected operations would come back here.
        plain = (mpmath.mp.make_mpf(k._mpf_) if isinstance(k, Number) else k for k in operands)
        found = operation(*plain)
        return Number.of(found._mpf_) if isinstance(found, mpmath.mpf) else found

    return method


for _name in ("add", "sub", "mul", "truediv", "pow", "mod"):
    for _method in (f"__{_name}__", f"__r{_name}__"):
        setattr(Number, _method, _keeping_the_format(_method))
for _method in ("__neg__", "__pos__", "__abs__"):
    setattr(Number, _method, _keeping_the_format(_method))

Real: TypeAlias = float | Number


class NearZero(Number):
    """A result that cannot be told from 0. It equals 0; the truth lies within 10**exponent."""

    exponent: int

    @classmethod
    def within(cls, radius: Raw) -> Self:
        number = cls.of(libmp.fzero)
        number.exponent = math.ceil((radius[2] + radius[3]) * math.log10(2))
        return number

    def __reduce__(self) -> tuple[object, ...]:
        return NearZero.of, (self._mpf_,), vars(self)

    def __setstate__(self, state: dict[str, int]) -> None:
        self.exponent = state["exponent"]

    def __str__(self) -> str:
        return f"0e{self.exponent:+d}"

    __repr__ = __str__


class NumberMatrix(mpmath.matrix):  # type: ignore[misc]
    """An `mpmath.matrix` whose entries come out as `Number`s."""

    def __getitem__(self, key: object) -> object:
        entry = super().__getitem__(key)
        return Number.of(entry._mpf_) if isinstance(entry, mpmath.mpf) else entry


def _shifted(raw: Raw, power: int, bits: int) -> Raw:
    """raw * 10**power, to `bits` bits and a guard."""
    bits += _GUARD_BITS
    scale = libmp.mpf_pow_int(libmp.from_int(10), abs(power), bits, "n")
    found: Raw = (libmp.mpf_mul if power >= 0 else libmp.mpf_div)(raw, scale, bits, "n")
    return found


def _nearest_integer(raw: Raw) -> str:
    # Through Decimal, since str() of an integer stops at 4,300 digits, and mpmath's text with it.
    return str(Decimal(int(libmp.to_int(raw, "n"))))


def _significant(raw: Raw, count: int) -> tuple[str, int]:
    """The first `count` digits of a number other than 0, rounded, and its power of ten."""
    size, twos = libmp.mpf_abs(raw), raw[2] + raw[3] - 1
    bits = abs(twos).bit_length() + _GUARD_BITS
    log2_of_ten = libmp.mpf_div(libmp.mpf_ln10(bits), libmp.mpf_ln2(bits), bits)
    power = int(libmp.to_int(libmp.mpf_div(libmp.from_int(twos), log2_of_ten, bits), "f"))
    while len(digits := _nearest_integer(_shifted(size, count - 1 - power, 4 * count))) > count:
        power += 1
    return digits, power


def _scientific(digits: str, power: int) -> tuple[str, int]:
    return f"{digits[0]}.{digits[1:]}".removesuffix("."), power


def general(raw: Raw, count: int, grouping: str = "") -> tuple[str, int | None]:
    """The size of a number other than 0 as in the format "#g": digits, and any power of ten."""
    digits, power = _significant(raw, count)
    if not _SMALLEST_PLAIN <= power < count:
        return _scientific(digits, power)
    return format(Decimal(f"{digits}e{power + 1 - count}"), ",f").replace(",", grouping), None


def _fixed(raw: Raw, decimals: int, grouping: str) -> str:
    bits = max(raw[2] + raw[3], 0) + 4 * decimals
    number = Decimal(f"{_nearest_integer(_shifted(raw, decimals, bits))}e-{decimals}")
    return format(number, ",f").replace(",", grouping)


def _unsigned(raw: Raw, parts: re.Match[str]) -> str:
    kind, precision = parts["kind"].lower(), int(parts["precision"] or 6)
    if kind == "f":
        return _fixed(raw, precision, parts["grouping"])
    if kind == "%":
        return _fixed(libmp.mpf_mul(raw, libmp.from_int(100)), precision, parts["grouping"]) + "%"
    power: int | None
    if kind == "e":
        body, power = _scientific(*_significant(raw, precision + 1))
    else:
        body, power = general(raw, max(precision, 1), parts["grouping"])
        if "." in body and not parts["whole"]:
            body = body.rstrip("0").removesuffix(".")
    letter = "E" if parts["kind"].isupper() else "e"
    return body if power is None else f"{body}{letter}{power:+03d}"
