"""The phase process: the phase at high levels, as a chain with the generator A = A0 + A1 + A2."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from qbdlab.numeric.arithmetic.base import Ball, Scalars, Value
from qbdlab.numeric.arithmetic.float64 import FLOAT64, ROUNDING
from qbdlab.numeric.methods.cyclic_reduction import Passage
from qbdlab.numeric.methods.distribution import least_roundings
from qbdlab.numeric.methods.occupation import rooted, stationary
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic.algorithms.gth import Graph, scalar_weights
from qbdlab.symbolic.aliases import Integers

_MEAN_ROUNDINGS = 6  # of each term of a mean, besides those of its rates
_PI_RANGE = 1e250


class PhaseClass(NamedTuple):
    """A closed class of A, with its stationary distribution and its mean rates up and down."""

    phases: Integers
    pi: Sequence[Value]
    up: Ball
    down: Ball


def _blocks(rates: Rates, phases: Integers) -> list[Any]:
    """A0, A1 and A2 within a closed class."""
    passage = Passage.of(rates, phases)
    return [passage.up, passage.local, passage.down]


def classes_in_balls(rates: Rates, classes: list[Integers]) -> list[PhaseClass]:
    if not rates.layout.is_dense:
        return list(map(PhaseProcess(rates).in_balls, classes))
    arithmetic, found = rates.arithmetic, []
    for phases in classes:
        up, local, down = _blocks(rates, phases)
        weights = stationary(arithmetic, up + local + down)
        pi = weights / arithmetic.row_sums(weights)
        means = (arithmetic.enclose(pi @ arithmetic.row_sums(k), 0)[0, 0] for k in (up, down))
        found.append(PhaseClass(phases, list(arithmetic.enclose(pi, 0)[0]), *means))
    return found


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

    def weights(self, graph: Graph[Ball], phases: Integers) -> Scalars:
        found = scalar_weights(graph, int(phases[0]), self.arithmetic.balls.number(1))
        return self.arithmetic.array([found[phase] for phase in phases.tolist()])

    def in_balls(self, phases: Integers) -> PhaseClass:
        weights = self.weights(self.graph, phases)
        pi = weights * (1 / weights.sum())
        return PhaseClass(phases, list(pi), pi @ self.up[phases], pi @ self.down[phases])


class FloatClass:
    """A class of phases in floats, whose mean rates are nevertheless accurate to a few roundings.

    As pi A = 0, the mean of f is also that of f + A h, whatever h is. Poisson's equation gives an
    h that makes f + A h nearly constant, and then the errors of pi hardly enter its mean.
    """

    def __init__(self, rates: Rates, phases: Integers) -> None:
        self._rates, self._phases = rates, phases
        self._blocks = up, local, down = _blocks(rates, phases)
        generator, flows = up + local + down, np.hstack([FLOAT64.row_sums(k) for k in (up, down)])
        self._cells = np.flatnonzero(generator != 0)
        self._pi, self._potentials = np.ones(1), np.zeros((2, 1))  # h for the rates up, and down
        if len(phases) > 1:
            chain = rooted(FLOAT64, generator)
            weights = FLOAT64.checked(chain.weights()[0], _PI_RANGE)
            self._pi = weights / weights.sum()
            self._potentials = chain.gathered(flows - self._pi @ flows).T
        self.rough_up, self.rough_down = (self._pi @ flows).tolist()

    def means(self, rates: Rates) -> PhaseClass:
        """With the same rates, or those in long doubles."""
        blocks = self._blocks if rates is self._rates else _blocks(rates, self._phases)
        up, local, down = (block.take(self._cells) for block in blocks)
        pi, (rows, cols) = self._pi, np.divmod(self._cells, len(self._pi))
        # Both means at once, as the sums of pi (A0 e + A h) and pi (A2 e + A h), move by move.
        h = self._potentials.astype(up.dtype)
        terms = h.take(cols, axis=1) - h.take(rows, axis=1)
        terms *= up + local + down
        terms += (up, down)
        terms *= pi.take(rows)
        rounding = (rates.roundings + _MEAN_ROUNDINGS) * float(np.finfo(up.dtype).eps) / 2
        total = _exact_sum(pi, 1)
        means = (self._summed(each, rows, rounding) / total for each in terms)
        return PhaseClass(self._phases, pi.tolist(), *means)

    def _summed(self, terms: Scalars, rows: Integers, rounding: float) -> arb:
        """Where each term may be off by `rounding`."""
        pi, rough = self._pi, np.asarray(terms, dtype=np.float64)
        size = float(abs(rough).sum())
        found = _exact_sum(terms, size)
        size += 2 * abs(float(found))  # of both parts of the terms
        # An error in pi is weighed by how far f + A h is from constant.
        unevenness = abs(np.bincount(rows, rough, len(pi)) - pi * float(found))
        spread = float(unevenness.sum()) + size * len(pi) * ROUNDING
        return found + arb(0, rounding * size + 2 * least_roundings(len(pi)) * ROUNDING * spread)


def _exact_sum(terms: Scalars, size: float) -> arb:
    """`size` is about the sum of the terms' magnitudes.

    Their leading parts, on one grid, add up exactly. What is left is too small for its error.
    """
    shift = math.ldexp(4, math.frexp(size)[1])
    leading = terms + shift
    leading -= shift
    total, rest = leading.sum(), (terms - leading).sum()
    return arb(float(total)) + float(total - float(total)) + float(rest)
