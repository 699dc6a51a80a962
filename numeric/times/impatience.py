"""Impatience that is declared as a departure. Taken for service, it would give wrong times."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import count, takewhile
from typing import NamedTuple

from qbdlab.symbolic import ParameterError
from qbdlab.symbolic.aliases import State

_LONG_RISE = 5  # places in line. A rate that stops rising sooner is a server with a few speeds


class Departing(NamedTuple):
    """One transition's rate in one state."""

    phase: State
    serving: int
    waiting: int
    rate: float


def require_patience(name: str, rates: Iterable[Departing]) -> None:
    """`rates` are those of the departure `name`, in every state that occurs."""
    rates = list(rates)
    by_phase: dict[tuple[State, int], dict[int, float]] = defaultdict(dict)
    for each in rates:
        by_phase[each.phase, each.serving][each.waiting] = each.rate
    most = max(each.waiting for each in rates)
    if any(_rises_with_each(by_waiting, most) for by_waiting in by_phase.values()):
        raise ParameterError(
            f"the rate of {name!r} grows by the same amount with each customer who waits, so it is "
            "taken for impatience: the chain cannot tell that from a server whom later arrivals "
            "speed up. Customers who leave without service are not supported."
        )
    firing = [each for each in rates if each.rate]
    counts = {each.waiting for each in firing}
    if len(counts) > 1 and 0 not in counts:
        first, *others = (each.rate / each.waiting for each in firing)
        if all(math.isclose(first, other) for other in others):
            raise ParameterError(
                f"the rate of {name!r} is proportional to the number waiting, so it is taken for "
                "impatience. Customers who leave without service are not supported."
            )


def _rises_with_each(rate: Mapping[int, float], most: int) -> bool:
    """Whether the rate is linear in the number waiting, for long or up to the `most` who can."""
    if not {0, 1} <= rate.keys() or rate[1] < rate[0] or math.isclose(rate[1], rate[0]):
        return False

    def is_on_the_line(waiting: int) -> bool:
        return math.isclose(rate.get(waiting, 0), rate[0] + waiting * (rate[1] - rate[0]))

    return max(takewhile(is_on_the_line, count(1)), default=0) >= min(most, _LONG_RISE)
