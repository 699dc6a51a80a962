"""The law of a passage: its moments, and its functions by the cheapest clock that is sharp."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qbdlab.numeric.times.engine import ROUNDING, OutOfReach, product_seconds
from qbdlab.numeric.times.fast_clock import FastClock
from qbdlab.numeric.times.passage import TimedPassage
from qbdlab.numeric.times.resolvent import ROW_ROUNDINGS, Resolvent
from qbdlab.numeric.times.slow_clock import SlowClock
from qbdlab.numeric.times.values import TINY, Function, Underflow, Value

# Both clocks are tried in turn, the fast one first, with ever more nominal seconds for each.
_BUDGETS = 0.03, 0.1, 0.3, 1, 3, 8
_FIRST_PRODUCTS = 3000  # matrix products that a slow clock takes at least: no budget is smaller
_FEWEST_TICKS = 48  # of a slow clock until the time asked for; enough for an exponential law
_MOST_TICKS = 2**14
_CHEAP_TICKS = 500  # up to here a clock that is running costs less than a new one
_FAR_FROM_SHARP = 1e4  # times the tolerance: doubling the clock's rate will not be enough
_KEPT_CLOCKS = 4  # each may hold a thousand matrices
_USUAL_TICKS = 1024  # a descent in floats must leave room for the rounding of so many
_FEWEST_RISES = 16  # balls are no gain where floats lose fewer roundings than this
_SPECTRUM_STATES = 600  # whose eigenvalues take a fraction of a second
_SPECTRUM_NOISE = 1e-9  # of the largest eigenvalue
_RINGING_BLUR = 6  # a slow clock may blur an oscillation by at most e^-this


class Clocks:
    def __init__(self, passage: TimedPassage, tolerance: float) -> None:
        self.passage, self._tolerance = passage, tolerance
        self._most_rises = max(tolerance / (_USUAL_TICKS * ROUNDING), _FEWEST_RISES)
        self._slow: dict[float, SlowClock] = {}
        self._moments = [1.0]

    @cached_property
    def fast(self) -> FastClock:
        return FastClock(self.passage)

    @cached_property
    def _moment_rows(self) -> Resolvent:
        return Resolvent(self.passage, 0, 1, self._most_rises)

    def moment(self, power: int) -> float:
        if power and not self.passage.start.lasting:
            return 0.0
        while len(self._moments) <= power:
            self._moments.append(
                math.factorial(len(self._moments)) * self._moment_rows.advance().mass
            )
        if not TINY * math.factorial(power) < self._moments[power] < math.inf:
            raise OutOfReach("it is outside float64's range")
        return self._moments[power]

    def at_zero(self, function: Function) -> float:
        start = self.passage.start
        if function == "pdf":
            return float(self.passage.pooled_start(0) @ self.passage.pooled(0)[1])
        if not (start.atom and start.lasting):
            return 1.0 if (function == "cdf") == (start.atom > 0) else 0.0
        return start.atom if function == "cdf" else start.lasting

    def at(self, time: float, function: Function, tolerance: float) -> Value:
        """A value whose error is within `tolerance`."""
        least = min(_FIRST_PRODUCTS * product_seconds(self.passage.order), _BUDGETS[-1])
        for seconds in sorted({max(budget, least) for budget in _BUDGETS}):
            for clock in (self.fast.at, self._slowly):
                try:
                    return clock(time, function, tolerance, seconds)
                except Underflow:
                    raise
                except OutOfReach as failure:
                    reason = str(failure)
        raise OutOfReach(reason)

    def _slowly(self, time: float, function: Function, tolerance: float, seconds: float) -> Value:
        rate = 2.0 ** math.ceil(math.log2(_FEWEST_TICKS / time))
        most = min(_MOST_TICKS, tolerance / (ROW_ROUNDINGS * ROUNDING))
        while rate * time <= most:
            running = (k for k in self._slow if rate <= k <= _CHEAP_TICKS / time)
            rate = min(running, default=rate)
            clock = self._slow_clock(rate)
            seconds += clock.seconds
            found = clock.at(time, function, seconds)
            seconds -= clock.seconds
            if found.error > tolerance:
                rate *= 4 if found.error > _FAR_FROM_SHARP * tolerance else 2
            elif found.value < TINY:
                raise Underflow
            elif (needed := self._ringing_ticks(time, function, found, tolerance)) > rate * time:
                rate = 2.0 ** math.ceil(math.log2(needed / time))
            else:
                return found
        raise OutOfReach(f"it is not sharp with {most:,.0f} ticks, the most that it can take")

    def _slow_clock(self, rate: float) -> SlowClock:
        clock = self._slow.pop(rate, None) or SlowClock(self.passage, rate, self._most_rises)
        self._slow = dict([*self._slow.items(), (rate, clock)][-_KEPT_CLOCKS:])
        return clock

    @cached_property
    def _oscillations(self) -> NDArray[np.complex128]:
        """The complex eigenvalues of the boundary with the pool, or else of the pool alone."""
        rates, ending = self.passage.pooled(0)
        states = slice(
            0 if len(ending) <= _SPECTRUM_STATES else len(ending) - self.passage.order, None
        )
        outflow = rates.sum(axis=1) + ending
        spectrum = np.linalg.eigvals(rates[states, states].toarray() - np.diag(outflow[states]))
        return np.asarray(spectrum[spectrum.imag > _SPECTRUM_NOISE * outflow.max()], np.complex128)

    def _ringing_ticks(
        self, time: float, function: Function, found: Value, tolerance: float
    ) -> float:
        """The ticks that it takes to see each oscillation that has not died out by then.

        A slow clock magnifies every real exponential beside the local one, so no slow branch can
        hide from it. But it blurs a frequency w by exp(-(w t)^2 / (2 ticks)).
        """
        modes = self._oscillations
        sizes = np.exp(modes.real * time) * (abs(modes) if function == "pdf" else 1)
        turns = modes.imag[sizes > tolerance * found.value].max(initial=0) * time
        return float(turns**2 / (2 * _RINGING_BLUR))
