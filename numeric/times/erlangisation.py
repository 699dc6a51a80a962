"""Erlangisation: the fixed time is replaced by an Erlang time, which can be of any length.

See Asmussen, Avram and Usabel, ASTIN Bulletin 32, 2002. The ticks of a Poisson process of rate θ
come at Erlang times, and `resolvent` finds the chain's distribution at each. A few hundred ticks
reach any time. `erlang_fit` then estimates the value at the fixed time.
"""

import math

import numpy as np

from qbdlab.numeric.times.absorbing_qbd import AbsorbingQBD
from qbdlab.numeric.times.engine import OutOfReach
from qbdlab.numeric.times.erlang_fit import LEAST_CENTRE, fitted, half_window
from qbdlab.numeric.times.resolvent import Resolvent
from qbdlab.numeric.times.values import TINY, Function, Underflow, Value

_NO_ANSWER = Value(math.nan, math.inf)


class Erlangisation:
    def __init__(self, qbd: AbsorbingQBD, rate: float, most_rises: float) -> None:
        self.rate = rate
        self.seconds = 0.0  # nominal, for the ticks so far
        self._rows = Resolvent(qbd, rate, rate, most_rises)
        self._means: dict[Function, list[float]] = {  # at the ticks 0, 1, 2, ...
            "cdf": [qbd.start.atom],
            "pdf": [math.nan],
            "survival": [math.nan],
        }

    @property
    def ticks(self) -> int:
        return len(self._means["cdf"]) - 1

    def _mean(self, function: Function, tick: int, limit: float) -> float:
        while self.ticks < tick:
            if self.seconds > limit:
                raise OutOfReach(f"it is not sharp after {self.ticks:,} ticks, the limit on work")
            self.seconds += self._rows.seconds
            mass, ending = self._rows.advance()
            self._means["cdf"].append(self._means["cdf"][-1] + ending)
            self._means["pdf"].append(self.rate * ending)
            self._means["survival"].append(self.rate * mass)
        return self._means[function][tick]

    def at(self, time: float, function: Function, limit: float) -> Value:
        """The value, with an error that is infinite if the rate is too low for that time.

        No tick is begun once `seconds` has passed the `limit`.
        """
        ticks, centre = self.rate * time, LEAST_CENTRE
        # Find the tick k with k q_(k+1) / q_k = θ t, on which the fit is centred. It comes after
        # θ t where the function falls, and before it where the function rises.
        while True:
            here, after = (self._mean(function, centre + k, limit) for k in (0, 1))
            if centre * after > ticks * here or after < TINY:
                break
            centre += 1
        if after < TINY:
            ratio = np.float64(after) / here
            if not np.log(here) - centre * np.log(ratio) + ticks * (1 - 1 / ratio) > np.log(TINY):
                raise Underflow
        half = half_window(centre)
        self._mean(function, centre + half, limit)
        window = np.array(self._means[function][centre - half : centre + half + 1])
        if centre == LEAST_CENTRE or window.min() < TINY:
            return _NO_ANSWER
        value, error = fitted(window, centre, ticks)
        rounding = centre * self._rows.rounding
        return Value(value, error + rounding) if value > 0 else _NO_ANSWER
