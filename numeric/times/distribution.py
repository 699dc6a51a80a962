"""`cycle_time`, and the distribution that it returns. Each answer is one that two cuts agree on."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import brentq

from qbdlab.numeric.arithmetic.base import OutOfReach
from qbdlab.numeric.arithmetic.blas_threads import ONE_BLAS_THREAD
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.solution import solve
from qbdlab.numeric.times.absorbing import AbsorbingChain
from qbdlab.numeric.times.uniformisation import TINY, Uniformised
from qbdlab.symbolic import QBD, AccuracyError, ParameterError, limits
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.reading import exact

_SECONDS = 10  # nominal, for one cut
_NUMBERS = 6e7  # stored, for one cut


def cycle_time(
    model: QBD,
    cycle: str | None = None,
    *,
    start: str | Iterable[str] = (),
    end: str | Iterable[str] = (),
    tolerance: Any = 1e-10,
) -> "CycleTime":
    """The distribution of the time from a `start` transition to the next `end` transition.

    The paper's model names three cycles: "emergency", "on" and "off". The queue is cut far enough
    out for each answer to have a relative error below `tolerance`; else `AccuracyError` is raised.

    >>> from qbdlab.symbolic import ProductionInventory
    >>> model = ProductionInventory(c=3, s=4, S=6, lam=4, gamma=0.1, mu=7, delta=0.8, eta=2.6)
    >>> round(cycle_time(model, "emergency").mean, 4)
    0.9781
    """
    solution = solve(model)
    if cycle is not None:
        if start or end:
            raise ParameterError("give the name of a cycle, or start and end, not both.")
        if cycle not in model._cycles:
            raise unknown("cycle", cycle, model._cycles)
        start, end = model._cycles[cycle]
    starts, ends = ((names,) if isinstance(names, str) else tuple(names) for names in (start, end))
    if not (starts and ends):
        raise ParameterError('name a cycle, or give both start="..." and end="..." transitions.')
    for name in (*starts, *ends):
        if name not in model._family.transitions:
            raise unknown("transition", name, model._family.transitions)
    if model._signed:
        raise ParameterError(
            "a cycle time needs a Markov chain, which an improper T does not give."
        )
    allowed = exact.number(tolerance, "tolerance")
    if not Fraction(1, 10**12) <= allowed <= Fraction(1, 100):
        raise ParameterError("tolerance must be between 1e-12 and 0.01.")
    return CycleTime(solution, starts, ends, float(allowed))


class CycleTime(tables.Tabular):
    """A cycle's distribution. Attributes: `mean`, `tolerance`, and the `cut` N now in use."""

    def __init__(
        self, solution: Any, starts: tuple[str, ...], ends: tuple[str, ...], tolerance: float
    ) -> None:
        self._solution, self._starts, self._ends = solution, starts, ends
        self.tolerance = tolerance
        self._cuts: list[tuple[AbsorbingChain, Uniformised]] = []
        self.cut = 0
        self.mean = self.moment(1)

    def _lengthen(self) -> None:
        model = self._solution.model
        top, order = model.repeating_level, model.order
        longest = min(_SECONDS / (4e-4 + 8 * FLOAT64.seconds(order)), _NUMBERS / (4 * order**2))
        too_long = f"the queue would have to be cut past level {longest:,.0f}, the limit"
        if self.cut:
            cut = self.cut + self.cut // 4 + 3
        elif longest < top or self._solution.tail(int(longest / 1.25)) > self.tolerance:
            raise OutOfReach(too_long)
        else:
            cut = top + 2 + self._solution.quantile(1 - Fraction(self.tolerance) / 100)
        if cut > 1.25 * longest:
            raise OutOfReach(too_long)
        law = [self._solution.level(n).astype(float) for n in range(top + 1)]
        R = self._solution._matrix("R", warn=False).astype(float)
        while len(law) <= cut:
            law.append(law[-1] @ R)
        rates = self._solution._ladder.rates(FLOAT64)
        chain = AbsorbingChain(rates, law, self._starts, self._ends)
        self._cuts = [*self._cuts[-1:], (chain, Uniformised(chain, self.tolerance))]
        self.cut = cut

    def _agreed(self, question: Callable[[AbsorbingChain, Uniformised], float], what: str) -> float:
        try:
            with np.errstate(all="ignore"), ONE_BLAS_THREAD:
                while True:
                    if len(self._cuts) == 2:
                        shorter, longer = (question(*cut) for cut in self._cuts)
                        if not TINY < longer < math.inf:
                            raise OutOfReach("it is outside float64's range")
                        if abs(longer - shorter) <= self.tolerance * longer:
                            return longer
                    self._lengthen()
        except (OutOfReach, FloatingPointError) as failure:
            raise AccuracyError(
                f"{what} cannot be had to a tolerance of {self.tolerance:g}: {failure}. "
                "A larger tolerance may do, and solve gives the mean cycle times at any load."
            ) from None

    def moment(self, power: int) -> float:
        """E[T^power]."""
        power = exact.whole(power, "the power", 0, limits.MOMENT)
        return self._agreed(lambda chain, _: chain.moment(power), f"moment {power} of the cycle")

    def _at(self, times: Any, field: str) -> Any:
        if exact.is_table(times):
            return np.array([self._at(each, field) for each in times])
        time = float(max(min(exact.number(times, "t"), Fraction(10**300)), Fraction(-1)))
        chain = self._cuts[-1][0]
        if time < 0 or (time == 0 and (field != "pdf" or not chain.leak[chain.start > 0].any())):
            return float(field == "survival")
        found = self._agreed(lambda _, law: law.at(time, field), f"the {field} at t = {time:g}")
        return found if field == "pdf" else min(found, 1.0)

    def cdf(self, t: Any) -> Any:
        """P(T <= t), for one time or an array of them."""
        return self._at(t, "cdf")

    def pdf(self, t: Any) -> Any:
        """The density, for one time or an array of them."""
        return self._at(t, "pdf")

    def survival(self, t: Any) -> Any:
        """P(T > t), to its own significant digits."""
        return self._at(t, "survival")

    def quantile(self, p: Any) -> Any:
        """The t with P(T <= t) = p, for one p or an array of them."""
        if exact.is_table(p):
            return np.array([self.quantile(each) for each in p])
        chance = exact.number(p, "p")
        if not 0 <= chance < 1:
            raise ParameterError(f"p must be at least 0 and below 1, not {exact.written(chance)}.")
        if chance == 0:
            return 0.0
        field, sign, level = ("cdf", 1, chance) if 2 * chance < 1 else ("survival", -1, 1 - chance)

        def root(_: AbsorbingChain, law: Uniformised) -> float:
            def excess(time: float) -> float:
                return sign * (law.at(time, field) - float(level))

            if level < TINY:
                raise OutOfReach("p is too near 0 or 1 for float64")
            low = high = min(self.mean, 1 / law.rate)
            while excess(low) >= 0:
                low, high = low / 2, low
            while excess(high) < 0:
                low, high = high, 1.5 * high
            time = float(brentq(excess, low, high, xtol=1e-300, rtol=1e-14))
            if law.error * float(level) > self.tolerance * time * law.at(time, "pdf"):
                raise OutOfReach("the cdf is too flat there")
            return time

        return self._agreed(root, f"the quantile at {float(chance):g}")

    def _text(self, value: float) -> str:
        return f"{value:#.{round(-math.log10(self.tolerance)) - 1}g}".removesuffix(".")

    def _table(self) -> tuple[str, tables.Rows]:
        title = f"Time from {' or '.join(self._starts)} to the next {' or '.join(self._ends)}"
        rows = [["mean", self._text(self.mean)], ["cut N", str(self.cut)]]
        return title, [["", "value"], *rows]
