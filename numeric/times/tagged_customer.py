"""The tagged customer's chain, first come first served.

The customer has a place in line, which counts those ahead and itself, and is in service while that
place is at most the number in service. The place is the level of the absorbing QBD. In most models
later arrivals change nothing for the customer; where they do, their number joins the phase.
"""

from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qbdlab.numeric.times.absorbing_qbd import OVER, AbsorbingQBD, started, tail_level
from qbdlab.numeric.times.engine import OutOfReach, Stationary
from qbdlab.numeric.times.moves import Moves
from qbdlab.numeric.times.values import TINY
from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Floats, Integers, Mask

Until: TypeAlias = Literal["service", "departure"]

_SAME_RATE = 1e-14  # a relative difference that rounding alone can make
_MOST_PHASES = 1500  # of a chain that counts later arrivals: each tick multiplies such matrices


def are_equal(rates: ArrayLike, others: ArrayLike) -> bool:
    return bool(np.allclose(rates, others, rtol=_SAME_RATE, atol=0))


class Service(NamedTuple):
    """A phase-type time."""

    first: Floats  # the probability to begin in each phase
    onward: Floats  # the rates between phases
    exits: Floats

    def begun(self, moves: Moves, begins: Mask, offset: int) -> Moves:
        """Each move that `begins` it is split by the first phase. Phases count from `offset`."""
        whole = moves.only(begins)
        parts = (
            whole._replace(
                col=np.full_like(whole.col, offset + phase),
                rate=whole.rate * self.first[phase],
                ends=np.zeros_like(whole.ends),
            )
            for phase in np.flatnonzero(self.first)
        )
        return Moves.joined([moves.only(~begins), *parts])

    def moves(self, top: int, offset: int) -> Moves:
        """Its own moves, at each place up to `top`."""
        rates = np.column_stack([self.onward, self.exits])
        place, row, col = np.nonzero(np.broadcast_to(rates, (top, *rates.shape)))
        ends, zero = col == len(rates), np.zeros_like(place)
        target = offset + np.where(ends, row, col)
        return Moves(place + 1, offset + row, zero, target, rates[row, col], zero, ends)


class _Seen(NamedTuple):
    """The moves of customers in given states. `who` is the position of each one's state."""

    who: Integers
    forward: Mask  # by one place
    behind: Integers  # the change in the number behind
    label: Integers  # of the new phase
    rate: Floats
    origin: Integers
    ends: Mask


