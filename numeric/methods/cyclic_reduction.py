"""A0 G by cyclic reduction, with a remainder that is bounded at any load.

After k steps the chain is watched on every 2^k-th level, where it has the blocks `up`, `local` and
`down`, and

    A0 G = returns + up G^(2^k).

Every passage down ends with a move of `down`, and G is stochastic. So each row of G^(2^k) is a
mixture of the normalised rows of `down`, and each entry lies between the least and the greatest of
its column there. In light traffic `up` vanishes; in heavy traffic those rows become equal. Both
happen quadratically, so the number of steps does not grow as rho nears 1.
"""

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, Matrix, OutOfReach
from qbdlab.numeric.methods.occupation import occupation_times

_SURE_STEPS = 4  # hardly any chain needs fewer, and the test is not free


def return_rates(arithmetic: Arithmetic, up: Matrix, local: Matrix, down: Matrix) -> Matrix:
    """A0 G: the rates of leaving a level upwards, by the phase of the first return to it."""
    times, row_sums = arithmetic.times, arithmetic.row_sums
    rising, falling = row_sums(up), row_sums(down)
    can_fall = arithmetic.nonzero(falling)[:, 0]
    rows = slice(None) if can_fall.all() else np.flatnonzero(can_fall)
    returns = None
    for step in range(arithmetic.iterations):
        stay = occupation_times(arithmetic, local, rising + falling)
        fall = times(stay, down)
        back, next_down = times(up, fall), times(down, fall)
        before, returns = returns, back if returns is None else returns + back
        rising, falling = times(up, times(stay, rising)), row_sums(next_down)
        if step >= _SURE_STEPS:
            found = _completed(arithmetic, returns, before, rising, next_down[rows], falling[rows])
            if found is not None:
                return found
        rise = times(stay, up)
        up, local, down = times(up, rise), local + back + times(down, rise), next_down
    raise OutOfReach("cyclic reduction needs more steps than this precision allows")


def _completed(
    arithmetic: Arithmetic,
    returns: Matrix,
    before: Matrix,
    rising: Matrix,
    down: Matrix,
    falling: Matrix,
) -> Matrix | None:
    """returns + up G^(2^k), once the uncertainty is negligible beside every single entry."""
    # The last row alone, held against the first, spares the full test in most steps.
    first, last = down[:1] / falling[:1], down[-1:] / falling[-1:]
    sample = returns[-1:]
    settled = arithmetic.negligible(rising[-1:] * (first - last), sample + rising[-1:] * last)
    if not (settled | ~arithmetic.nonzero(sample)).all():
        return None
    landing, spread = arithmetic.hull(down / falling)
    completed = returns + arithmetic.times(rising, landing)
    settled, present = (
        arithmetic.negligible(arithmetic.times(rising, spread), completed),
        arithmetic.nonzero(returns),
    )
    # A pattern of zeros that one step leaves unchanged is final.
    if not present.all() and (present == arithmetic.nonzero(before)).all():
        settled, completed = settled | ~present, completed * arithmetic.matrix(present)
    return completed if settled.all() else None
