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
from qbdlab.numeric.sojourn import sojourn


def return_rates(arithmetic: Arithmetic, up: Matrix, local: Matrix, down: Matrix) -> Matrix:
    """A0 G: the rates of leaving a level upwards, by the phase of the first return to it."""
    row_sums = arithmetic.row_sums
    rising, falling = row_sums(up), row_sums(down)
    scale = arithmetic.log2(rising).max()
    returns = None
    for _ in range(arithmetic.iterations):
        stay = sojourn(arithmetic, local, rising + falling)
        fall = stay @ down
        back, next_down = up @ fall, down @ fall
        before, returns = returns, back if returns is None else returns + back
        rising, falling = up @ (stay @ rising), row_sums(next_down)
        remainder = _remainder(arithmetic, rising, next_down, falling, scale, returns, before)
        if remainder is not None:
            return returns + remainder
        rise = stay @ up
        up, local, down = up @ rise, local + back + down @ rise, next_down
    raise OutOfReach("cyclic reduction needs more steps than this precision allows")


def _remainder(
    arithmetic: Arithmetic,
    rising: Matrix,
    down: Matrix,
    falling: Matrix,
    scale: float,
    returns: Matrix,
    before: Matrix | None,
) -> Matrix | None:
    """up G^(2^k), once its uncertainty is negligible beside every entry of A0 G."""
    if before is None:
        return None
    log2, negligible = arithmetic.log2, -arithmetic.tolerance_bits
    can_fall = np.flatnonzero(log2(falling) > -np.inf)
    if len(can_fall) < down.shape[0]:
        down, falling = down[can_fall], falling[can_fall]
    if not len(can_fall):
        raise OutOfReach("the rates down have left the range")
    weights = log2(rising)
    # A glance at two rows spares the full test in the early steps.
    glance = down[[0, -1]] / falling[[0, -1]]
    if weights.max() + log2(glance[:1] - glance[1:]).max() > scale + negligible:
        return None
    landing, spread = arithmetic.hull(down / falling)
    remainder, sizes = rising @ landing, log2(returns)
    absent = sizes == -np.inf
    # A pattern of zeros that one step leaves unchanged is final.
    if absent.any() and (absent == (log2(before) == -np.inf)).all():
        remainder = remainder * arithmetic.matrix(~absent)
        sizes[absent] = np.inf
    uncertainty = weights + log2(spread)
    floor = np.maximum(sizes, weights + log2(landing))
    return remainder if (uncertainty <= floor + negligible).all() else None
