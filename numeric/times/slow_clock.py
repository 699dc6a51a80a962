"""A clock that is slow enough to reach any time within a few hundred ticks."""

import math

import numpy as np

from qbdlab.numeric.times.engine import OutOfReach
from qbdlab.numeric.times.passage import TimedPassage
from qbdlab.numeric.times.resolvent import Resolvent
from qbdlab.numeric.times.sharpening import LEAST_CENTRE, half_window, sharpened
from qbdlab.numeric.times.values import TINY, Function, Underflow, Value

_NO_ANSWER = Value(math.nan, math.inf)


class SlowClock:
    def __init__(self, passage: TimedPassage, rate: float, most_rises: float) -> None:
        self.rate = rate
        self.seconds = 0.0  # nominal, for the ticks so far
        self._rows = Resolvent(passage, rate, rate, most_rises)
        self._means: dict[Function, list[float]] = {  # at the ticks 0, 1, 2, ...
            "cdf": [passage.start.atom],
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
        """The value, with an error that is infinite if this clock is too slow for it.

        No tick is begun once `seconds` has passed the `limit`.
        """
        ticks, centre = self.rate * time, LEAST_CENTRE
        # A falling function is seen at later ticks, and a rising one at earlier ticks.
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
        value, error = sharpened(window, centre, ticks)
        rounding = centre * self._rows.rounding
        return Value(value, error + rounding) if value > 0 else _NO_ANSWER
