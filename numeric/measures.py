"""A model's measures from its stationary distribution.

Each is settled separately, so one that is undefined or cancels to 0 does not fail the others.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from qbdlab.numeric.arithmetic.base import Ball, OutOfReach
from qbdlab.numeric.choice.convergence import Convergence
from qbdlab.numeric.choice.planner import Planner, RouteSearch
from qbdlab.numeric.choice.routes import Route
from qbdlab.numeric.methods.distribution import Distribution
from qbdlab.symbolic import DeclarationError
from qbdlab.symbolic.compiling.compiled_model import Measure

# No precision shows that a difference is exactly 0. While only such measures are left, a route is
# tried only if it costs under this many nominal seconds: the first one in balls, and later ones.
_FIRST_PATIENCE = 30
_PATIENCE = 2
_UNSETTLED = "it divides by, or compares, values that cannot be told from 0 or from each other"


class Measures(NamedTuple):
    enclosures: dict[str, Ball]  # accurate, or holding 0, or the whole line where undefined
    undefined: dict[str, str]  # with the reason
    distribution: Distribution  # the last that made a measure accurate


class Differentiation(NamedTuple):
    """For measures that hold derivatives. See derivatives/measures.py."""

    extra_bits: int
    found: Callable[[Distribution, Measure, Mapping[int, Ball]], tuple[dict[str, Ball], bool]]


def holds_zero(ball: Ball) -> bool:
    return not (ball > 0 or ball < 0)


class _Settling:
    """The measures as they stand, while more accurate distributions come in."""

    def __init__(
        self, planner: Planner, measures: Mapping[str, Measure], slopes: Differentiation | None
    ) -> None:
        self._measures, self._slopes, self._balls = measures, slopes, planner.balls
        self._bits, self._patience = planner.target.bits, _FIRST_PATIENCE
        self._rough: set[int] = set()  # the rewards that are not yet accurate enough
        self.pending = list(self._measures)
        self.cancelling: set[str] = set()  # they look like 0, though all their parts are accurate
        self.enclosures: dict[str, Ball] = {}
        self.undefined: dict[str, str] = {}
        self.distribution: Distribution | None = None
        convergence = Convergence(planner)
        for name, measure in self._measures.items():
            for fault in filter(None, map(convergence.faults.get, measure.rewards)):
                self.undefined[name] = f"the measure {name!r} has no value. {fault}"
        self.needs = convergence.needs(self._wanted())

    def _wanted(self) -> set[int]:
        names = (name for name in self.pending if name not in self.undefined)
        return {k for name in names for k in self._measures[name].rewards}

    def evaluated(self, distribution: Distribution) -> list[Ball]:
        """The pending measures."""
        balls, wanted = self._balls, self._wanted()
        rewards, self._rough = dict.fromkeys(wanted, balls.number(0)), set()
        for reward, part in distribution.earnings(wanted):
            rewards[reward] += part
            if not balls.has_bits(part, self._bits):
                self._rough.add(reward)
        values = distribution.rates.values | {f"#{k}": ball for k, ball in rewards.items()}
        found = []
        for name, measure in self._measures.items():
            value = None
            values |= self._derivatives(distribution, name, rewards)
            try:
                if name in self.pending and name not in self.undefined:
                    value = distribution.rates.call(
                        measure.function, values, f"the measure {name!r}"
                    )
            except DeclarationError as error:
                self.undefined[name] = str(error)
            except OutOfReach:
                pass
            found.append(self._anything() if value is None else balls.number(value))
        return found

    def _derivatives(
        self, distribution: Distribution, name: str, rewards: Mapping[int, Ball]
    ) -> dict[str, Ball]:
        if self._slopes is None or name not in self.pending or name in self.undefined:
            return {}
        try:
            found, is_fine = self._slopes.found(distribution, self._measures[name], rewards)
        except DeclarationError as error:
            self.undefined[name] = str(error)
            return {}
        self._rough.update(() if is_fine else self._measures[name].rewards)
        return found

    def _anything(self) -> Ball:
        return self._balls.union(self._balls.number(-math.inf), self._balls.number(math.inf))

    def take(self, found: dict[str, Ball], distribution: Distribution) -> None:
        for name in list(self.pending):
            ball = found[name]
            if name in self.undefined or self._balls.has_bits(ball, self._bits):
                self.pending.remove(name)
                self.enclosures[name], self.distribution = ball, distribution
            elif not holds_zero(ball):
                self.cancelling.discard(name)
            elif self._rough.isdisjoint(self._measures[name].rewards):
                self.cancelling.add(name)
                self.enclosures[name], self.distribution = ball, self.distribution or distribution
        if self.only_zeros_are_left and not distribution.arithmetic.is_float:
            self._patience = _PATIENCE

    @property
    def only_zeros_are_left(self) -> bool:
        return self.cancelling.issuperset(self.pending)

    def is_worth_trying(self, route: Route) -> bool:
        if self.distribution is None or not self.only_zeros_are_left:
            return True
        return not route.arithmetic.is_float and route.cost.seconds < self._patience


def measures_of(
    planner: Planner, measures: Mapping[str, Measure], slopes: Differentiation | None = None
) -> Measures:
    state = _Settling(planner, measures, slopes)
    names, needs = list(measures), state.needs
    if slopes is not None:
        needs = needs._replace(extra_bits=slopes.extra_bits, dense=True)
    search = RouteSearch(planner, state.evaluated, needs, state.is_worth_trying)
    for found, distribution in search:
        state.take(dict(zip(names, found, strict=True)), distribution)
        if not state.pending:
            state.distribution = state.distribution or distribution
            break
    if state.distribution is None or not state.only_zeros_are_left:
        raise search.failure("a measure" if slopes is None else "a derivative")
    for name in state.pending:
        if not abs(state.enclosures[name]) < planner.balls.number(math.inf):
            state.undefined[name] = f"the measure {name!r} is undefined: {_UNSETTLED}."
    return Measures(
        {name: state.enclosures[name] for name in names}, state.undefined, state.distribution
    )
