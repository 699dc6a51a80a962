"""Forward differentiation of compiled expressions, by dual numbers."""

from dataclasses import dataclass
from typing import Any

from qbdlab.numeric.arithmetic.base import Balls, OutOfReach
from qbdlab.numeric.methods.rates import Reals


class Kink(Exception):
    """The expression may have a corner, a jump or an infinite slope at this very point."""


@dataclass(frozen=True)
class Dual:
    """A value that moves with the parameter. One that does not is a plain number."""

    value: Any
    slope: Any


def value_of(number: Any) -> Any:
    return number.value if isinstance(number, Dual) else number


def slope_of(number: Any) -> Any:
    return number.slope if isinstance(number, Dual) else 0


def _moves(*numbers: Any) -> bool:
    return any(isinstance(each, Dual) for each in numbers)


class Duals(Reals):
    def __init__(self, balls: Balls) -> None:
        super().__init__(balls)
        self._plain = Reals(balls)

    def add(self, *terms: Any) -> Any:
        value = self._plain.add(*map(value_of, terms))
        return Dual(value, self._plain.add(*map(slope_of, terms))) if _moves(*terms) else value

    def multiply(self, *factors: Any) -> Any:
        times = self._plain.multiply
        if not _moves(*factors):
            return times(*factors)
        if any(each == 0 for each in factors if not _moves(each)):
            return 0
        value, slope = 1, 0
        for each in factors:
            slope = self._plain.add(times(slope, value_of(each)), times(value, slope_of(each)))
            value = times(value, value_of(each))
        return Dual(value, slope)

    def power(self, base: Any, exponent: Any) -> Any:
        plain, x, y = self._plain, value_of(base), value_of(exponent)
        value, terms = plain.power(x, y), []
        try:
            if _moves(base) and not exponent == 0:  # noqa: SIM201  (of a ball, `!=` is stricter)
                terms.append(plain.multiply(y, plain.power(x, plain.add(y, -1)), base.slope))
            if _moves(exponent) and not value == 0:  # noqa: SIM201
                terms.append(plain.multiply(value, plain.log(x), exponent.slope))
        except ZeroDivisionError:
            raise Kink from None
        return Dual(value, plain.add(*terms)) if terms else value

    def exp(self, value: Any) -> Any:
        found = self._plain.exp(value_of(value))
        return Dual(found, self._plain.multiply(found, value.slope)) if _moves(value) else found

    def log(self, value: Any) -> Any:
        found = self._plain.log(value_of(value))
        if not _moves(value):
            return found
        return Dual(found, self.multiply(value.slope, self.power(value.value, -1)))

    def _negated(self, value: Any) -> Any:
        return self.multiply(-1, value)

    def greatest(self, *values: Any) -> Any:
        plain = self._plain
        top = plain.greatest(*map(value_of, values))
        leading = [k for k in values if not plain.add(top, self._negated(value_of(k))) > 0]
        if not _moves(*leading):
            return top
        first, *others = map(slope_of, leading)
        if all(plain.add(first, self._negated(each)) == 0 for each in others):
            return Dual(top, first)
        if all(plain.compare("==", top, value_of(each)) for each in leading):
            raise Kink
        raise OutOfReach("two numbers cannot be told apart")

    def least(self, *values: Any) -> Any:
        return self._negated(self.greatest(*map(self._negated, values)))

    def absolute(self, value: Any) -> Any:
        return self.greatest(value, self._negated(value))

    def floor(self, value: Any) -> Any:
        found = self._plain.floor(value_of(value))
        if _moves(value) and found == value.value:
            raise Kink
        return found

    def ceiling(self, value: Any) -> Any:
        return -self.floor(self._negated(value))

    def modulo(self, value: Any, divisor: Any) -> Any:
        quotient = self.floor(self.multiply(value, self.power(divisor, -1)))
        return self.add(value, self.multiply(-quotient, divisor))

    def binomial(self, top: Any, bottom: Any) -> Any:
        if _moves(top, bottom):
            raise Kink
        return self._plain.binomial(top, bottom)

    def compare(self, relation: str, left: Any, right: Any) -> Any:
        sides = value_of(left), value_of(right)
        if _moves(left, right) and self._plain.compare("==", *sides):
            raise Kink
        return self._plain.compare(relation, *sides)

    def entry(self, table: Any, *indices: Any) -> Any:
        if _moves(*indices):
            raise Kink
        return self._plain.entry(table, *indices)
