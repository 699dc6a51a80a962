"""The quantities of one point of a grid, in intervals that are narrowed until two can be ranked."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeAlias

from qbdlab.checks.kinds.quantities import Derived
from qbdlab.numeric import solve
from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.numbers import NearZero, Real
from qbdlab.numeric.studies.outcome import rho_name
from qbdlab.numeric.studies.time_measures import TOLERANCE, TimeMeasures
from qbdlab.symbolic import QBD, AccuracyError, ParameterError, QbdlabError
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute
from qbdlab.symbolic.work import MILLION, limited

Solver: TypeAlias = Callable[[QBD], Mapping[str, Real]]
"""Gives a model's measures to ten digits."""

_DIGITS = (decimal.DEFAULT, 40, 160)  # of each stage but the last, which seeks the exact value
_ROUGH = Fraction(10) ** -decimal.DEFAULT  # the relative error that `solve` keeps below
_EXACT_STEPS = 5 * MILLION


class Interval(NamedTuple):
    low: Fraction
    high: Fraction

    @classmethod
    def around(cls, value: Real, error: Fraction) -> "Interval":
        """From a relative error."""
        middle = decimal.as_fraction(value)
        radius = abs(middle) * error
        if isinstance(value, NearZero):
            radius = Fraction(10) ** value.exponent
        return cls(middle - radius, middle + radius)

    @property
    def middle(self) -> Fraction:
        return (self.low + self.high) / 2

    def text(self, digits: int = decimal.DEFAULT) -> str:
        """With no more digits than are right."""
        if self.low <= 0 <= self.high:
            return "0"
        while digits > 1 and (self.high - self.low) * 10**digits > 2 * abs(self.middle):
            digits -= 1
        return decimal.written(self.middle, digits)


Narrowing: TypeAlias = Callable[[int], Interval]
"""A number's interval at each stage."""


def exactly(number: Fraction) -> Narrowing:
    return lambda _: Interval(number, number)


class Ranked(NamedTuple):
    """`sign` is that of the first number less the second, or None if it cannot be told."""

    sign: int | None
    first: Interval
    second: Interval

    @property
    def texts(self) -> tuple[str, str]:
        """With the digits that show their difference."""
        first, second, digits = self.first.middle, self.second.middle, decimal.DEFAULT
        while self.sign and abs(first - second) * 10 ** (digits - 2) < abs(first):
            digits += 1
        return self.first.text(digits), self.second.text(digits)


def ranked(first: Narrowing, second: Narrowing) -> Ranked:
    """Two numbers are equal only if both are known exactly."""
    for stage in range(len(_DIGITS) + 1):
        one, other = first(stage), second(stage)
        if one.high < other.low or one.low > other.high:
            return Ranked(1 if one.low > other.high else -1, one, other)
        if len({*one, *other}) == 1:
            return Ranked(0, one, other)
    return Ranked(None, one, other)


def measures_of(model: QBD) -> Mapping[str, Real]:
    return solve(model).measures


class Candidate:
    """A model with numbers for its parameters. Each quantity is computed when it is first needed.

    Measures get proved bounds. Times, rho, and the measures of a model that is no Markov chain
    have none, and are taken to the digits that the engine vouches for.
    """

    def __init__(self, model: QBD, times: TimeMeasures, solver: Solver) -> None:
        self.model, self._times, self._binding = model, times, binding_of(model)
        self.measures = solver(model)  # which raises if it is unstable
        self._known: dict[tuple[str, int], Interval] = {}

    def is_proved(self, name: str) -> bool:
        return name in self.model.measures and self._binding.caveat is None

    def rough(self, name: str) -> Fraction:
        """Cheaply, and with no bounds."""
        value = self.measures.get(name, math.nan)
        return decimal.as_fraction(value) if value == value else self._interval(name, 0).middle

    def rounded(self, name: str, decimals: int) -> Fraction:
        """By the ten digits of `solve`, and by bounds where those do not settle it."""
        is_known = (value := self.measures.get(name, math.nan)) == value
        plain = [Interval.around(value, _ROUGH)] if is_known else []
        for low, high in chain(plain, map(self[name], range(len(_DIGITS) + 1))):
            if round(low, decimals) == round(high, decimals):
                return round(low, decimals)
        raise AccuracyError(f"{name} cannot be rounded to {decimals} decimals.")

    def __getitem__(self, name: str) -> Narrowing:
        return lambda stage: self._interval(name, stage)

    def _interval(self, name: str, stage: int) -> Interval:
        if (name, stage) not in self._known:
            found = self._interval(name, stage - 1) if stage else self._first(name)
            if stage and found.low != found.high and name not in self._times.names:
                with suppress(QbdlabError):  # the wider interval stands
                    is_last = stage == len(_DIGITS)
                    found = self._exact(name, found) if is_last else self._solved(name, stage)
            self._known[name, stage] = found
        return self._known[name, stage]

    @cached_property
    def _durations(self) -> Mapping[str, Real]:
        return self._times.at(self.model)

    def _first(self, name: str) -> Interval:
        if name in self._times.names:
            return Interval.around(self._durations[name], Fraction(TOLERANCE))
        if name in self.model.measures:
            if (value := self.measures.get(name)) is None or value != value:
                raise ParameterError(solve(self.model).undefined[name])
            formula = self.model.measures[name]
            if not formula.has(Reward):
                formula = substitute(formula, self._binding.values)
            if formula.is_Rational:
                return exactly(exact.number(formula, name))(0)
            if not self.is_proved(name):
                return Interval.around(value, _ROUGH)
        return self._solved(name, 0)

    def _solved(self, name: str, stage: int) -> Interval:
        solution = solve(self.model, _DIGITS[stage], certify=self.is_proved(name))
        if name in solution.undefined:
            raise ParameterError(solution.undefined[name])
        if solution.bounds:
            return Interval(*map(decimal.as_fraction, solution.bounds[name]))
        value = solution.rho if name == rho_name(self.model) else solution.measures[name]
        if value is None:
            raise ParameterError("rho has no value where the rates depend on the level.")
        return Interval.around(value, Fraction(10) ** -solution.digits)

    def _exact(self, name: str, bounds: Interval) -> Interval:
        """A rational value, from the model's formula."""
        with limited(_EXACT_STEPS, "deriving a value"):
            is_rho = name == rho_name(self.model)
            formula = Derived(self.model)("rho") if is_rho else self.model.derive(name)
        value = exact.number(formula, name)
        if not bounds.low <= value <= bounds.high:
            raise AccuracyError(f"the formula for {name} lies outside its bounds.")
        return Interval(value, value)
