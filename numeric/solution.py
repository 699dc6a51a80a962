"""`solve`, and the result that it returns."""

import math
import warnings
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from mpmath import libmp

from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.base import Ball, Raw
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.arithmetic.numbers import NumberMatrix
from qbdlab.numeric.choice.planner import Planner
from qbdlab.numeric.choice.target import Needs, Target
from qbdlab.numeric.methods.law import Law
from qbdlab.numeric.methods.stability import critical_load, limit_of_slack_times_level
from qbdlab.symbolic import QBD, ParameterError, limits
from qbdlab.symbolic.chain import Chain, checked_load
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.model import binding_of, chain_of
from qbdlab.symbolic.reading import exact

_UNDERFLOW = 1e-280  # in float64, smaller entries of R and G may have lost digits
_TIE_BITS = 200


def solve(
    model: QBD, digits: int | None = None, *, certify: bool = False, backend: str = "auto"
) -> "Solution":
    """The stationary law and the measures of a model, right to 10 significant digits or `digits`.

    Without `digits` the results are floats and NumPy arrays, except that a value outside
    float64's range is an mpmath number. With `digits` they are mpmath numbers and matrices.
    `certify` adds proved bounds. `backend` is "auto", "float64", "flint" or "mpmath".

    >>> from qbdlab.symbolic import ProductionInventory
    >>> model = ProductionInventory(c=3, s=4, S=8, mu=7, delta=0.8, gamma=0.1, eta=2.6)
    >>> print(f"{solve(model.subs(slack='1e-100')).measures['E_N']:.9e}")
    9.342696531e+99
    """
    return Solution(model, Target.of(digits, certify, backend), floats=digits is None)


def heavy_traffic_limit(model: QBD, digits: int | None = None, *, backend: str = "auto") -> Any:
    """The limit of (1 - rho) E_N as the load rises to its critical value. It needs no `lam`."""
    target = Target.of(digits, backend=backend)
    binding = binding_of(model)
    chain = Chain.of(binding.changed({checked_load(binding.compiled.load, binding.layout): 1}))
    limit = target.balls.middle(
        limit_of_slack_times_level(chain, target.balls, int(target.bits) + 20)
    )
    return decimal.as_float(limit) if digits is None else decimal.as_mpf(limit)


def _measures(law: Law, names: list[str]) -> list[Ball]:
    rates, measures = law.rates, law.rates.chain.measures
    rewards = law.rewards({k for name in names for k in measures[name].rewards})
    values = rates.values | {f"#{k}": ball for k, ball in rewards.items()}
    found = (rates.call(measures[k].function, values, f"the measure {k!r}") for k in names)
    return list(map(law.arithmetic.balls.number, found))


