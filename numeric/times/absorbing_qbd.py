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

from qbdlab.numeric.times.engine import OutOfReach, Stationary
from qbdlab.numeric.times.level_sums import Squares
from qbdlab.numeric.times.moves import Moves, block, edges_of
from qbdlab.symbolic.algorithms.graphs import reachable
from qbdlab.symbolic.aliases import Floats, Integers, Mask

OVER = -1  # in place of a phase: absorbed at time 0
_RAREST_START = 1e-250  # the least flow of marked moves; below it, its terms may have underflowed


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

    @property
    def lasting(self) -> float:
        """1 - atom, to its own significant digits."""
        return float(self.boundary.sum() + (self.tail.total @ self.tail.landing).sum())


@dataclass(frozen=True, eq=False)
class AbsorbingQBD:
    stationary: Stationary
    sizes: Integers  # of the levels 0..T
    moves: Moves  # out of those levels
    start: Start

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

    def pooled(self, depth: int) -> tuple[csr_array, Floats]:
        """`among`, for `depth` levels of the tail and a pool, which lumps all higher levels.

        The pool has the phase process of the tail, and is left only by absorption.
        """
        pool = self.top + depth
        moves = self.moves.unrolled(self.top, pool)
        return self.among(moves._replace(step=np.where(moves.level == pool, 0, moves.step)), pool)

    def pooled_start(self, depth: int) -> Floats:
        """The start among the states of `pooled`. The pool gets that of all higher levels."""
        first, R, landing, total = self.start.tail
        rows = []
        for _ in range(depth):
            rows.append(first)
            first, total = first @ R, total @ R
        return np.concatenate([self.start.boundary, (np.array([*rows, total]) @ landing).ravel()])


def tail_level(stationary: Stationary) -> int:
    """T: so high that it is entered only from repeating levels, and a customer there waits."""
    return stationary.repeating + 2


def started(stationary: Stationary, marked: Moves, sizes: Integers, moves: Moves) -> AbsorbingQBD:
    """The QBD that the `marked` moves of the chain start, without the states it never visits.

    Their `col` is the phase of the QBD in which they land, or OVER.
    """
    start = _start(stationary, marked, sizes)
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
    start = Start(start.atom, start.boundary[kept[: edges[top]]], tail)
    return AbsorbingQBD(stationary, np.diff(before[edges[: top + 2]]), moves, start)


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
    return Start(float(flows[~lasting].sum() / flow), boundary / flow, tail)


def _visited(moves: Moves, edges: Integers, start: Start) -> Mask:
    """The boundary states that can be reached. Level T - 1 stands for the tail as well."""
    last = len(edges) - 4
    going = moves.only(~moves.ends)
    sources = edges[np.minimum(going.level, last)] + going.row
    targets = edges[np.minimum(going.level + going.step, last)] + going.col
    begins = start.boundary > 0
    begins[edges[last] :] |= start.tail.landing.any(axis=0)
    return reachable(sources, targets, begins)
