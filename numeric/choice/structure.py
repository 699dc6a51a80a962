"""The classification of a chain's states: which are reached, and which of those recur.

It needs only to know which rates are 0, so it comes before `slack` has set the load.
"""

from contextlib import nullcontext, suppress
from typing import NamedTuple

from qbdlab.numeric.arithmetic.base import Arithmetic, Balls, OutOfReach
from qbdlab.numeric.arithmetic.blas_threads import ONE_BLAS_THREAD
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.methods.level_dependent.tail import settled
from qbdlab.numeric.methods.mean_drift import probing_load
from qbdlab.numeric.methods.rates import Rates, checked_rates
from qbdlab.symbolic import AccuracyError
from qbdlab.symbolic.aliases import Mask
from qbdlab.symbolic.chain import Chain
from qbdlab.symbolic.compiling.reach import Reach, evident_reach, reach_of

_PROBING_BITS = (256, 4096)  # to see which rates are 0, where floats cannot
_UNTHREADED_ORDER = 40  # BLAS never gives threads to so small a product


class Structure(NamedTuple):
    chain: Chain  # laid out past every root and pole of its rates
    floats: Rates | None  # its rates, if floats hold them; with `slack`, at an arbitrary load
    extended: Chain  # laid out further, up to where only lasting phases are met
    reach: Reach  # of `extended`


def classify(chain: Chain, balls: Balls) -> Structure:
    chain = extended = settled(chain)
    try:
        floats = _probed(chain, FLOAT64)
    except (OutOfReach, FloatingPointError):
        floats = None
    with ONE_BLAS_THREAD if chain.layout.order > _UNTHREADED_ORDER else nullcontext():
        reach = evident_reach(chain.layout)
        reach = reach or reach_of(chain.layout, live_moves(chain, balls, floats))
        if reach.top > chain.layout.repeating_level:
            extended = chain.extended(reach.top)
            reach = reach_of(extended.layout, live_moves(extended, balls))
    return Structure(chain, floats, extended, reach)


def live_moves(chain: Chain, balls: Balls, floats: Rates | None = None) -> Mask:
    """For each move, whether its rate is other than 0."""
    if floats is not None:
        return floats.nonzero
    for bits in _PROBING_BITS:
        with suppress(OutOfReach):
            return _probed(chain, balls.matrices(bits)).nonzero
    raise AccuracyError("a condition in a rate compares two numbers that cannot be told apart.")


def _probed(chain: Chain, arithmetic: Arithmetic) -> Rates:
    """The rates at the given load, or where `slack` is to set it, at some load."""
    if chain.slack is None:
        return checked_rates(chain, arithmetic)
    with arithmetic.balls.working(arithmetic.bits):
        return Rates(chain, arithmetic, probing_load(chain))
