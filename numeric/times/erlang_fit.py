"""From a function's means at Erlang times to an estimate of its value at a fixed time.

Tick k comes after an Erlang time E_k, so  q_k = E f(E_k)  is f, smoothed over a share k^-1/2 of the
time. That is the Post-Widder approximation of f (Feller, An Introduction to Probability Theory and
Its Applications, vol. II, section VII.6), whose error falls only as 1 / k. A fit does better.

Dividing q_k by x^k, with x its local ratio, takes the local exponential out of f and multiplies the
rate θ by 1 / x. What is left is nearly constant. The smoothing turns (θ t)^d into the rising
factorial k (k + 1) ... (k + d - 1), so on a polynomial that is fitted to q_k it is undone exactly.

Only the ticks near the time are used. So an answer keeps its digits beside far larger values at
other times, which an inverted Laplace transform in floats would not.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from qbdlab.numeric.times.engine import ROUNDING
from qbdlab.symbolic.aliases import Floats

_WINDOW = 4.5  # standard deviations each way: fewer magnify rounding, more need a higher degree
_WIDEST_SHARE = 0.6  # of the centre: earlier ticks are dominated by modes that have since decayed
_HIGHEST_DEGREE = 28  # higher ones magnify the rounding more than they gain
_LOOK_AHEAD = 4  # the error of a fit is judged by the fits of this many higher degrees
LEAST_CENTRE = 16  # ticks, for a window that holds a few degrees beyond the look-ahead


def half_window(centre: int) -> int:
    return int(min(_WINDOW * math.sqrt(centre), _WIDEST_SHARE * centre))


def _unsmoothed_chebyshev(ticks: float, centre: int, half: int, degree: int) -> Floats:
    """What each T_d((k - centre) / half) becomes, at the time of `ticks` expected ticks.

    Formally k is minus a Poisson count of mean -ticks, whose cumulants are known.
    """
    cumulants = [0, (ticks - centre) / half]
    cumulants += [-ticks / (-half) ** power for power in range(2, degree + 1)]
    moments = [1.0]
    for n in range(1, degree + 1):
        terms = (math.comb(n - 1, j - 1) * cumulants[j] * moments[n - j] for j in range(1, n + 1))
        moments.append(sum(terms))
    found, times_powers, before = [1.0], np.array(moments[1:]), np.array(moments)
    for _ in range(degree):  # T_(d+1) = 2 u T_d - T_(d-1), for each T_d u^j
        found.append(times_powers[0])
        before, times_powers = times_powers, 2 * times_powers[1:] - before[: len(times_powers) - 1]
    return np.array(found)


def fitted(window: Floats, centre: int, ticks: float) -> tuple[float, float]:
    """f(t) from q_k in the window around `centre`, and its estimated error. `ticks` is θ t."""
    half = len(window) // 2
    ratio, offsets = window[half + 1] / window[half], np.arange(-half, half + 1)
    flat = window / window[half] / ratio**offsets - 1
    degree = min(_HIGHEST_DEGREE, half)
    basis, triangle = np.linalg.qr(chebyshev.chebvander(offsets / half, degree))
    gains = np.linalg.solve(triangle.T, _unsmoothed_chebyshev(ticks / ratio, centre, half, degree))
    coefficients = flat @ basis
    # For the fit of each degree: its value, its residual, and the gain from residual to value.
    values = 1 + np.cumsum(coefficients * gains)
    misfits = abs(np.cumsum(basis * coefficients, axis=1) - flat[:, None]).max(axis=0) + ROUNDING
    magnifications = abs(np.cumsum(basis * gains, axis=1)).sum(axis=0)
    errors = [
        abs(values[d : d + _LOOK_AHEAD + 1] - values[d]).max() + misfits[d] * magnifications[d + 2]
        for d in range(degree - _LOOK_AHEAD + 1)
    ]
    best = int(np.argmin(errors))
    scale = np.exp(np.log(window[half]) - centre * np.log(ratio) - ticks * (1 - ratio) / ratio)
    return float(scale * values[best]), float(errors[best] / abs(values[best]))
