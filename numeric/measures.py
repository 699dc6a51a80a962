"""A model's measures from its law. Each is settled by itself, so none takes the others with it."""

import math
from typing import NamedTuple

from qbdlab.numeric.arithmetic.base import Ball, OutOfReach
from qbdlab.numeric.choice.planner import Planner, Search
from qbdlab.numeric.choice.routes import Route
from qbdlab.numeric.choice.target import Needs
from qbdlab.numeric.methods.law import Law
from qbdlab.symbolic import DeclarationError

# No precision shows that a difference is exactly 0. So many nominal seconds are spent on one that
# looks like it: on the first attempt beyond floats, and on each further one.
_FIRST_PATIENCE = 30
_PATIENCE = 2
_UNSETTLED = "it divides by, or compares, values that cannot be told from 0 or from each other"


class Measures(NamedTuple):
    enclosures: dict[str, Ball]  # accurate, or holding 0, or the whole line where undefined
    undefined: dict[str, str]  # with the reason
    law: Law  # the last that made a measure accurate


def holds_zero(ball: Ball) -> bool:
    return not (ball > 0 or ball < 0)


class _Settling:
    """The measures as they stand, while ever better laws come in."""

    def __init__(self, planner: Planner) -> None:
        self._measures, self._balls = planner.chain.measures, planner.balls
        self._bits, self._patience = planner.target.bits, _FIRST_PATIENCE
        self._rough: set[int] = set()  # the rewards that the latest law has too coarsely
        self.pending = list(self._measures)
        self.cancelling: set[str] = set()  # they look like 0, though all their parts are accurate
        self.enclosures: dict[str, Ball] = {}
        self.undefined: dict[str, str] = {}
        self.law: Law | None = None

    def evaluated(self, law: Law) -> list[Ball]:
        """The pending measures."""
        balls = self._balls
        wanted = {k for name in self.pending for k in self._measures[name].rewards}
        rewards, self._rough = dict.fromkeys(wanted, balls.number(0)), set()
        for reward, part in law.earnings(wanted):
            rewards[reward] += part
            if not balls.has_bits(part, self._bits):
                self._rough.add(reward)
        values = law.rates.values | {f"#{k}": ball for k, ball in rewards.items()}
        found = []
        for name, measure in self._measures.items():
            value = None
            try:
                if name in self.pending:
                    value = law.rates.call(measure.function, values, f"the measure {name!r}")
            except DeclarationError as error:
                self.undefined[name] = str(error)
            except OutOfReach:
                pass
            found.append(self._anything() if value is None else balls.number(value))
        return found

    def _anything(self) -> Ball:
        return self._balls.union(self._balls.number(-math.inf), self._balls.number(math.inf))

    def take(self, found: dict[str, Ball], law: Law) -> None:
        for name in list(self.pending):
            ball = found[name]
            if name in self.undefined or self._balls.has_bits(ball, self._bits):
                self.pending.remove(name)
                self.enclosures[name], self.law = ball, law
            elif not holds_zero(ball):
                self.cancelling.discard(name)
            elif self._rough.isdisjoint(self._measures[name].rewards):
                self.cancelling.add(name)
                self.enclosures[name], self.law = ball, self.law or law
        if self.only_zeros_are_left and not law.arithmetic.is_float:
            self._patience = _PATIENCE

    @property
    def only_zeros_are_left(self) -> bool:
        return self.cancelling.issuperset(self.pending)

    def is_worth_trying(self, route: Route) -> bool:
        if self.law is None or not self.only_zeros_are_left:
            return True
        return not route.arithmetic.is_float and route.cost.seconds < self._patience


def measures_of(planner: Planner) -> Measures:
    names, state = list(planner.chain.measures), _Settling(planner)
    search = Search(planner, state.evaluated, Needs(), state.is_worth_trying)
    for found, law in search:
        state.take(dict(zip(names, found, strict=True)), law)
        if not state.pending:
            state.law = state.law or law
            break
    if state.law is None or not state.only_zeros_are_left:
        raise search.failure("a measure")
    for name in state.pending:
        if not abs(state.enclosures[name]) < planner.balls.number(math.inf):
            state.undefined[name] = f"the measure {name!r} is undefined: {_UNSETTLED}."
    return Measures({name: state.enclosures[name] for name in names}, state.undefined, state.law)
