"""One chain and one target, with what every method may need to know about them."""

import math
from contextlib import nullcontext, suppress
from functools import cached_property

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, OutOfReach, Value
from qbdlab.numeric.arithmetic.blas_threads import ONE_BLAS_THREAD
from qbdlab.numeric.arithmetic.digits import as_fraction, as_mpf
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.arithmetic.scaled import SCALED
from qbdlab.numeric.choice.target import Target
from qbdlab.numeric.methods.level_dependent.foster import lyapunov_if_stable
from qbdlab.numeric.methods.level_dependent.tail import Tail, settled
from qbdlab.numeric.methods.level_dependent.truncation_search import TruncationSearch
from qbdlab.numeric.methods.levels import Levels
from qbdlab.numeric.methods.mean_drift import DriftTest, MeanDrift, probing_load, roundings_in
from qbdlab.numeric.methods.rates import Rates
from qbdlab.numeric.methods.tail_bound import TailBound
from qbdlab.symbolic import AccuracyError, DeclarationError, UnstableError
from qbdlab.symbolic.aliases import Mask
from qbdlab.symbolic.chain import Chain
from qbdlab.symbolic.compiling.reach import Reach, every_phase_class, evident_reach, reach_of

_DRIFT_GUARD = 32  # bits by which the drift is more accurate than the target
_BALL_GUARD = 32  # and less so than the balls that use it
_PROBING_BITS = (256, 4096)  # to see which rates are 0, where floats cannot
_UNTHREADED_ORDER = 40  # BLAS never gives threads to so small a product
_STEEPEST_GUESS = 4  # bits a level
_SLACK_PER_DECAY = 8  # M/M/1 falls by 1.44 slack bits a level, and few queues by this many


def no_meaning(what: str) -> DeclarationError:
    return DeclarationError(
        f"{what} has no meaning for this model: its rates depend on the level, so no block repeats."
    )


