"""Impatience that is declared as a departure. Taken for service, it would give wrong times."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count, pairwise, takewhile
from typing import NamedTuple, TypeAlias

from qbdlab.symbolic import ParameterError
from qbdlab.symbolic.aliases import State

_LONG_RISE = 5  # places in line. A rate that stops rising sooner is a server with a few speeds

# The states with one phase and one number in service: their rates, by the number waiting.
_Group: TypeAlias = dict[int, Sequence[float]]


class Departing(NamedTuple):
    """The rates of the departure transitions in one state."""

    phase: State
    serving: int
    waiting: int
    rates: Sequence[float]


def require_patience(names: Sequence[str], states: Iterable[Departing]) -> None:
    """`states` are all that occur, and have a rate for each of the departures' `names`."""
    groups: dict[tuple[State, int], _Group] = defaultdict(dict)
    for each in states:
        groups[each.phase, each.serving][each.waiting] = each.rates
    for k, name in enumerate(names):
        own = [{waiting: rates[k] for waiting, rates in each.items()} for each in groups.values()]
        rising = [group for group, rate in zip(groups.values(), own, strict=True) if _rises(rate)]
        most = max(map(max, own))
        if not (rising and all(_only_changes_names(group, most) for group in rising)):
            _require_no_impatience(name, own, most)


def _rises(rate: Mapping[int, float]) -> bool:
    """Whether it is anywhere higher with more customers waiting."""
    ordered = (rate[waiting] for waiting in sorted(rate))
    return any(high > low and not math.isclose(high, low) for low, high in pairwise(ordered))


def _only_changes_names(group: _Group, most: int) -> bool:
    """Whether some transitions just take the service over from others as the queue grows."""
    total = {waiting: sum(rates) for waiting, rates in group.items()}
    if all(math.isclose(rate, max(total.values())) for rate in total.values()):
        return True
    # With one place to wait, a transition that replaces all the others rises by "equal steps" too.
    return most == 1 and not _rises(total) and not any(map(min, group[0], group[1]))


def _require_no_impatience(name: str, rates: Sequence[Mapping[int, float]], most: int) -> None:
    """`rates` are those of one transition, by the number waiting, in each group of states."""
    if any(_rises_with_each(rate, most) for rate in rates):
        raise ParameterError(
            f"the rate of {name!r} grows by the same amount with each customer who waits, so it is "
            "taken for impatience: the chain cannot tell that from a server whom later arrivals "
            "speed up. Customers who leave without service are not supported."
        )
    firing = [(waiting, rate) for each in rates for waiting, rate in each.items() if rate]
    counts = {waiting for waiting, _ in firing}
    if len(counts) > 1 and 0 not in counts:
        first, *others = (rate / waiting for waiting, rate in firing)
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
