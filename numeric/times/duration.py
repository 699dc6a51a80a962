"""The distribution that `waiting_time`, `sojourn_time` and `cycle_time` return."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeAlias, overload

import numpy as np

from qbdlab.numeric.times import curves, quantiles
from qbdlab.numeric.times.absorbing_qbd import AbsorbingQBD
from qbdlab.numeric.times.absorption_time import AbsorptionTime
from qbdlab.numeric.times.engine import ONE_BLAS_THREAD, ROUNDING, OutOfReach
from qbdlab.numeric.times.values import BelowRange, Function, Underflow
from qbdlab.symbolic import AccuracyError, ParameterError, limits
from qbdlab.symbolic.aliases import Floats
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.reading import exact

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

Number: TypeAlias = float | Fraction | str
Numbers: TypeAlias = "list[float] | tuple[Number, ...] | range | Floats"

_LONGEST_TIME = Fraction(10**300)


class Recipe(Protocol):
    """Which time of which model. It is all that crosses to another process."""

    @property
    def title(self) -> str: ...

    def absorbing(self, tolerance: float) -> AbsorbingQBD: ...


def as_text(value: float, tolerance: float) -> str:
    """With only the digits that are right at this tolerance."""
    digits = round(-math.log10(tolerance)) - 1
    return f"{value:#.{digits}g}".removesuffix(".") if value else "0"


class Duration(tables.Tabular):
    """The distribution of a time. Attributes: `mean`, `tolerance` and `cut`.

    Each answer has a relative error below `tolerance`, or else `AccuracyError` is raised.
    """

    def __init__(self, recipe: Recipe, tolerance: Number) -> None:
        allowed = exact.number(tolerance, "tolerance")
        if not Fraction(1, 10**12) <= allowed <= Fraction(1, 100):
            raise ParameterError("tolerance must be between 1e-12 and 0.01.")
        self._recipe, self.tolerance = recipe, float(allowed)
        self.mean = self.moment(1)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_absorption"}

    @cached_property
    def _absorption(self) -> AbsorptionTime:
        return AbsorptionTime(self._recipe.absorbing(self.tolerance), self.tolerance)

    @contextmanager
    def _working(self, what: str) -> Iterator[AbsorptionTime]:
        try:
            with np.errstate(all="ignore"), ONE_BLAS_THREAD:
                yield self._absorption
        except OutOfReach as failure:
            refusal = BelowRange if isinstance(failure, Underflow) else AccuracyError
            raise refusal(
                f"{what} of the {self._recipe.title} cannot be had to a tolerance of "
                f"{self.tolerance:g}: {failure}."
            ) from None

    @property
    def cut(self) -> int:
        """The highest level held state by state so far. Those above it are summed, not dropped."""
        with self._working("the cut") as absorption:
            return absorption.qbd.top + absorption.uniformisation.depth

    def moment(self, power: int) -> float:
        """E[T^power]."""
        power = exact.whole(power, "the power", 0, limits.MOMENT)
        with self._working("the mean" if power == 1 else f"moment {power}") as absorption:
            return absorption.moment(power)

    def _at(self, t: object, function: Function) -> float:
        given = exact.number(t, "t")
        time = float(min(max(given, Fraction(-1)), _LONGEST_TIME))
        if given < 0:
            return 1.0 if function == "survival" else 0.0
        with self._working(f"the {function} at t = {time:g}") as absorption:
            if given == 0 or self.mean == 0:
                return absorption.at_zero(function)
            if function == "cdf" and self.mean < ROUNDING * time:  # by Markov's inequality
                return 1.0
            value = absorption.at(time, function, self.tolerance).value
        return value if function == "pdf" else min(value, 1.0)

    def _quantile(self, p: object) -> float:
        probability = exact.number(p, "p")
        if not 0 <= probability < 1:
            raise ParameterError(
                f"p must be at least 0 and below 1, not {exact.written(probability)}."
            )
        with self._working(f"the quantile at {exact.written(probability)[:40]}") as absorption:
            return (
                quantiles.quantile(absorption, probability, self.tolerance) if probability else 0.0
            )

    @overload
    def cdf(self, t: Number) -> float: ...
    @overload
    def cdf(self, t: Numbers) -> Floats: ...
    def cdf(self, t: object) -> float | Floats:
        """P(T <= t), for one time or an array of them."""
        return _for_each(t, "t", lambda each: self._at(each, "cdf"))

    @overload
    def pdf(self, t: Number) -> float: ...
    @overload
    def pdf(self, t: Numbers) -> Floats: ...
    def pdf(self, t: object) -> float | Floats:
        """The density. It leaves out the atom at 0, which is `cdf(0)`."""
        return _for_each(t, "t", lambda each: self._at(each, "pdf"))

    @overload
    def survival(self, t: Number) -> float: ...
    @overload
    def survival(self, t: Numbers) -> Floats: ...
    def survival(self, t: object) -> float | Floats:
        """P(T > t), to its own significant digits."""
        return _for_each(t, "t", lambda each: self._at(each, "survival"))

    @overload
    def quantile(self, p: Number) -> float: ...
    @overload
    def quantile(self, p: Numbers) -> Floats: ...
    def quantile(self, p: object) -> float | Floats:
        """The least t with P(T <= t) >= p. Give a p very near 1 as text or as a Fraction."""
        return _for_each(p, "p", self._quantile)

    def plot(self, into: "Figure | SubFigure | None" = None) -> "Figure":
        """The density and the tail, as a new Matplotlib figure or drawn `into` one."""
        from qbdlab.numeric.times import plots

        with self._working("the plot") as absorption:
            found = curves.curves(AbsorptionTime(absorption.qbd, curves.TOLERANCE))
        place = plots.blank() if into is None else into
        plots.draw(place, found, self._title, self.mean, self.cdf(0))
        return place.figure

    @property
    def _title(self) -> str:
        return self._recipe.title[0].upper() + self._recipe.title[1:]

    def _table(self) -> tuple[str, tables.Rows]:
        rows = [["", "value"], ["mean", as_text(self.mean, self.tolerance)]]
        if atom := self.cdf(0):
            rows.append(["chance of 0", as_text(atom, self.tolerance)])
        return self._title, rows


def _for_each(given: object, name: str, answer: Callable[[object], float]) -> float | Floats:
    if exact.is_table(given):
        return np.array([_for_each(each, name, answer) for each in exact.rows_of(given, name)])
    return answer(given)
