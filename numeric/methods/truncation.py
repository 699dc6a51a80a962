"""The stationary distribution of the chain truncated at a level N, with a bound on the error.

Let x be the true distribution and y that of the truncated chain, scaled to agree at one likely
state o. The truncation stops a flow x_N A0 and misses a flow x_(N+1) A2. With x_K <= C w as in
tail_bound.py, both are at most C z^(N - K) times the envelope's flows. Let u be the mass that those
flows would keep in the truncated chain before it comes to o. Then

    |x - y| <= C u  up to level N,    and    x_n <= C z^(n - K) w  above it.

At level K this gives x_K <= y_K + C u_K, and so C itself, once u_K <= w / 2. The bounds hold state
by state, so a measure of 1e-200 gets a bound relative to its own size.
"""

import math
from typing import NamedTuple

import numpy as np

from qbdlab.numeric.arithmetic.base import Ball, BallArray, Matrix, OutOfReach
from qbdlab.numeric.arithmetic.long_rows import long_row, stacked
from qbdlab.numeric.methods.distribution import Distribution, least_roundings
from qbdlab.numeric.methods.occupation import Trapped
from qbdlab.numeric.methods.rates import Rates
from qbdlab.numeric.methods.tail_bound import TailBound
from qbdlab.numeric.methods.truncated_chain import TruncatedChain, guessed_phases
from qbdlab.symbolic.aliases import Floats

_IMBALANCE = 1e-8  # far above rounding, and far below what a harmful underflow would cause
_UNLIKELY_BITS = 10  # a root this much rarer than the likeliest phase would spoil the bound
_TOO_SHORT = "the levels beyond the truncation may matter"


class _Errors(NamedTuple):
    levels: Matrix  # bounds |x - y| at each level up to the truncation
    envelope: Matrix  # x_n is at most z^(n - K) times this


class TruncatedDistribution(Distribution):
    """`floats` are the same rates in float64, and the tail falls by `decay` bits a level.

    Without a decay there is no bound. That is for signed rates, where another method must agree.
    """

    def __init__(self, rates: Rates, floats: Rates, truncation: int, decay: float | None) -> None:
        self.rates, self._truncation, self._top = rates, truncation, rates.layout.repeating_level
        self.method, self._decay = f"queue cut at {truncation}", decay or 0.0
        chain = self._solved(guessed_phases(floats, truncation))
        self.arithmetic, self._levels = chain.arithmetic, chain.levels
        self._imbalance, self._errors = None, None
        if decay is None:
            return
        masses = self.arithmetic.log2(self.arithmetic.row_sums(chain.levels.T))[:, 0]
        if masses[chain.root] < masses.max() - _UNLIKELY_BITS:
            chain = self._solved(masses)
            self._levels = chain.levels
        self._imbalance = chain.imbalance()
        if not self._imbalance < _IMBALANCE:
            raise OutOfReach("a rate has underflowed")
        self._errors = self._bounded(chain, TailBound(floats))

    def _solved(self, likely: Floats) -> TruncatedChain:
        self.lost = least_roundings(self._truncation) - least_roundings(0)
        with self._counting():
            try:
                return TruncatedChain(self.rates, self._truncation, likely)
            except Trapped:
                raise OutOfReach("the truncated chain is reducible") from None

    def _power_of_two(self, exponent: float) -> Matrix:
        """At least that, as a matrix of one entry."""
        scalar: Matrix = self.arithmetic.row(
            [self.arithmetic.balls.number(2) ** math.ceil(exponent)]
        )
        return scalar

    def _bounded(self, chain: TruncatedChain, bound: TailBound) -> _Errors:
        arithmetic, inner, top = self.arithmetic, self.rates.arithmetic, self._top
        log2, levels, height = arithmetic.log2, self._levels, self._truncation - top
        sizes = log2(arithmetic.row_sums(levels[top:].T))[:, 0]
        weights, flows, exponents = bound.envelope(self._decay, sizes)
        changed = chain.occupation(flows, exponents - math.floor(self._decay * height))
        # In logarithms, with 0 / 0 left out.
        w = np.log2(weights) + exponents
        if np.nanmax(log2(changed[top : top + 1]) - w, initial=-np.inf) > -2:
            raise OutOfReach(_TOO_SHORT)
        constant = 1 + np.nanmax(log2(levels[top : top + 1]) - w, initial=-1e6)  # log2 C
        above = np.logaddexp2.reduce(w) + self._beyond_truncation(0)
        within = log2(arithmetic.row_sums(arithmetic.row_sums(changed).T))[0, 0]
        in_total = constant + np.logaddexp2(above, within)
        if in_total > -2:
            raise OutOfReach(_TOO_SHORT)
        # Normalising adds the error of the total to every state, and at most doubles the sum.
        scale = self._power_of_two(constant + 1)
        errors = changed * scale + levels * self._power_of_two(max(in_total + 1, -1e6))
        pieces = zip(weights, exponents.tolist(), strict=True)
        envelope = stacked(inner, [long_row(inner, inner.row([v]), k) for v, k in pieces])[1]
        return _Errors(errors, envelope.T * scale)

    def _beyond_truncation(self, degree: int) -> float:
        """log2 of a bound on the sum of C(m, degree) z^m over m > N - K."""
        first, z = self._truncation - self._top + 1, 2.0**-self._decay
        if first > degree and (ratio := z * (first + 1) / (first + 1 - degree)) < 1:
            return math.log2(math.comb(first, degree)) - self._decay * first - math.log2(1 - ratio)
        return -self._decay * degree - (degree + 1) * math.log2(1 - z)  # the sum over all m

    def _sums(self, levels: Matrix, degree: int) -> list[Matrix]:
        rows = [levels[n : n + 1] for n in range(self._top)]
        for d in range(degree + 1):
            weights = [math.comb(k, d) for k in range(self._truncation + 1 - self._top)]
            rows.append(self.arithmetic.row(weights) @ levels[self._top :])
        return rows

    def summary(self, degree: int) -> Matrix:
        row: Matrix = self.arithmetic.join([self._sums(self._levels, degree)])
        return row

    def uncertainty(self, degree: int) -> Matrix | None:
        if self._errors is None:
            return None
        rows = self._sums(self._errors.levels, degree)
        for d in range(degree + 1):
            rows[self._top + d] += self._errors.envelope * self._power_of_two(
                self._beyond_truncation(d)
            )
        row: Matrix = self.arithmetic.join([rows])
        return row

    def level(self, n: int) -> BallArray:
        errors = None if self._errors is None else self._errors.levels[n : n + 1]
        return self._with_errors(self._levels[n : n + 1], errors)

    def beyond(self, k: int) -> Ball:
        sums, error = self.arithmetic.row_sums, None
        if self._errors is not None:
            above = sums(self._errors.envelope) * self._power_of_two(self._beyond_truncation(0))
            error = sums(sums(self._errors.levels[k + 1 :]).T) + above
        ball: Ball = self._with_errors(sums(sums(self._levels[k + 1 :]).T), error)[0]
        return ball

    def residuals(self) -> dict[str, float]:
        mass = self.arithmetic.log2(self.arithmetic.row_sums(self._levels[self._truncation :]))[
            0, 0
        ]
        balance = {} if self._imbalance is None else {"balance": float(np.log2(self._imbalance))}
        return balance | {"mass_at_cut": float(mass)}
