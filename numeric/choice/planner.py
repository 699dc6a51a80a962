"""The choice of method and precision: the cheapest route whose answer is accurate enough.

Every answer comes as balls. With ball matrices their radii are proved; with floats they are an
allowance for rounding; for a cut queue the difference from a shorter cut is added. An answer that
is too wide, or a route that cannot vouch for itself, passes the question to the next route.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qbdlab.numeric.arithmetic.base import Arithmetic, OutOfReach
from qbdlab.numeric.arithmetic.blas_threads import ONE_BLAS_THREAD
from qbdlab.numeric.arithmetic.float64 import FLOAT64, WIDE
from qbdlab.numeric.choice.target import Needs, Target
from qbdlab.numeric.methods.cut_queue import CutQueue
from qbdlab.numeric.methods.law import Law
from qbdlab.numeric.methods.matrix_geometric import MatrixGeometric
from qbdlab.numeric.methods.rates import Rates
from qbdlab.numeric.methods.stability import Drift, drift_test
from qbdlab.symbolic import QBD, AccuracyError, ParameterError, limits
from qbdlab.symbolic.chain import Chain
from qbdlab.symbolic.model import chain_of

__all__ = ["Ladder", "Needs", "Planner", "Target", "rates_of"]

_SMALL_ORDER = 120  # up to here the cut queue is never the cheaper method
_FLOAT_STEPS = 3000  # powers of R beyond this need more than float64's precision
_HIGHEST_BITS = 2**16
_LONGEST_CUT = 2000
_TOO_COARSE = "leaves too wide an error (from rounding, or because the value is 0)"


class Route(NamedTuple):
    arithmetic: Arithmetic
    cut: int | None = None


def _longer(cut: int) -> int:
    return cut + cut // 6 + 2


class Planner:
    def __init__(self, chain: Chain, target: Target) -> None:
        if target.certify and chain.caveat:
            raise ParameterError(
                f"certify needs a Markov chain, which {chain.caveat.cause} does not give."
            )
        self.chain, self.target, self.balls = chain, target, target.balls
        self._laws: dict[Route, Law | OutOfReach] = {}
        self._drift: tuple[int, Drift] | None = None

    def drift(self, bits: int = 0) -> Drift:
        """The drift test, which refuses an unstable model."""
        bits = max(bits, math.ceil(self.target.bits) + 32)
        if self._drift is None or self._drift[0] < bits:
            self._drift = bits, drift_test(self.chain, self.balls, bits)
        return self._drift[1]

    def answer(self, question: Callable[[Law], Any], what: str, needs: Needs) -> tuple[Any, Law]:
        """The balls that `question` returns on the first law that makes them accurate."""
        bits, signed = self.target.bits + needs.extra_bits, self.chain.caveat
        reason, limit, opinion = "", "", None
        for series in self._series(needs):
            # With negative rates no error analysis holds, so two different methods must agree.
            earlier = opinion if signed else None
            for route in series:
                if refusal := self._refusal(route):
                    limit = limit or refusal
                    break
                try:
                    with (
                        self.balls.working(route.arithmetic.bits),
                        np.errstate(all="ignore"),
                        ONE_BLAS_THREAD,
                    ):
                        law = self._law(route)
                        opinion = found = np.asarray(question(law), dtype=object)
                        if not self._accurate(found, bits):
                            raise OutOfReach(f"{route.arithmetic.name} {_TOO_COARSE}")
                        if route.cut is None and not signed:
                            return found, law
                        if earlier is not None:
                            found = np.frompyfunc(self._covering, 2, 1)(found, earlier)
                            if self._accurate(np.asarray(found, dtype=object), bits):
                                return found, law
                except (OutOfReach, FloatingPointError) as failure:
                    reason = str(failure)
                    break
                earlier = earlier if signed else opinion
        raise AccuracyError(
            f"{what} cannot be had to {self.target.digits} digits: "
            f"{', and '.join(filter(None, (reason, limit))) or 'the precision is past the limit'}. "
            "Try a smaller model, a lighter load or fewer digits."
        )

    def geometric_floats(self) -> tuple[list[Any], Any, Any]:
        """x_0..x_M, R and the sum of x_n over n >= M, in floats; x_(n+1) = x_n R from M >= K on."""
        _, law = self.answer(lambda law: [law.moment(0)], "the law", Needs(dense=True))
        assert isinstance(law, MatrixGeometric)
        with self.balls.working(law.arithmetic.bits), np.errstate(all="ignore"):
            return law.as_floats()

    @cached_property
    def _load(self) -> float:
        """log2 of rho, or of the highest load of any one phase if that is light and so will do."""
        if self.chain.slack is None and self.target.suits_floats:
            with suppress(OutOfReach, FloatingPointError), self.balls.working(FLOAT64.bits):
                rates, layout = Rates(self.chain, FLOAT64), self.chain.layout
                up, down = (
                    FLOAT64.accumulate(rates.moves[moves], layout.rows[moves], layout.order)
                    for moves in (layout.block(layout.repeating_level, k) for k in (1, -1))
                )
                if (3 * up < down).all():
                    return math.log2(max((up / down).max(), 1e-3))
        return self.balls.log2(self.drift().rho)

    def _accurate(self, balls: Any, bits: float) -> bool:
        return all(self.balls.accuracy(ball) >= bits for ball in balls.flat)

    def _covering(self, ball: Any, other: Any) -> Any:
        difference = self.balls.from_raw(self.balls.middle(ball - other))
        return self.balls.widened(ball, difference)

    def _drift_for(self, arithmetic: Arithmetic) -> Drift:
        return self.drift(0 if arithmetic.is_float else arithmetic.bits - 32)

    def rates(self, arithmetic: Arithmetic) -> Rates:
        """The model's rates, with the load found from `slack` where that is given."""
        load = None if self.chain.slack is None else self._drift_for(arithmetic).load
        with self.balls.working(arithmetic.bits):
            return Rates(self.chain, arithmetic, load)

    def _law(self, route: Route) -> Law:
        if route not in self._laws:
            arithmetic = route.arithmetic
            try:
                rates = self.rates(arithmetic)
                if route.cut is None:
                    self._laws[route] = MatrixGeometric(rates, lambda: self._drift_for(arithmetic))
                else:
                    self._laws[route] = CutQueue(rates, route.cut)
            except OutOfReach as failure:
                self._laws[route] = OutOfReach(str(failure))  # without the frames it would keep
        law = self._laws[route]
        if isinstance(law, OutOfReach):
            raise OutOfReach(str(law))
        return law

    def _series(self, needs: Needs) -> Iterator[Iterator[Route]]:
        """The routes in order of cost. Those of one series differ only in the cut."""
        chain, target = self.chain, self.target
        steps = max(needs.reach - chain.layout.repeating_level, 0)
        may_cut = not (needs.dense or target.certify) and (
            chain.layout.order > _SMALL_ORDER or chain.caveat
        )
        if chain.layout.order > _SMALL_ORDER:
            _ = self._load  # an unstable model is refused as that, not for its size
        if target.suits_floats and steps <= _FLOAT_STEPS and not needs.extra_bits:
            dense = [] if steps or needs.wide else [Route(FLOAT64)]
            if chain.caveat:
                yield iter(dense or [Route(WIDE)])
            if may_cut:
                yield self._cuts(FLOAT64, (dense or [Route(WIDE)])[0], needs)
            if not chain.caveat:
                yield from (iter([route]) for route in (*dense, Route(WIDE)))
        if target.backend == "float64":
            return
        self.drift()
        # Each reduction step and each boundary level widens the balls by a few bits.
        bits = 64 * math.ceil((target.bits + 56 + 3 * chain.layout.repeating_level) / 64)
        needed = bits + needs.extra_bits + steps.bit_length() - 8
        highest = min(max(4 * needed, 4096), _HIGHEST_BITS)
        while bits < needed:
            bits *= 2
        if may_cut and not chain.caveat:
            floats = self.balls.matrices(
                math.ceil(target.bits) + needs.extra_bits + 56, proving=False
            )
            yield self._cuts(floats, Route(self.balls.matrices(bits)), needs)
        while bits <= highest:
            yield iter([Route(self.balls.matrices(bits))])
            bits *= 2

    def _cuts(self, arithmetic: Arithmetic, rival: Route, needs: Needs) -> Iterator[Route]:
        """Ever longer cuts, while they are cheaper than the matrix-geometric route."""
        if not self.chain.layout.has_uniform_phases:
            return
        bits_per_level = -max(self._load, -4)
        levels = (self.target.bits + needs.extra_bits + 4) / max(bits_per_level, 1e-9)
        reach = (
            2 ** needs.reach.bit_length() if needs.reach > self.chain.layout.repeating_level else 0
        )
        cut = self.chain.layout.repeating_level + reach + math.ceil(levels)
        budget = math.inf if self.chain.caveat else self._cost(rival)[0]
        if cut > _LONGEST_CUT:
            return
        # One cut alone proves nothing, so the first is tried only if the second is in reach.
        second = Route(arithmetic, _longer(cut))
        if 2 * self._cost(second)[0] > budget or self._refusal(second):
            return
        while cut < _LONGEST_CUT and self._cost(Route(arithmetic, cut))[0] < budget:
            yield Route(arithmetic, cut)
            cut = _longer(cut)

    def _cost(self, route: Route) -> tuple[float, float]:
        """The nominal seconds that a route takes, and the floats' worth of memory that it holds."""
        layout, arithmetic = self.chain.layout, route.arithmetic
        words = (
            1 if arithmetic is FLOAT64 else 3 if arithmetic is WIDE else 8 + arithmetic.bits // 64
        )
        if route.cut is None:
            sizes = np.diff(layout.starts).tolist()
            seconds = 60 * arithmetic.seconds(layout.order) + 4 * sum(
                map(arithmetic.seconds, sizes)
            )
            return seconds, words * (20 * layout.order**2 + 2 * sum(size**2 for size in sizes))
        width = max(int(abs(layout.rows - layout.cols).max()), 1)
        seconds = layout.order * (2 + width**2) * arithmetic.seconds(route.cut + 1)
        return seconds, words * layout.order * (1 + width) * (route.cut + 1) ** 2

    def _refusal(self, route: Route) -> str:
        if (
            route.arithmetic is FLOAT64
            and route.cut is None
            and self.chain.layout.starts[-1] < 2000
        ):
            return ""
        seconds, numbers = self._cost(route)
        subject = f"order {self.chain.layout.order} in {route.arithmetic.name}"
        if seconds > limits.WORK_SECONDS:
            return (
                f"{subject} would take about {seconds:.0f} s, past the limit of "
                f"{limits.WORK_SECONDS}"
            )
        if numbers > limits.STORED_NUMBERS:
            return (
                f"{subject} would need {numbers * 8e-9:.1f} GB, past the limit of "
                f"{limits.STORED_NUMBERS * 8e-9:.0f}"
            )
        return ""


def rates_of(chain: Chain, arithmetic: Arithmetic = FLOAT64) -> Rates:
    """A chain's rates, with the load found from `slack` where that is given."""
    return Planner(chain, Target.of()).rates(arithmetic)


def Ladder(model: QBD, target: Target) -> Planner:  # the old name, until its users have moved
    return Planner(chain_of(model), target)
