"""The phase at high levels as a chain of its own, with the generator A = A0 + A1 + A2."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb

from qbdlab.numeric.arithmetic.base import Ball, Matrix, Scalars, Value
from qbdlab.numeric.arithmetic.float64 import FLOAT64, ROUNDING
from qbdlab.numeric.methods.law import least_roundings
from qbdlab.numeric.methods.occupation import Excursions, stationary
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic.aliases import Floats, Integers
from qbdlab.symbolic.compiling.layout import Layout
from qbdlab.symbolic.deriving.state_reduction import Graph, scalar_weights

_DENSE_SHARE = 1 / 8  # with so many moves, removing phases one by one fills the whole matrix
_FEW_PHASES = 12  # which are quickly removed one by one in any case
_LAW_RANGE = 1e250


class PhaseClass(NamedTuple):
    """A closed class of A, with its stationary law and its mean rates up and down."""

    phases: Integers
    pi: Sequence[Value]
    up: Ball
    down: Ball


def is_dense(layout: Layout) -> bool:
    order = layout.order
    return order > _FEW_PHASES and len(layout.repeating_moves) > _DENSE_SHARE * order**2


class PhaseProcess:
    """The moves of a repeating level, as arrays."""

    def __init__(self, rates: Rates) -> None:
        self.layout, self.arithmetic, self.order = (
            rates.layout,
            rates.arithmetic,
            rates.layout.order,
        )
        moves = self.layout.repeating_moves
        moves = moves[np.logical_not(rates.moves[moves] == 0)]
        self.moves: Integers = moves
        self.rows, self.cols = self.layout.rows[moves], self.layout.cols[moves]
        self.steps, self.rates = self.layout.steps[moves], rates.moves[moves]
        self.up, self.down = (self.summed(self.rates, self.rows, step) for step in (1, -1))

    def summed(self, values: Scalars, positions: Integers, step: int) -> Scalars:
        """For each phase, the sum of the values at it among the moves with this step."""
        chosen = self.steps == step
        return self.arithmetic.accumulate(values[chosen], positions[chosen], self.order)

    @cached_property
    def graph(self) -> Graph[Ball]:
        graph: dict[int, dict[int, Ball]] = {phase: {} for phase in range(self.order)}
        for row, col, rate in zip(self.rows.tolist(), self.cols.tolist(), self.rates, strict=True):
            if row != col:
                known = graph[row].get(col)
                graph[row][col] = rate if known is None else known + rate
        return graph

    def among(self, phases: Integers) -> Matrix:
        """A within a class, off its diagonal."""
        cells = self.rows * self.order + self.cols
        rates: Matrix = self.arithmetic.block(self.rates, cells, self.order, self.order)
        return rates if len(phases) == self.order else rates[np.ix_(phases, phases)]

    def weights(self, graph: Graph[Ball], phases: Integers) -> Scalars:
        found = scalar_weights(graph, int(phases[0]), self.arithmetic.balls.number(1))
        return self.arithmetic.array([found[phase] for phase in phases.tolist()])

    def in_balls(self, phases: Integers) -> PhaseClass:
        if is_dense(self.layout):
            weights = self.arithmetic.enclose(stationary(self.arithmetic, self.among(phases)), 0)[0]
        else:
            weights = self.weights(self.graph, phases)
        pi = weights * (1 / weights.sum())
        return PhaseClass(phases, list(pi), pi @ self.up[phases], pi @ self.down[phases])


class FloatClass:
    """A class of phases in floats, whose mean rates are nevertheless accurate to a few roundings.

    As pi A = 0, the mean of f is also that of f + A h, whatever h is. Poisson's equation gives an
    h that makes f + A h nearly constant, and then the errors of pi hardly enter its mean.
    """

    def __init__(self, process: PhaseProcess, phases: Integers) -> None:
        self._process, self._phases = process, phases
        self._pi = np.zeros(process.order)
        self._potentials = np.zeros((process.order, 2))  # h for the rates up, and for those down
        if len(phases) == 1:
            self._pi[phases] = 1
            return
        excursions = Excursions.of(FLOAT64, np.asarray(process.among(phases)))
        weights = FLOAT64.checked(excursions.weights()[0], _LAW_RANGE)
        self._pi[phases] = weights / weights.sum()
        others, flows = phases[excursions.others], np.column_stack([process.up, process.down])
        self._potentials[others] = excursions.times @ (flows - self._pi @ flows)[others]

    def means(self, rates: Rates) -> PhaseClass:
        """With the same rates in floats or in long doubles."""
        values, pi = rates.moves[self._process.moves], self._pi
        up, down = (
            self._mean(values, rates.roundings, step, potential)
            for step, potential in zip((1, -1), self._potentials.T.copy(), strict=True)
        )
        return PhaseClass(self._phases, pi[self._phases].tolist(), up, down)

    def _mean(self, values: Scalars, roundings: float, step: int, potential: Floats) -> Ball:
        process, pi, rounding = self._process, self._pi, float(np.finfo(values.dtype).eps) / 2
        potential = potential.astype(values.dtype)
        gains = potential[process.cols] - potential[process.rows]
        counted = process.steps == step
        terms = (gains + counted) * values * pi[process.rows]
        rough = terms.astype(np.float64)
        mean = _exact_sum(terms, float(abs(rough).max(initial=0))) / _exact_sum(pi, 1)
        size = float(abs(rough).sum()) + 2 * abs(float(mean))  # covers each gain and each count
        # An error in pi is weighed by how far f + A h is from constant.
        spread = abs(np.bincount(process.rows, rough, process.order) - pi * float(mean)).sum()
        spread += size * process.order * ROUNDING
        of_pi = 2 * least_roundings(process.order) * ROUNDING * float(spread)
        ball: Ball = mean + arb(0, (roundings + 4) * rounding * size + of_pi)
        return ball


def _exact_sum(terms: Scalars, largest: float) -> arb:
    """The leading parts, on one grid, add up exactly. What is left is too small for its error."""
    if not len(terms):
        return arb(0)
    shift = terms.dtype.type(2.0) ** int(np.frexp(4 * len(terms) * largest)[1])
    leading = (terms + shift) - shift
    total, rest = leading.sum(), (terms - leading).sum()
    return arb(float(total)) + arb(float(total - float(total))) + arb(float(rest))
