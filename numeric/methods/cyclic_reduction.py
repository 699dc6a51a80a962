"""A0 G by cyclic reduction, with a remainder that is bounded at any load.

The algorithm is that of Bini and Meini (SIAM J. Matrix Anal. Appl. 17, 1996). After k steps the
chain is censored to every 2^k-th level, where it has the blocks `up`, `local` and `down`, and

    A0 G = returns + up G^(2^k).

Every passage down ends with a move of `down`, and G is stochastic. So each row of G^(2^k) is a
mixture of the normalised rows of `down`, and each entry lies between the least and the greatest of
its column there. In light traffic `up` vanishes; in heavy traffic those rows become equal. Both
happen quadratically, so the number of steps does not grow as rho nears 1.
"""

import operator
from functools import cached_property
from typing import Self

import numpy as np

from qbdlab.numeric import progress
from qbdlab.numeric.arithmetic.base import Arithmetic, M, Matrices, Matrix, OutOfReach
from qbdlab.numeric.methods.occupation import occupation_times
from qbdlab.numeric.methods.rates import Rates
from qbdlab.numeric.methods.refinement import Refinement, is_worth_refining
from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Integers

NOMINAL_PRODUCTS = 60  # the work of a reduction, for planning
_SURE_STEPS = 4  # before convergence is tested in small matrices, where a test costs half a step
_CHEAP_STEP = 1e-4  # seconds for one product, below which that matters
_MOST_FLOAT_STEPS = 64
_TILT = 2.0**-30  # of the rates up: far above rounding, and small enough for a linear response
_TILT_ROUNDINGS = 32  # that all the steps together may shift a drift by


class Passage:
    """The repeating blocks, and what follows from the passage one level down."""

    def __init__(self, arithmetic: Arithmetic, up: Matrix, local: Matrix, down: Matrix) -> None:
        self._arithmetic, self.up, self.local, self.down = arithmetic, up, local, down

    @classmethod
    def of(cls, rates: Rates, phases: Integers | None = None) -> Self:
        """Among some phases that no move leaves, or among all."""
        blocks = [rates.block(rates.layout.repeating_level, step) for step in (1, 0, -1)]
        if phases is not None and len(phases) < rates.layout.order:
            blocks = [block[np.ix_(phases, phases)] for block in blocks]
        return cls(rates.arithmetic, *blocks)

    @cached_property
    def within(self) -> Matrix:
        """U = A1 + A0 G, off its diagonal."""
        return self.local + self._returns[0]

    @property
    def lost(self) -> float:
        """The roundings that the steps of the reduction may have made out of one."""
        return self._returns[1]

    @cached_property
    def _returns(self) -> tuple[Matrix, float]:
        arithmetic, up, local, down = self._arithmetic, self.up, self.local, self.down
        if is_worth_refining(arithmetic, up.shape[0]):
            G = Refinement(arithmetic, up, local, down).G(return_rates)
            if G is not None:
                return up @ G, 0
            if NOMINAL_PRODUCTS * arithmetic.seconds(up.shape[0]) > limits.WORK_SECONDS:
                raise OutOfReach("G cannot be refined from floats, and balls would take too long")
        most = _MOST_FLOAT_STEPS if arithmetic.is_float else arithmetic.iterations
        returns, steps = _reduced(arithmetic, up, local, down, most)
        if not arithmetic.is_float:
            return returns, 0
        if steps <= arithmetic.iterations:
            return returns, 2 ** (steps - 1)
        # An error doubles in each step only where the level has no drift for a long time. Long
        # excursions have other causes too, so measure what a small change of the drift does.
        slower = up * arithmetic.matrix(np.full((1, 1), 1 - _TILT))
        tilted, _ = _reduced(arithmetic, slower, local, down, most)
        change = arithmetic.log2(tilted - returns) - arithmetic.log2(returns)
        change = change[~arithmetic.negligible(tilted - returns, returns)]
        return returns, _TILT_ROUNDINGS * float(np.exp2(change.max(initial=-np.inf))) / _TILT

    @cached_property
    def fundamental(self) -> Matrix:
        """(-U)^-1: the time spent in a level before the first move down from it."""
        falling = self._arithmetic.row_sums(self.down)
        fundamental: Matrix = occupation_times(self._arithmetic, self.within, falling)
        return fundamental

    @cached_property
    def R(self) -> Matrix:
        R: Matrix = self._arithmetic.as_factor(self.up) @ self.fundamental
        return R

    @cached_property
    def G(self) -> Matrix:
        G: Matrix = self.fundamental @ self._arithmetic.as_factor(self.down)
        return G


def return_rates(arithmetic: Matrices[M], up: M, local: M, down: M) -> M:
    """A0 G: the rates of leaving a level upwards, by the phase of the first return to it."""
    return _reduced(arithmetic, up, local, down, arithmetic.iterations)[0]


def _reduced(arithmetic: Matrices[M], up: M, local: M, down: M, most: int) -> tuple[M, int]:
    """A0 G, and the number of steps that it took."""
    row_sums = arithmetic.row_sums
    rising, falling = row_sums(up), row_sums(down)
    first_test = _SURE_STEPS if arithmetic.seconds(up.shape[0]) < _CHEAP_STEP else 1
    returns, up, down = None, arithmetic.as_factor(up), arithmetic.as_factor(down)
    for step in progress.counted("cyclic reduction", range(most)):
        fundamental = occupation_times(arithmetic, local, rising + falling)
        times = arithmetic.times if step else operator.matmul
        fall = times(fundamental, down)
        back, next_down = times(up, fall), times(down, fall)
        before, returns = returns, back if returns is None else returns + back
        rising, falling = times(up, times(fundamental, rising)), row_sums(next_down)
        if before is not None and step >= first_test:
            found = _completed(arithmetic, returns, before, rising, next_down, falling)
            if found is not None:
                return found, step + 1
        rise = times(fundamental, up)
        up, local, down = times(up, rise), local + back + times(down, rise), next_down
    raise OutOfReach("cyclic reduction needs more steps than this precision allows")


def _completed(
    arithmetic: Matrices[M],
    returns: M,
    before: M,
    rising: M,
    down: M,
    falling: M,
) -> M | None:
    """returns + up G^(2^k), once the uncertainty is negligible beside every single entry."""
    can_fall = arithmetic.nonzero(falling)[:, 0]  # so far, before it must rise
    if not can_fall.any():
        raise OutOfReach("a rate may have underflowed")
    if not can_fall.all():
        down, falling = down[np.flatnonzero(can_fall)], falling[np.flatnonzero(can_fall)]
    # The last row alone, held against the first, spares the full test in most steps.
    first, last = down[:1] / falling[:1], down[-1:] / falling[-1:]
    sample = returns[-1:]
    settled = arithmetic.negligible(rising[-1:] * (first - last), sample + rising[-1:] * last)
    if not (settled | ~arithmetic.nonzero(sample)).all():
        return None
    landing, spread = arithmetic.mixtures(down, falling)
    completed = returns + arithmetic.times(rising, landing)
    settled = arithmetic.negligible(arithmetic.times(rising, spread), completed)
    present = arithmetic.nonzero(returns)
    # A pattern of zeros that one step leaves unchanged is final.
    if not present.all() and (present == arithmetic.nonzero(before)).all():
        settled, completed = settled | ~present, completed * arithmetic.matrix(present)
    return completed if settled.all() else None
