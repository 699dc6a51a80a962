"""A QBD in which some moves lead to absorption. Every time is the time to absorption of one.

Levels below T are the boundary, and T - 1 already has the phases of the tail. The levels from T on
repeat without end. The QBD starts where a marked move of the stationary chain lands, so its initial
distribution is matrix-geometric too: level T + n gets  first R^n landing.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qbdlab.numeric.times.engine import OutOfReach, Stationary, fundamental_matrix
from qbdlab.numeric.times.level_sums import NEGLIGIBLE, Squares
from qbdlab.numeric.times.moves import Moves, block, edges_of
from qbdlab.numeric.times.values import TINY
from qbdlab.symbolic.algorithms.graphs import reachable
from qbdlab.symbolic.aliases import Floats, Integers, Mask

OVER = -1  # in place of a phase: absorbed at time 0
_RAREST_START = 1e-250  # the least flow of marked moves; below it, its terms may have underflowed
_HEADROOM = 1.05  # of the uniform rate over the fastest state's, so that no diagonal entry cancels


class TailStart(NamedTuple):
    """Level T + n starts with  first R^n landing.  `total` is first (I - R)^-1."""

    first: Floats
    R: Floats
    landing: Floats
    total: Floats


class Start(NamedTuple):
    """The initial distribution."""

    atom: float  # the probability that the time is 0
    boundary: Floats
    tail: TailStart
    lost: float  # a bound on the probability that underflow may have taken from it

    @property
    def lasting(self) -> float:
        """1 - atom, to its own significant digits."""
        return float(self.boundary.sum() + (self.tail.total @ self.tail.landing).sum())

    def pooled(self, depth: int) -> Floats:
        """By state, for the boundary, `depth` levels of the tail, and all higher levels as one."""
        first, R, landing, total = self.tail
        rows = []
        for _ in range(depth):
            rows.append(first)
            first, total = first @ R, total @ R
        return np.concatenate([self.boundary, (np.array([*rows, total]) @ landing).ravel()])


class Possible(NamedTuple):
    """Which values at time 0 are not 0. It is read from the moves, since floats may underflow."""

    atom: bool
    lasting: bool
    density: bool


@dataclass(frozen=True, eq=False)
class AbsorbingQBD:
    stationary: Stationary
    sizes: Integers  # of the levels 0..T
    labels: Integers  # for each state of those levels, a number for its phase that they all share
    moves: Moves  # out of those levels
    start: Start
    possible: Possible

    @property
    def top(self) -> int:
        """T, the first level of the tail."""
        return len(self.sizes) - 1

    @property
    def order(self) -> int:
        return int(self.sizes[-1])

    @cached_property
    def tail_moves(self) -> Moves:
        return self.moves.only(self.moves.level == self.top)

    @cached_property
    def tail_only_falls(self) -> bool:
        return not ((self.tail_moves.step == 1) & ~self.tail_moves.ends).any()

    @cached_property
    def uniform_rate(self) -> float:
        """A rate above the total rate of every state."""
        outflow = np.bincount(self.moves.sources(edges_of(self.sizes, self.top)), self.moves.rate)
        return _HEADROOM * float(outflow.max())

    @cached_property
    def _falls(self) -> Floats:
        """In the tail, the probability of a move down before absorption, from phase to phase."""
        moves, shape = self.tail_moves, (self.order, self.order)
        leaves = moves.ends | (moves.step == -1)
        down, others = (
            block(part.row, part.col, part.rate, shape)
            for part in (moves.only(leaves & ~moves.ends), moves.only(~leaves))
        )
        exits = np.bincount(moves.row[leaves], moves.rate[leaves], self.order).astype(np.float64)
        return fundamental_matrix(others, exits) @ down if self.order else down

    def survives_descent(self, depth: int) -> float:
        """A bound on the probability of falling `depth` levels of the tail before absorption."""
        return float(np.linalg.matrix_power(self._falls, depth).sum(axis=1).max(initial=0))

    @cached_property
    def squares(self) -> Squares:
        """The repeated squares of R's transpose."""
        first, R, _, total = self.start.tail
        return Squares(R.T, total, first)

    def among(self, moves: Moves, top: int) -> tuple[csr_array, Floats]:
        """The rates among the states of levels 0..top, and each state's exit rate."""
        edges = edges_of(self.sizes, top + 1)
        count, sources = int(edges[top + 1]), moves.sources(edges)
        targets = np.where(moves.ends, count, moves.targets(edges))
        going = (targets < count) & (targets != sources)
        rates = csr_array((moves.rate[going], (sources[going], targets[going])), (count, count))
        return rates, np.bincount(sources, moves.rate * moves.ends, count).astype(np.float64)


