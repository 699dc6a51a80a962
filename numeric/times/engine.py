"""All that the times use of the solver."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qbdlab.numeric.arithmetic.base import M, Matrices, OutOfReach
from qbdlab.numeric.arithmetic.blas_threads import ONE_BLAS_THREAD
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.numeric.arithmetic.float64 import FLOAT64, ROUNDING, Float64
from qbdlab.numeric.choice.target import Target
from qbdlab.numeric.methods.cyclic_reduction import return_rates
from qbdlab.numeric.methods.occupation import Trapped, occupation_times
from qbdlab.numeric.stages import planner_for
from qbdlab.numeric.times.moves import Moves, edges_of
from qbdlab.symbolic.algorithms.graphs import reachable
from qbdlab.symbolic.aliases import Expr, Floats, Integers, Mask
from qbdlab.symbolic.chain import Chain
from qbdlab.symbolic.compiling.terms import Term, integer_values

__all__ = [
    "ONE_BLAS_THREAD",
    "ROUNDING",
    "OutOfReach",
    "Stationary",
    "fundamental_matrix",
    "product_seconds",
]

_NEVER_ENDS = "from some state it never ends"
_FLOAT_TOLERANCE = 1e-10  # a stationary distribution in floats is trusted to no more than this
_FLOAT_DIGITS = 15  # asked of it for a smaller tolerance
_FLOAT_BITS = 52  # a ball this accurate rounds to a float as good as any
_FIRST_BITS = 320  # of balls: enough for means up to about 1e70, and fewer would save little
_REDUCTION_SECONDS = 60  # nominal, for one attempt in balls


def product_seconds(order: int) -> float:
    """The nominal time of one product of square matrices."""
    return 2e-6 + 4e-11 * order**3


def _fundamental_matrix(arithmetic: Matrices[M], rates: M, exit_rates: M) -> M:
    """Rescaled to exit with probability 1, since a defect would build up over the ticks."""
    found = occupation_times(arithmetic, rates, exit_rates)
    return found / (found @ exit_rates)


def fundamental_matrix(rates: Floats, exit_rates: Floats) -> Floats:
    """The expected time in each state before the chain exits, by GTH elimination."""
    try:
        found: Floats = _fundamental_matrix(FLOAT64, rates, exit_rates[:, None])
    except Trapped:
        raise OutOfReach(_NEVER_ENDS) from None
    return found


class _LongFloats(Float64):
    iterations = 40  # more than usual, since `descent` judges the rounding itself


class Descent(NamedTuple):
    """The first passage from a level of the tail to the one below, unless absorbed or killed."""

    fundamental: Floats  # the expected time in each phase of that level
    fundamental_above: Floats  # the expected time in each phase, at that level or higher
    stopped_above: Floats  # the rate of going up, never to come back
    roundings: float  # that they may have lost


class Stationary:
    """The stationary distribution in floats: `levels` x_0..x_K, `R` and `tail` x_K (I - R)^-1."""

    def __init__(self, chain: Chain, tolerance: float) -> None:
        digits = _FLOAT_DIGITS if tolerance < _FLOAT_TOLERANCE else None
        self._planner = planner_for(chain, Target.of(digits))
        self.levels, self.R, self.tail = self._planner.geometric_floats()
        self.chain, self.layout = chain, chain.layout
        self.repeating = len(self.levels) - 1  # K
        self._rates = self._planner.rates(FLOAT64)

    def edges(self, top: int) -> Integers:
        """The first state of each level up to `top + 1`."""
        return edges_of(np.diff(self.layout.starts), top)

    @cached_property
    def moves(self) -> Moves:
        layout, rates = self.layout, self._rates.moves
        places = layout.levels, layout.rows, layout.steps, layout.cols
        moves = Moves(*places, rates, np.arange(len(rates)), np.zeros(len(rates), dtype=bool))
        return moves.only(rates != 0).unrolled(layout.repeating_level, self.repeating)

    @cached_property
    def numbers(self) -> Integers:
        """For each state of the levels 0..K + 2, the one that stands for it in the layout."""
        layout, edges = self.layout, self.edges(self.repeating + 2)
        levels = np.repeat(np.arange(self.repeating + 3), np.diff(edges))
        first = np.array(layout.starts)[np.minimum(levels, layout.repeating_level + 1)]
        return np.asarray(first + np.arange(edges[-1]) - edges[levels])

    @cached_property
    def labels(self) -> Integers:
        """For each state of the levels 0..K + 2, a number for its phase that all levels share."""
        layout = self.layout
        phases = np.column_stack([np.zeros(layout.state_count), *list(layout.columns.values())[1:]])
        return np.asarray(np.unique(phases, axis=0, return_inverse=True)[1].ravel()[self.numbers])

    @cached_property
    def occurs(self) -> Mask:
        """Which states have a probability above 0, even if it underflows.

        They are those of the levels 0..K + 1, of which the last stands for all higher ones.
        """
        top = self.repeating + 1
        moves, edges = self.moves.unrolled(self.repeating, top + 1), self.edges(top)
        sources = edges[np.minimum(moves.level, top)] + moves.row
        targets = edges[np.minimum(moves.level + moves.step, top)] + moves.col
        return reachable(sources, targets, np.concatenate([*self.levels, self.tail @ self.R]) > 0)

    @property
    def tail_length(self) -> float:
        """About the number of levels over which the tail decays by a factor e."""
        return float(self.tail.sum() / self.levels[-1].sum()) if self.levels[-1].any() else 0.0

    def values(self, formula: Expr, name: str) -> Floats:
        """A formula in each state of the layout."""
        sizes = integer_values(self.chain.shape)
        term = Term(formula, np.arange(self.layout.state_count), self.layout.columns, sizes)
        with FLINT.working(FLOAT64.bits):
            return np.asarray(self._rates.evaluate(term, name), dtype=np.float64)

    def descent(self, moves: Moves, order: int, killing: float, most_rises: float) -> Descent:
        """For a tail with these moves, killed at the rate `killing`, to float64's precision.

        Floats lose a rounding for each move up that a descent takes. Past `most_rises` of those,
        balls take over, from the exact rates and at whatever precision it needs.
        """
        if not order:
            return Descent(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0)
        with suppress(OutOfReach, Trapped):
            at_level, above, stopped = _descent(_LongFloats(), moves.rate, moves, order, killing)
            rising = np.bincount(moves.row, moves.rate * ((moves.step == 1) & ~moves.ends), order)
            if above.min() >= 0 and (rises := (above @ rising).max()) <= most_rises:
                return Descent(at_level, above, stopped[:, 0], rises)
        bits = _FIRST_BITS
        # A step of cyclic reduction is ten products, and there is up to one for every four bits.
        while (balls := FLINT.matrices(bits)).seconds(order) * 10 * bits / 4 < _REDUCTION_SECONDS:
            with suppress(OutOfReach), FLINT.working(bits):
                rates = self._planner.rates(balls).moves[moves.origin]
                try:
                    parts = _descent(balls, rates, moves, order, killing)
                except Trapped:
                    break
                entries = [balls.enclose(part, 0) for part in parts]
                if all(FLINT.accuracy(k) >= _FLOAT_BITS for part in entries for k in part.flat):
                    at_level, above, stopped = (part.astype(np.float64) for part in entries)
                    return Descent(at_level, above, stopped[:, 0], 0)
            bits *= 2
        else:
            raise OutOfReach(f"at this load, {order} phases need more precision than time allows")
        raise OutOfReach(_NEVER_ENDS)


def _descent(
    arithmetic: Matrices[M], rates: Floats, moves: Moves, order: int, killing: float
) -> tuple[M, M, M]:
    """Absorption and killing lead to an extra phase that only falls, which keeps G stochastic."""
    size = order + 1
    real = np.arange(order)
    steps = np.concatenate([np.where(moves.ends, 0, moves.step), np.zeros(order, int), [-1]])
    rows = np.concatenate([moves.row, real, [order]])
    cols = np.concatenate([np.where(moves.ends, order, moves.col), np.full(size, order)])
    values = np.concatenate([rates, np.repeat(arithmetic.array([killing, 1]), [order, 1])])
    places = ((steps + 1) * size + rows) * size + cols
    blocks = arithmetic.accumulate(values, places, 3 * size**2).reshape(3, size, size)
    down, local, up = map(arithmetic.matrix, blocks)
    returns = return_rates(arithmetic, up, local, down) if (steps == 1).any() else up
    within = local + returns
    exit_rates = arithmetic.row_sums(down)[:order] + within[:order, order:]
    at_level = _fundamental_matrix(arithmetic, within[:order, :order], exit_rates)
    if not (steps == 1).any():
        return at_level, at_level, returns[:order, order:]
    rising = arithmetic.row_sums(up)[:order]
    or_above = occupation_times(arithmetic, (within + up)[:order, :order], exit_rates - rising)
    return at_level, or_above, returns[:order, order:]
