"""A model's measures from its law. Each is settled by itself, so none takes the others with it."""

import math
from typing import NamedTuple

from qbdlab.numeric.arithmetic.base import Ball, Balls, OutOfReach
from qbdlab.numeric.choice.planner import Planner, Search
from qbdlab.numeric.choice.routes import Route
from qbdlab.numeric.choice.target import Needs
from qbdlab.numeric.methods.law import Law
from qbdlab.symbolic import DeclarationError

# No precision shows that a value is exactly 0. So many nominal seconds are spent on one that looks
# like 0: on the first attempt beyond floats, and on each further one.
_FIRST_PATIENCE = 30
_PATIENCE = 2
_UNSETTLED = "it divides by, or compares, values that cannot be told from 0 or from each other"


class Measures(NamedTuple):
    enclosures: dict[str, Ball]  # accurate, or holding 0, or the whole line where undefined
    undefined: dict[str, str]  # with the reason
    law: Law  # the last that made a measure accurate


def holds_zero(ball: Ball) -> bool:
    return not (ball > 0 or ball < 0)


def _anything(balls: Balls) -> Ball:
    return balls.union(balls.number(-math.inf), balls.number(math.inf))


def measures_of(planner: Planner) -> Measures:
    measures, balls = planner.chain.measures, planner.balls
    enclosures: dict[str, Ball] = {}
    undefined: dict[str, str] = {}

    def evaluated(law: Law) -> list[Ball]:
        rewards = law.rewards({k for each in measures.values() for k in each.rewards})
        values = law.rates.values | {f"#{k}": ball for k, ball in rewards.items()}
        found = []
        for name, measure in measures.items():
            try:
                value = law.rates.call(measure.function, values, f"the measure {name!r}")
                found.append(balls.number(value))
            except (DeclarationError, OutOfReach) as error:
                found.append(_anything(balls))
                if isinstance(error, DeclarationError):
                    undefined[name] = str(error)
        return found

    search, pending = Search(planner, evaluated, Needs()), list(measures)
    best: Law | None = None
    patience = _FIRST_PATIENCE

    def only_zeros_are_left() -> bool:
        return best is not None and all(
            k in enclosures and holds_zero(enclosures[k]) for k in pending
        )

    def is_worth_trying(route: Route) -> bool:
        if not only_zeros_are_left():
            return True
        return not route.arithmetic.is_float and route.cost.seconds < patience

    search.is_worth_trying = is_worth_trying
    for found, law in search:
        latest = dict(zip(measures, found, strict=True))
        enclosures |= {name: latest[name] for name in pending}
        accurate = [k for k in pending if balls.accuracy(latest[k]) >= planner.target.bits]
        pending = [name for name in pending if name not in accurate and name not in undefined]
        if accurate or best is None:
            best = law
        if not pending:
            break
        # A law that cannot even sum to 1 says nothing of a measure that looks like 0.
        with planner.working(law.arithmetic):
            if balls.accuracy(law.moment(0)) < planner.target.bits:
                enclosures = {k: ball for k, ball in enclosures.items() if k not in pending}
        if not law.arithmetic.is_float:
            patience = _PATIENCE
    if best is None or not only_zeros_are_left():
        raise search.failure("a measure")
    for name in pending:
        if any(not end[1] and end[2] for end in balls.ends(enclosures[name])):  # an infinite end
            undefined[name] = f"the measure {name!r} is undefined: {_UNSETTLED}."
    return Measures({name: enclosures[name] for name in measures}, undefined, best)
