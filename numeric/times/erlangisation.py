"""Erlangisation: the fixed time is replaced by an Erlang time, which can be of any length.

See Asmussen, Avram and Usabel, ASTIN Bulletin 32, 2002. The ticks of a Poisson process of rate θ
come at Erlang times, and `resolvent` finds the chain's distribution at each. A few hundred ticks
reach any time. `erlang_fit` then estimates the value at the fixed time. That has no bound, and is
accepted only with as many ticks as `oscillations` asks for.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qbdlab.numeric.times.absorbing_qbd import AbsorbingQBD
from qbdlab.numeric.times.engine import ROUNDING, OutOfReach
from qbdlab.numeric.times.erlang_fit import LEAST_CENTRE, fitted, half_window
from qbdlab.numeric.times.oscillations import Oscillations
from qbdlab.numeric.times.resolvent import ROW_ROUNDINGS, Resolvent
from qbdlab.numeric.times.values import ESTIMATE, TINY, Function, Underflow, Value

_FEWEST_TICKS = 48  # until the time asked for; enough for an exponential distribution
_MOST_TICKS = 2**14
_CHEAP_TICKS = 500  # up to here, going on at a rate that is in use costs less than a new rate
_FAR_OFF = 1e4  # times the tolerance: with such an error, doubling the rate will not be enough
_ROUGH = 0.1  # a value with this error is good enough to tell which oscillations matter
_KEPT_RATES = 4  # each may hold a thousand matrices


class _Fit(NamedTuple):
    value: float
    error: float  # relative; infinite if the rate is too low for the time
    centre: int  # the tick around which it was made


class _OutOfWork(Exception):
    """The ticks have used up their nominal seconds."""


class _Ticks:
    """The means of the three functions at the ticks of one Poisson process."""

    def __init__(self, qbd: AbsorbingQBD, rate: float, most_rises: float) -> None:
        self._rate = rate
        self.seconds = 0.0  # nominal, for the ticks so far
        self._rows = Resolvent(qbd, rate, rate, most_rises)
        self._means: dict[Function, list[float]] = {  # at the ticks 0, 1, 2, ...
            "cdf": [qbd.start.atom],
            "pdf": [math.nan],
            "survival": [math.nan],
        }

    @property
    def seconds_each(self) -> float:
        """The nominal cost of the next tick."""
        return self._rows.seconds

    def _mean(self, function: Function, tick: int, limit: float) -> float:
        while len(self._means[function]) <= tick:
            if self.seconds > limit:
                raise _OutOfWork
            self.seconds += self.seconds_each
            mass, ending = self._rows.advance()
            self._means["cdf"].append(self._means["cdf"][-1] + ending)
            self._means["pdf"].append(self._rate * ending)
            self._means["survival"].append(mass)
        return self._means[function][tick]

    def fit(self, time: float, function: Function, limit: float) -> _Fit:
        """No tick is begun once `seconds` has passed the `limit`."""
        ticks, centre = self._rate * time, LEAST_CENTRE
        # Find the tick k with k q_(k+1) / q_k = θ t, on which the fit is centred. It comes after
        # θ t where the function falls, and before it where the function rises. An underflow before
        # θ t shows nothing, since the function may rise again.
        while True:
            here, after = (self._mean(function, centre + k, limit) for k in (0, 1))
            if centre > ticks if min(here, after) < TINY else centre * after > ticks * here:
                break
            centre += 1
        if after < TINY:
            ratio = np.float64(after) / here
            if not np.log(here) - centre * np.log(ratio) + ticks * (1 - 1 / ratio) > np.log(TINY):
                raise Underflow
        half = half_window(centre)
        self._mean(function, centre + half, limit)
        window = np.array(self._means[function][centre - half : centre + half + 1])
        if centre > LEAST_CENTRE and window.min() >= TINY:
            value, error = fitted(window, centre, ticks)
            if value > 0:
                return _Fit(value, error + centre * self._rows.rounding, centre)
        return _Fit(math.nan, math.inf, centre)


class Erlangisation:
    def __init__(self, qbd: AbsorbingQBD, most_rises: float) -> None:
        self._qbd, self._most_rises = qbd, most_rises
        self._by_rate: dict[float, _Ticks] = {}  # the one used last comes last

    @cached_property
    def _oscillations(self) -> Oscillations:
        return Oscillations(self._qbd)

    def _ticks(self, rate: float) -> _Ticks:
        ticks = self._by_rate.pop(rate, None) or _Ticks(self._qbd, rate, self._most_rises)
        self._by_rate = dict([*self._by_rate.items(), (rate, ticks)][-_KEPT_RATES:])
        return ticks

    def at(self, time: float, function: Function, tolerance: float, seconds: float) -> Value:
        rate = 2.0 ** math.ceil(math.log2(_FEWEST_TICKS / time))
        most = min(_MOST_TICKS, tolerance / (ROW_ROUNDINGS * ROUNDING))
        obstacle = "Erlangisation does not converge"
        while rate * time <= most:
            rate = min((k for k in self._by_rate if rate <= k <= _CHEAP_TICKS / time), default=rate)
            ticks = self._ticks(rate)
            limit = ticks.seconds + seconds
            try:
                value, error, centre = ticks.fit(time, function, limit)
            except _OutOfWork:
                break
            seconds = limit - ticks.seconds
            if error <= tolerance and value < TINY:
                raise Underflow
            needed = 0.0
            if error < _ROUGH and value >= TINY:
                needed = self._oscillations.ticks_needed(time, function, value, tolerance)
            if needed > centre:
                obstacle = "the distribution may oscillate faster than Erlangisation can follow"
                if needed > most or needed * ticks.seconds_each > seconds:
                    break
                rate *= 2.0 ** math.ceil(math.log2(needed / centre))
            elif error <= tolerance:
                return Value(value, error, ESTIMATE)
            else:
                rate *= 4 if error > _FAR_OFF * tolerance else 2
        raise OutOfReach(f"{obstacle} within the limit on work")