def tail_level(stationary: Stationary) -> int:
    """T: so high that it is entered only from repeating levels, and a customer there waits."""
    return stationary.repeating + 2


def started(
    stationary: Stationary, marked: Moves, sizes: Integers, labels: Integers, moves: Moves
) -> AbsorbingQBD:
    """The QBD that the `marked` moves of the chain start, without the states it never visits.

    Their `col` is the phase of the QBD in which they land, or OVER.
    """
    start, possible = _start(stationary, marked, sizes), _possible(stationary, marked, sizes, moves)
    top, edges = len(sizes) - 1, edges_of(sizes, len(sizes))
    kept = _visited(moves, edges, start)
    kept = np.concatenate([kept, *[kept[edges[top - 1] :]] * 2])
    before = np.concatenate([[0], np.cumsum(kept)])  # the kept states before each state
    moves = moves.only(kept[moves.sources(edges)])
    moves = moves._replace(
        row=before[moves.sources(edges)] - before[edges[moves.level]],
        col=before[moves.targets(edges)] - before[edges[moves.level + moves.step]],
    )
    tail = start.tail._replace(landing=start.tail.landing[:, kept[edges[top + 1] :]])
    start = start._replace(boundary=start.boundary[kept[: edges[top]]], tail=tail)
    sizes, labels = np.diff(before[edges[: top + 2]]), labels[kept[: edges[top + 1]]]
    return AbsorbingQBD(stationary, sizes, labels, moves, start, possible)


def _occurring(stationary: Stationary, marked: Moves) -> Moves:
    """The marked moves out of the levels 0..K + 1 that the stationary chain does make."""
    marked = marked.unrolled(stationary.repeating, stationary.repeating + 1)
    return marked.only(stationary.occurs[marked.sources(stationary.edges(stationary.repeating))])


def _possible(stationary: Stationary, marked: Moves, sizes: Integers, moves: Moves) -> Possible:
    marked, edges = _occurring(stationary, marked), edges_of(sizes, len(sizes))
    lasting = marked.only(marked.col != OVER)
    ends_at_once = np.isin(lasting.targets(edges), moves.only(moves.ends).sources(edges))
    return Possible(OVER in marked.col, len(lasting.col) > 0, bool(ends_at_once.any()))


def _start(stationary: Stationary, marked: Moves, sizes: Integers) -> Start:
    repeating, top = stationary.repeating, len(sizes) - 1
    R, levels = stationary.R, list(stationary.levels)
    while len(levels) <= top:
        levels.append(levels[-1] @ R)
    near = marked.unrolled(repeating, top)
    near = near.only(near.level + near.step < top)
    flows = np.concatenate(levels)[near.sources(stationary.edges(top))] * near.rate
    edges, lasting = edges_of(sizes, top), near.col != OVER
    boundary = np.bincount(near.targets(edges)[lasting], flows[lasting], edges[top])

    far = marked.only((marked.level == repeating) & (marked.col != OVER))
    up, level, down = (
        block(part.row, part.col, part.rate, (len(R), sizes[-1]))
        for part in (far.only(far.step == step) for step in (1, 0, -1))
    )
    landing, total = up + R @ (level + R @ down), stationary.tail @ R
    flow = flows.sum() + (total @ landing).sum()
    if not flow > _RAREST_START:
        raise OutOfReach("it never starts, or more rarely than float64 can hold")
    # A diagonal similarity by `total` makes R substochastic by columns, with no tiny rows.
    live = total > 0
    scale = total[live]
    tail = TailStart(
        levels[top - 1][live] / scale,
        scale[:, None] * R[np.ix_(live, live)] / scale,
        scale[:, None] * landing[live] / flow,
        np.ones(len(scale)),
    )
    made = _occurring(stationary, marked)
    weights = np.concatenate(levels)[made.sources(stationary.edges(top))]
    may_underflow = np.minimum(weights, weights * made.rate) < TINY
    lost = NEGLIGIBLE / flow * np.maximum(made.rate[may_underflow], 1).sum()
    return Start(float(flows[~lasting].sum() / flow), boundary / flow, tail, float(lost))


def _visited(moves: Moves, edges: Integers, start: Start) -> Mask:
    """The boundary states that can be reached. Level T - 1 stands for the tail as well."""
    last = len(edges) - 4
    going = moves.only(~moves.ends)
    sources = edges[np.minimum(going.level, last)] + going.row
    targets = edges[np.minimum(going.level + going.step, last)] + going.col
    begins = start.boundary > 0
    begins[edges[last] :] |= start.tail.landing.any(axis=0)
    return reachable(sources, targets, begins)
