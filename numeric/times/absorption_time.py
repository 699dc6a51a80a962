"""The time to absorption: its moments, and its distribution by the cheapest method that will do."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qbdlab.numeric.times.absorbing_qbd import AbsorbingQBD
from qbdlab.numeric.times.engine import ROUNDING, OutOfReach, product_seconds
from qbdlab.numeric.times.erlangisation import Erlangisation
from qbdlab.numeric.times.resolvent import ROW_ROUNDINGS, Resolvent
from qbdlab.numeric.times.uniformisation import Uniformisation
from qbdlab.numeric.times.values import TINY, Function, Underflow, Value

# The methods are tried in turn, uniformisation first, with ever more nominal seconds for each.
_BUDGETS = 0.03, 0.1, 0.3, 1, 3, 8
_FIRST_PRODUCTS = 3000  # matrix products that Erlangisation takes at least: no budget is smaller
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


class AbsorptionTime:
    def __init__(self, qbd: AbsorbingQBD, tolerance: float) -> None:
        self.qbd, self._tolerance = qbd, tolerance
        self._most_rises = max(tolerance / (_USUAL_TICKS * ROUNDING), _FEWEST_RISES)
        self._erlangisations: dict[float, Erlangisation] = {}
        self._moments = [1.0]

    @cached_property
    def uniformisation(self) -> Uniformisation:
        return Uniformisation(self.qbd)

    @cached_property
    def _moment_rows(self) -> Resolvent:
        return Resolvent(self.qbd, 0, 1, self._most_rises)

    def moment(self, power: int) -> float:
        if power and not self.qbd.start.lasting:
            return 0.0
        while len(self._moments) <= power:
            self._moments.append(
                math.factorial(len(self._moments)) * self._moment_rows.advance().mass
            )
        if not TINY * math.factorial(power) < self._moments[power] < math.inf:
            raise OutOfReach("it is outside float64's range")
        return self._moments[power]

    def at_zero(self, function: Function) -> float:
        start = self.qbd.start
        if function == "pdf":
            return float(self.qbd.pooled_start(0) @ self.qbd.pooled(0)[1])
        if not (start.atom and start.lasting):
            return 1.0 if (function == "cdf") == (start.atom > 0) else 0.0
        return start.atom if function == "cdf" else start.lasting

    def at(self, time: float, function: Function, tolerance: float) -> Value:
        """A value whose error is within `tolerance`."""
        least = min(_FIRST_PRODUCTS * product_seconds(self.qbd.order), _BUDGETS[-1])
        for seconds in sorted({max(budget, least) for budget in _BUDGETS}):
            for clock in (self.uniformisation.at, self._erlangised):
                try:
                    return clock(time, function, tolerance, seconds)
                except Underflow:
                    raise
                except OutOfReach as failure:
                    reason = str(failure)
        raise OutOfReach(reason)

    def _erlangised(
        self, time: float, function: Function, tolerance: float, seconds: float
    ) -> Value:
        rate = 2.0 ** math.ceil(math.log2(_FEWEST_TICKS / time))
        most = min(_MOST_TICKS, tolerance / (ROW_ROUNDINGS * ROUNDING))
        while rate * time <= most:
            running = (k for k in self._erlangisations if rate <= k <= _CHEAP_TICKS / time)
            rate = min(running, default=rate)
            clock = self._erlangisation(rate)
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

    def _erlangisation(self, rate: float) -> Erlangisation:
        clock = self._erlangisations.pop(rate, None) or Erlangisation(
            self.qbd, rate, self._most_rises
        )
        self._erlangisations = dict([*self._erlangisations.items(), (rate, clock)][-_KEPT_CLOCKS:])
        return clock

    @cached_property
    def _oscillations(self) -> NDArray[np.complex128]:
        """The complex eigenvalues of the boundary with the pool, or else of the pool alone."""
        rates, ending = self.qbd.pooled(0)
        states = slice(0 if len(ending) <= _SPECTRUM_STATES else len(ending) - self.qbd.order, None)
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