class Solution(tables.Tabular):
    """The result of `solve`. All else is computed when first asked for, to the same digits.

    Attributes: `model`; `digits`; `measures`, by name; `bounds`, a proved (lower, upper) for each
    measure if `certify` was asked, else None; and `method`, which says how the measures were found.
    """

    def __init__(self, model: QBD, target: Target, floats: bool) -> None:
        self._target, self._balls, self._floats = target, target.balls, floats
        self.model, self.digits = model, target.digits
        enclosures, law = self._solved
        self.method = f"{law.method}, {law.rates.arithmetic.name}"
        self.measures: dict[str, Any] = {k: self._number(ball) for k, ball in enclosures.items()}
        self.bounds: dict[str, tuple[Any, Any]] | None = None
        if target.certify:
            with self._balls.working(law.arithmetic.bits):
                self.bounds = {name: self._ends(name) for name in enclosures}

    @cached_property
    def _ladder(self) -> Planner:
        return Planner(chain_of(self.model), self._target)

    @cached_property
    def _solved(self) -> tuple[dict[str, Ball], Law]:
        """A ball around each measure, and the law that gave them."""
        names = list(self._ladder.chain.measures)
        found, law = self._ladder.answer(lambda law: _measures(law, names), "a measure", Needs())
        return dict(zip(names, found, strict=True)), law

    def _ends(self, name: str) -> tuple[Any, Any]:
        """Bounds that also hold the measure as it was rounded to a float."""
        ends = map(decimal.as_mpf, self._balls.ends(self._solved[0][name]))
        low, _, high = sorted([*ends, decimal.as_mpf(decimal.raw_of(self.measures[name]))])
        return low, high

    def __getstate__(self) -> dict[str, Any]:
        """The answers cross to another process; the workings are redone there if need be."""
        kept = ("_balls", "_floats", "model", "digits", "method", "measures", "bounds")
        return {name: getattr(self, name) for name in kept} | {"_target": self._target}

    def _number(self, ball: Ball) -> Any:
        if self._floats and 1e-300 < abs(rounded := self._balls.as_float(ball)) < 1e300:
            return rounded
        raw = self._balls.middle(ball)
        return decimal.as_float(raw) if self._floats else decimal.as_mpf(raw)

    @property
    def _relative_error(self) -> float:
        """The widest of the measures' error bounds."""
        return math.exp2(-min(1000, *map(self._balls.accuracy, self._solved[0].values())))

    def _near_one(self, raw: Raw) -> Any:
        """A float, unless that would blur the distance from 1."""
        return (
            decimal.as_float(raw)
            if self._floats and libmp.to_float(raw) < 0.99999
            else decimal.as_mpf(raw)
        )

    def _array(self, balls: Any) -> Any:
        numbers = np.frompyfunc(self._number, 1, 1)(balls)
        if not self._floats:
            return NumberMatrix(np.atleast_2d(numbers).tolist())
        return numbers.astype(float) if all(isinstance(k, float) for k in numbers.flat) else numbers

    def _scalar(self, question: Callable[[Any], Ball], what: str, needs: Needs) -> Ball:
        return self._ladder.answer(lambda law: [question(law)], what, needs)[0][0]

    @cached_property
    def rho(self) -> Any:
        """The drift ratio (pi A0 e) / (pi A2 e). Very near 1 it is an mpmath number."""
        drift = self._ladder.drift()
        return self._near_one(decimal.one_minus(self._balls, drift.slack, drift.rho))

    @cached_property
    def slack(self) -> Any:
        """1 - rho, to its own significant digits."""
        return self._number(self._ladder.drift().slack)

    @cached_property
    def critical_lam(self) -> Any:
        """The value of the load parameter at which rho = 1, or None if the model has none."""
        with self._balls.working(int(self._ladder.target.bits) + 64):
            critical = critical_load(self._ladder.chain, self._balls, self._ladder.drift())
        return None if critical is None else self._number(critical)

    @cached_property
    def residuals(self) -> dict[str, Any]:
        """How far the defining equations are from holding, relative to the size of their terms."""
        _, law = self._solved
        with self._balls.working(law.arithmetic.bits), np.errstate(all="ignore"):
            sizes = law.residuals()
        return {
            name: 0.0
            if size == -np.inf
            else decimal.as_float(
                libmp.mpf_shift(libmp.from_float(2 ** (size % 1)), int(size // 1))
            )
            for name, size in sizes.items()
        }

    @cached_property
    def R(self) -> Any:
        """The minimal non-negative solution of A0 + R A1 + R^2 A2 = 0."""
        return self._matrix("R")

    @cached_property
    def G(self) -> Any:
        """The minimal non-negative solution of A2 + A1 G + A0 G^2 = 0."""
        return self._matrix("G")

    def _matrix(self, name: str, warn: bool = True) -> Any:
        def entries(law: Law) -> Any:
            matrix = getattr(law, name)
            return law.enclose(matrix if self._floats else law.arithmetic.checked(matrix))

        balls, law = self._ladder.answer(entries, name, Needs(dense=True))
        found = self._array(balls)
        if self._floats and law.arithmetic is FLOAT64:
            lost = (abs(found) < _UNDERFLOW) & (found != 0)
            if warn and lost.any():
                message = (
                    f"entries of {name} below {_UNDERFLOW} are returned as 0; digits=10 keeps them."
                )
                warnings.warn(message, RuntimeWarning, stacklevel=4)
            return np.where(lost, 0, found).astype(float)
        return found

    def level(self, n: int) -> Any:
        """The probabilities of the states of level n, in the order of `model.phases(n)`."""
        n = exact.whole(n, "the level")
        return self._array(
            self._ladder.answer(lambda law: law.level(n), "that level", Needs(reach=n))[0]
        )

    def level_moment(self, power: int) -> Any:
        """E[N^power]."""
        power = exact.whole(power, "the power", 0, limits.MOMENT)
        return self._number(self._scalar(lambda law: law.moment(power), "that moment", Needs()))

    def _beyond(self, k: int, extra_bits: int = 0) -> Ball:
        return self._scalar(lambda law: law.beyond(k), "P(N > k)", Needs(k + 1, extra_bits))

    def tail(self, k: int) -> Any:
        """P(N > k), for k as large as 10**1000."""
        return self._number(self._beyond(exact.whole(k, "k")))

    def quantile(self, p: Any) -> int:
        """The least k with P(N <= k) >= p. Give a p very near 1 as text or as a Fraction."""
        chance = 1 - exact.number(p, "p")
        if not 0 < chance <= 1:
            raise ParameterError(
                f"p must be at least 0 and below 1, not {exact.written(1 - chance)}."
            )
        # N is about 1 / slack, so a quantile that is out of reach is refused before the search.
        self._beyond(2 ** max(0, int(-self._balls.log2(self._ladder.drift().slack))) - 1)
        low, high = -1, 0
        while self._exceeds(high, chance):
            low, high = high, 2 * high + 1 if high < 2**12 else high << 8
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._exceeds(middle, chance) else (low, middle)
        return high

    def _exceeds(self, k: int, chance: Fraction) -> bool:
        """Whether P(N > k) > chance. A tie, such as 1/4 against 1/4, is taken as not."""
        tie = _TIE_BITS + k.bit_length() + max(chance.denominator.bit_length(), 1)
        for extra in (0, k.bit_length() + 32, tie):
            beyond = self._beyond(k, extra)
            with self._balls.working(int(self._ladder.target.bits) + extra + 64):
                bound = self._balls.number(chance)
                if beyond > bound or beyond <= bound:
                    return bool(beyond > bound)
        return False

    @cached_property
    def decay_rate(self) -> Any:
        """The r in P(N > k) ~ r^k, the spectral radius of R. Very near 1 it is an mpmath number."""
        odds = self._scalar(
            lambda law: law.decay_odds(), "the decay rate", Needs(dense=True, wide=True)
        )
        with self._balls.working(int(self._ladder.target.bits) + 64):
            return self._near_one(decimal.one_minus(self._balls, 1 / (1 + odds), odds / (1 + odds)))

    def _text(self, number: Any) -> str:
        return decimal.text(decimal.raw_of(number), self.digits)

    def to_dict(self) -> dict[str, Any]:
        """What `qbdlab solve --json` prints. Computed numbers are decimal strings."""
        # A value has as many digits as its bounds, so that it lies between them as printed.
        shown = self.digits + 2 * (self.bounds is not None)
        found = {
            "model": self.model.name,
            "parameters": exact.as_json(self.model.parameters),
            "digits": self.digits,
            "measures": {
                k: decimal.text(decimal.raw_of(v), shown) for k, v in self.measures.items()
            },
            "rho": decimal.text_near_one(decimal.raw_of(self.rho), self.digits),
            "slack": self._text(self.slack),
            "critical_lam": None if self.critical_lam is None else self._text(self.critical_lam),
            "method": self.method,
            "residuals": {k: decimal.text(decimal.raw_of(v), 2) for k, v in self.residuals.items()},
        }
        if self._ladder.chain.caveat:
            found["allow_improper_T"] = True
        if self.bounds is not None:
            found["bounds"] = {
                name: [decimal.bound_text(end._mpf_, shown, bool(k)) for k, end in enumerate(ends)]
                for name, ends in self.bounds.items()
            }
        return found

    def _table(self) -> tuple[str, tables.Rows]:
        found = self.to_dict()
        load = f"ρ = {decimal.near_one(decimal.raw_of(self.rho), self.digits)}"
        if self.critical_lam is not None:
            load += f", critical {self._ladder.chain.compiled.load} = {found['critical_lam']}"
        residuals = ", ".join(f"{name} {size}" for name, size in found["residuals"].items())
        lines = [self.model.name, parameter_text(self.model.parameters), load]
        if self._ladder.chain.caveat:
            lines.append(
                "T is used as given. It is no phase-type matrix, so this is no Markov chain."
            )
        lines.append(f"{self.method}; residuals: {residuals}")
        header = ["measure", "value"]
        header += ["proved lower bound", "proved upper bound"] * (self.bounds is not None)
        rows = [
            [k, value, *found.get("bounds", {}).get(k, ())]
            for k, value in found["measures"].items()
        ]
        return "\n".join(filter(None, lines)), [header, *rows]


class Workings(NamedTuple):
    """What lies behind a solution, for the parts of qbdlab that build on it."""

    planner: Planner
    enclosures: dict[str, Ball]  # a ball around each measure
    relative_error: float  # the widest of their radii


def workings_of(solution: Solution) -> Workings:
    return Workings(solution._ladder, solution._solved[0], solution._relative_error)