class Problem:
    """Everything here is found when it is first asked for, and once."""

    def __init__(self, chain: Chain, target: Target) -> None:
        self.chain = settled(chain) if chain.is_level_dependent else chain
        self.target, self.balls = target, target.balls
        self._drift: tuple[int, MeanDrift] | None = None
        self._rates: dict[tuple[Chain, Arithmetic], Rates] = {}
        self.known_decay: float | None = None

    def _probed(self, chain: Chain, arithmetic: Arithmetic) -> Rates:
        """The rates at the given load, or where `slack` is to set it, at some load."""
        if chain.slack is None:
            return self.rates(arithmetic, chain)
        with arithmetic.balls.working(arithmetic.bits):
            return Rates(chain, arithmetic, probing_load(chain))

    @cached_property
    def _probed_floats(self) -> Rates | None:
        try:
            return self._probed(self.chain, FLOAT64)
        except (OutOfReach, FloatingPointError):
            return None

    def _live(self, chain: Chain) -> Mask:
        if chain is self.chain and self._probed_floats is not None:
            return self._probed_floats.nonzero
        for bits in _PROBING_BITS:
            with suppress(OutOfReach):
                return self._probed(chain, self.balls.matrices(bits)).nonzero
        raise AccuracyError("a condition in a rate compares two numbers that cannot be told apart.")

    @cached_property
    def _extended(self) -> tuple[Chain, Reach]:
        """The chain, laid out up to where only lasting phases are met, and what it reaches."""
        chain = self.chain
        with ONE_BLAS_THREAD if chain.layout.order > _UNTHREADED_ORDER else nullcontext():
            reach = evident_reach(chain.layout) or reach_of(chain.layout, self._live(chain))
            if reach.top > chain.layout.repeating_level:
                chain = chain.extended(reach.top)
                reach = reach_of(chain.layout, self._live(chain))
        return chain, reach

    @cached_property
    def reach(self) -> Reach:
        """Refuses a chain that may end up in more than one class, or else is unstable."""
        reach = self._extended[1]
        if reach.state_classes is not None:
            self.require_stable()
            _ = reach.recurrent
        return reach

    def require_stable(self) -> None:
        _ = self.truncations if self.chain.is_level_dependent else self.rough_drift()

    @cached_property
    def truncations(self) -> TruncationSearch:
        """For rates that depend on the level. Refuses a chain that is not shown to be stable."""
        chain, reach = self._extended
        with self.balls.working(_PROBING_BITS[0]):
            tail = Tail(self.rates(self.balls.matrices(_PROBING_BITS[0]), chain), reach.lasting)
        return TruncationSearch(lyapunov_if_stable(tail))

    @cached_property
    def drift_test(self) -> DriftTest:
        """For the phases that the chain meets at ever higher levels."""
        if self.chain.is_level_dependent:
            raise no_meaning("the drift test")
        return DriftTest(self.chain, self.balls, self._extended[1].phase_classes)

    def drift(self, bits: int = 0) -> MeanDrift:
        """The drift test, which refuses an unstable model."""
        bits = max(bits, math.ceil(self.target.bits) + _DRIFT_GUARD)
        if self._drift is None or self._drift[0] < bits:
            self._drift = bits, self.drift_test.in_balls(bits)
        return self._drift[1]

    @cached_property
    def _float_drift(self) -> MeanDrift | None:
        test = self.drift_test
        if not (self.target.suits_floats and test.classes) or self._probed_floats is None:
            return None
        with ONE_BLAS_THREAD, np.errstate(all="ignore"):
            return test.in_floats(self._probed_floats)

    def rough_drift(self) -> MeanDrift:
        """The drift test to the digits asked for and no more, which floats can often do."""
        return self._float_drift or self.drift()

    def drift_for(self, arithmetic: Arithmetic) -> MeanDrift:
        if arithmetic in (FLOAT64, SCALED):
            return self.rough_drift()
        return self.drift(0 if arithmetic.is_float else arithmetic.bits - _BALL_GUARD)

    def decay(self, least: float) -> float | None:
        """The bits by which the tail is proved to fall with each level, if that is `least` or more.

        With signed rates nothing is proved, and it is a guess from rho.
        """
        chain = self.chain
        if chain.caveat:
            return max(min(-self.balls.log2(self.drift().rho), _STEEPEST_GUESS), least)
        # Judging so small a slack by the drift would only delay the dense method, or a refusal.
        is_heavy = chain.slack is not None and chain.slack < least / _SLACK_PER_DECAY
        if self.known_decay is None and not is_heavy:
            with (
                suppress(OutOfReach, FloatingPointError),
                ONE_BLAS_THREAD,
                np.errstate(all="ignore"),
            ):
                self.known_decay = TailBound(self.rates(FLOAT64)).decay(least)
        return self.known_decay if (self.known_decay or 0) >= least else None

    def rises_at_high_levels(self) -> bool:
        """Whether A0 is other than 0."""
        layout = self.chain.layout
        if len(self.reach.lasting):
            return True
        return bool(self._live(self.chain)[layout.block(layout.repeating_level, 1)].any())

    def require_stable_everywhere(self, what: str) -> None:
        """R and G are about all the declared phases, also those that are never reached."""
        chain = self.chain
        if len(self.reach.lasting) == chain.layout.order:
            return
        if chain.layout.last_level is not None:
            raise DeclarationError(f"{what} has no meaning for this model: the queue is finite.")
        classes = every_phase_class(chain.layout, self._live(chain))
        try:
            if chain.slack is None:
                DriftTest(chain, self.balls, classes).in_balls(_DRIFT_GUARD)
                return
            cause = "slack speaks only of the others."
        except UnstableError as error:
            cause = f"they are {error}"
        raise DeclarationError(
            f"{what} is given for all the phases, but the chain never reaches some of them at high "
            f"levels, and {cause} Leave those out with `where`."
        )

    def rates(self, arithmetic: Arithmetic, chain: Chain | None = None) -> Rates:
        """The chain's rates, with the load found from `slack` where that is given."""
        chain = chain or self.chain
        if arithmetic is SCALED:
            return self.rates(FLOAT64, chain).held_in(arithmetic)
        if (chain, arithmetic) not in self._rates:
            balls, roundings = arithmetic.balls, 0.0
            load: Value | None = None
            if chain.slack is not None:
                load = found = self.drift_for(arithmetic).load
                if chain.load_assumptions and found is not None:
                    chain.require_assumed(*(as_fraction(as_mpf(k)) for k in self.balls.ends(found)))
                if arithmetic.is_float and found is not None:
                    load = balls.from_raw(self.balls.middle(found))
                    roundings = roundings_in(self.balls, found)
            is_probed = load is not None and arithmetic is FLOAT64 and chain is self.chain
            with balls.working(arithmetic.bits):
                rates = Rates(chain, arithmetic, load, self._probed_floats if is_probed else None)
                rates.require_substochastic()
            rates.load_roundings = roundings
            self._rates[chain, arithmetic] = rates
        return self._rates[chain, arithmetic]

    def levels(self, arithmetic: Arithmetic, held_in: Arithmetic | None = None) -> Levels:
        """The recurrent states up to the repeating level, and their rates."""
        rates = self.rates(arithmetic, self._extended[0])
        return Levels(rates.held_in(held_in or arithmetic), self.reach.recurrent)