class TaggedCustomer:
    """The model's states by level and `label`, a number for the phase that all levels share.

    The last level, `top`, stands for all higher ones. States that never occur are left out.
    """

    def __init__(self, stationary: Stationary, in_service: Floats) -> None:
        """`in_service` has a number for each state of the chain's layout."""
        self.stationary = stationary
        self.top = top = stationary.repeating + 1
        self._edges = edges = stationary.edges(top + 1)
        self.levels = np.repeat(np.arange(top + 2), np.diff(edges))
        self.numbers, self.labels, occurs = stationary.numbers, stationary.labels, stationary.occurs
        self.width = int(self.labels.max()) + 1
        self.serving = in_service[self.numbers]

        moves = stationary.moves.unrolled(stationary.repeating, top + 1)
        sources = edges[np.minimum(moves.level, top)] + moves.row
        targets = edges[np.minimum(moves.level + moves.step, top)] + moves.col
        self.states = np.flatnonzero(occurs)
        kept = np.flatnonzero(occurs[sources] & (moves.level <= top))
        kept = kept[np.argsort(sources[kept], kind="stable")]
        self.moves, self.sources, self.targets = moves.only(kept), sources[kept], targets[kept]

    @property
    def is_finite(self) -> bool:
        return bool(self.levels[self.states].max() < self.top)

    @cached_property
    def _lowest(self) -> Integers:
        """For each level and label, the first state with that label from that level up."""
        table = np.full((self.top + 1, self.width), len(self.levels))  # a state without moves
        table[self.levels[self.states], self.labels[self.states]] = self.states
        return np.minimum.accumulate(table[::-1])[::-1]

    def _seen(self, places: Integers, states: Integers, until: Until) -> _Seen:
        first, last = (np.searchsorted(self.sources, states + k) for k in (0, 1))
        who = np.repeat(np.arange(len(states)), last - first)
        move = first[who] + np.arange(len(who)) - np.searchsorted(who, who)
        place, serving, step = places[who], self.serving[states[who]], self.moves.step[move]
        # A departure is that of any one in service: one ahead, the customer, or one behind.
        leaves = step == -1
        ahead = np.where(leaves, np.minimum(place - 1, serving) / serving, 0)
        own = np.where(leaves & (place <= serving), 1 / serving, 0)
        other = np.where(leaves, np.maximum(serving - place, 0) / serving, 1)
        shares = np.array([ahead, own, other])
        case, k = np.nonzero(shares)
        forward, ends, target = case == 0, case == 1, self.targets[move[k]]
        if until == "service":
            ends = np.where(forward, place[k] - 1, place[k]) <= self.serving[target]
        behind = np.where(case == 2, step[k], 0)
        rate, origin = self.moves.rate[move[k]] * shares[case, k], self.moves.origin[move[k]]
        return _Seen(who[k], forward, behind, self.labels[target], rate, origin, ends)

    def later_arrivals_matter(self, until: Until) -> bool:
        """Whether the last in line would fare otherwise with more customers behind it."""
        short = self.states[(self.levels[self.states] > 0) & (self.levels[self.states] < self.top)]
        long = self._lowest[self.levels[short] + 1, self.labels[short]]
        short, long = short[long < len(self.levels)], long[long < len(self.levels)]
        places = self.levels[short]
        if (self.serving[short] != np.minimum(self.serving[long], places)).any():
            return True
        lasts = (places > self.serving[short]) | (until == "departure")
        alone, followed = (self._outcomes(places[lasts], k[lasts], until) for k in (short, long))
        return bool((abs(alone - followed) > _SAME_RATE * alone).nnz)

    def _outcomes(self, places: Integers, states: Integers, until: Until) -> csr_array:
        """For each customer, the rates of ending and of each new place and label."""
        seen = self._seen(places, states, until)
        outcome = np.where(seen.forward, self.width + seen.label, seen.label)
        outcome[seen.ends] = 2 * self.width
        rates = np.where(outcome == self.labels[states[seen.who]], 0, seen.rate)
        return csr_array((rates, (seen.who, outcome)), (len(states), 2 * self.width + 1))

    def absorbing(self, until: Until, then: Service | None = None) -> AbsorbingQBD:
        """If a service follows, its phases come last."""
        top = tail_level(self.stationary)
        counted = self.top if self.later_arrivals_matter(until) else 0  # the most behind
        served = (counted + 1) * self.width
        if counted and (served > _MOST_PHASES or counted * len(self.sources) > limits.STATES):
            raise OutOfReach(
                f"later arrivals matter in this model, and counting them takes {served:,} phases "
                f"at each of {top:,} places in line, which is too many"
            )
        moves = self._moves(top, counted, until)
        arrivals = self.stationary.moves.only(self.stationary.moves.step == 1)
        joined = arrivals.targets(self._edges)
        waits = (arrivals.level + 1 > self.serving[joined]) | (until == "departure")
        arrivals, size = arrivals._replace(col=np.where(waits, self.labels[joined], OVER)), served
        if then is not None:
            arrivals, size = then.begun(arrivals, ~waits, served), served + len(then.first)
            moves = Moves.joined([then.begun(moves, moves.ends, served), then.moves(top, served)])
        labels = np.tile(np.arange(size), top + 1)
        found = started(self.stationary, arrivals, np.full(top + 1, size), labels, moves)
        if found.possible.lasting and found.start.lasting < TINY:
            raise OutOfReach("customers wait more rarely than float64 can hold")
        return found

    def _moves(self, top: int, counted: int, until: Until) -> Moves:
        """Those of the places up to `top`. A phase is  width * (number behind) + label."""
        place, behind, label = np.indices((top, counted + 1, self.width)).reshape(3, -1)
        place += 1
        states = self._lowest[np.minimum(place + behind, self.top), label]
        lasts = states < len(self.levels)
        if until == "service":
            lasts[lasts] = place[lasts] > self.serving[states[lasts]]
        place, behind, label = place[lasts], behind[lasts], label[lasts]
        seen = self._seen(place, states[lasts], until)
        rows = (behind * self.width + label)[seen.who]
        cols = np.clip(behind[seen.who] + seen.behind, 0, counted) * self.width + seen.label
        steps = np.where(seen.forward, -1, 0)
        moves = Moves(place[seen.who], rows, steps, cols, seen.rate, seen.origin, seen.ends)
        return moves.only(moves.ends | seen.forward | (rows != cols))
