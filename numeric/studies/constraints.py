"""Bounds on measures, written like "wait_q0.95 <= 2". The text is parsed, never evaluated."""

import re
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import sympy

from qbdlab.symbolic import ParameterError
from qbdlab.symbolic.aliases import Condition
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.expressions import COMPARISONS
from qbdlab.symbolic.reading import exact

_MIRRORED = str.maketrans("<>", "><")
_NUMBER = re.compile(r"[+\-−.0-9][+\-−.,/0-9eE ]*")


class Constraint(NamedTuple):
    measure: str
    sign: str
    bound: Fraction

    def holds(self, value: Fraction) -> bool:
        return bool(COMPARISONS[self.sign](value, self.bound))

    def __str__(self) -> str:
        return f"{self.measure} {self.sign} {exact.written(self.bound)}"


def constraints_of(given: str | Condition | Iterable[str | Condition]) -> list[Constraint]:
    """From one inequality or several. Each has a measure's name and one or two numbers.

    >>> [str(each) for each in constraints_of("1/2 < E_I ≤ 3")]
    ['E_I > 0.5', 'E_I <= 3']
    """
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return [constraint for each in listed for constraint in _parsed(each)]


def _parsed(given: object) -> list[Constraint]:
    if isinstance(given, sympy.And):
        return constraints_of(given.args)
    text = str(exact.expression(given, "a bound")) if isinstance(given, sympy.Rel) else given
    fault = ParameterError(
        f'{quoted(given)} is no constraint. Compare a measure with a number, as in "E_N <= 2", '
        "and keep the quotes in a shell."
    )
    if not isinstance(text, str):
        raise fault
    parts = [k.strip() for k in re.split("([<>]=?)", text.replace("≤", "<=").replace("≥", ">="))]
    sides, signs = parts[::2], parts[1::2]
    if len(signs) not in (1, 2) or not all(sides):
        raise fault
    found = []
    for (left, right), sign in zip(pairwise(sides), signs, strict=True):
        if _NUMBER.fullmatch(left):
            left, sign, right = right, sign.translate(_MIRRORED), left
        if _NUMBER.fullmatch(left) or not _NUMBER.fullmatch(right):
            raise fault
        found.append(Constraint(left, sign, exact.number(right, f"the bound of {left}")))
    return found
