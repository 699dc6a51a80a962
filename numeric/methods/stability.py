"""The drift test, decided rigorously, and the heavy-traffic limit.

Both need only the sparse generator A of the phases, so they cost time linear in its order. The
precision rises until the difference pi A2 e - pi A0 e itself is known to the digits asked for.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.base import Ball, Balls, OutOfReach
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic import AccuracyError, DeclarationError, UnstableError, limits
from qbdlab.symbolic.chain import Chain, checked_load
from qbdlab.symbolic.deriving.phase_law import PhaseLaw
from qbdlab.symbolic.deriving.state_reduction import (
    Graph,
    farthest_first,
    phase_graph,
    scalar_weights,
)

_HIGHEST_BITS = 2**17
_SUSPECT_BITS = 512  # a slack still not told from 0 here is tested for being exactly 0


class PhaseClass(NamedTuple):
    """A recurrent class of A, with its stationary law and its mean rates up and down."""

    phases: Any
    pi: list[Ball]
    up: Ball
    down: Ball


class Drift(NamedTuple):
    """The outcome of the drift test. Where A has several classes, the most loaded decides."""

    classes: list[PhaseClass]
    drifts: list[Ball]  # down - up in each class
    rho: Ball
    slack: Ball
    load: Ball | None  # the value of the load parameter, where `slack` sets it


class _Phases:
    """The phase process of the repeating levels, in balls."""

    def __init__(self, rates: Rates) -> None:
        layout, self.arithmetic = rates.layout, rates.arithmetic
        moves = layout.repeating_moves[rates.nonzero[layout.repeating_moves]]
        self.rows, self.cols = layout.rows[moves], layout.cols[moves]
        self.steps, self.rates, self.order = layout.steps[moves], rates.moves[moves], layout.order
        self.graph, members = phase_graph(self.order, self.rows, self.cols, self.rates)
        self.up, self.down = (self.summed(self.rates, self.rows, step) for step in (1, -1))
        self.classes = [self._class(phases) for phases in members]

    def summed(self, values: Any, positions: Any, step: int) -> Any:
        chosen = self.steps == step
        return self.arithmetic.accumulate(values[chosen], positions[chosen], self.order)

    def weights(self, graph: Graph, phases: Any) -> Any:
        found = scalar_weights(graph, int(phases[0]), self.arithmetic.balls.number(1))
        return self.arithmetic.array([found[phase] for phase in phases.tolist()])

    def _class(self, phases: Any) -> PhaseClass:
        weights = self.weights(self.graph, phases)
        pi = weights * (1 / weights.sum())
        return PhaseClass(phases, list(pi), pi @ self.up[phases], pi @ self.down[phases])


def _precisions(chain: Chain, bits: int) -> Iterator[int]:
    working = bits + 64
    while (
        working <= _HIGHEST_BITS
        and chain.layout.order * (working / 1000) ** 1.5 < 2e4 * limits.WORK_SECONDS
    ):
        yield working
        working *= 2


def drift_test(chain: Chain, balls: Balls, bits: int) -> Drift:
    """rho and the drifts to `bits` correct bits. Raises `UnstableError` unless rho < 1."""
    suspected = False
    for working in _precisions(chain, bits):
        with balls.working(working):
            try:
                found = _drift(chain, balls, working)
            except OutOfReach:
                continue
            pi = (each for phases in found.classes for each in phases.pi)
            if min(map(balls.accuracy, (found.rho, *pi))) < bits:
                continue
            if min(map(balls.accuracy, (found.slack, *found.drifts))) >= bits:
                if found.slack > 0:
                    return found
                raise _unstable(chain, balls, found)
            if working >= _SUSPECT_BITS and not suspected and len(found.classes) == 1:
                suspected = True
                if _is_exactly_critical(chain, found.classes[0].phases):
                    exact = found._replace(rho=balls.number(1), slack=balls.number(0))
                    raise _unstable(chain, balls, exact)
    raise AccuracyError(
        "rho cannot be told from 1 within the limits on precision, so stability is undecided. "
        "Give slack in place of the arrival rate."
    )


def _drift(chain: Chain, balls: Balls, bits: int) -> Drift:
    given = chain.slack
    if given is not None:
        checked_load(chain.compiled.load, chain.layout)
    unit = None if given is None else Fraction(1)
    classes = _Phases(Rates(chain, balls.matrices(bits), unit)).classes
    if any(each.down == 0 for each in classes):
        raise UnstableError("unstable: in some phases that are never left, the level cannot fall.")
    ratios = [each.up / each.down for each in classes]
    rho = ratios[0] if len(ratios) == 1 else balls.greatest(ratios)
    if given is None:
        return Drift(classes, [each.down - each.up for each in classes], rho, 1 - rho, None)
    if rho == 0:
        raise DeclarationError("slack cannot set the load, since nothing moves up at high levels.")
    slack, loaded = balls.number(given), balls.number(1 - given)
    drifts = [slack * classes[0].down]  # a product, so the slack costs no precision
    if len(classes) > 1:
        drifts = [each.down - each.up * loaded / rho for each in classes]
    return Drift(classes, drifts, loaded, slack, loaded / rho)


def _is_exactly_critical(chain: Chain, phases: Any) -> bool:
    """Whether algebra shows the drift of this class of phases to be 0."""
    layout = chain.layout
    if len(phases) > limits.SYMBOLIC_ORDER:
        return False
    rates = [rate for moves in layout.moves for rate in moves.rate.symbolic(chain.values)]
    place = {phase: k for k, phase in enumerate(phases.tolist())}
    generator, net = (sympy.SparseMatrix(len(place), len(place), {}) for _ in range(2))
    for move in layout.repeating_moves:
        if layout.rows[move] in place and rates[move] != 0:
            cell = place[layout.rows[move]], place[layout.cols[move]]
            generator[cell] += rates[move]
            net[cell] += int(layout.steps[move]) * rates[move]
    drift = sympy.together(PhaseLaw(generator).mean_rate(net))
    return bool(sympy.expand(sympy.numer(drift)) == 0)


def critical_load(chain: Chain, balls: Balls, drift: Drift) -> Ball | None:
    """The load parameter's value at rho = 1, if the model has one that rho is proportional to."""
    if chain.compiled.load is None or drift.rho == 0:
        return None
    try:
        name = checked_load(chain.compiled.load, chain.layout)
    except DeclarationError:
        return None
    load = drift.load
    if load is None:
        load = balls.number(Rates(chain, balls.matrices(64)).values[name])
    return load / drift.rho


def _unstable(chain: Chain, balls: Balls, drift: Drift) -> UnstableError:
    critical = critical_load(chain, balls, drift)
    rho = decimal.one_minus(balls, drift.slack, drift.rho)
    if critical is None:
        advice = (
            f"The rates up must be scaled by less than "
            f"{decimal.text(balls.middle(1 / drift.rho), 10)}."
        )
    else:
        # With enough digits to tell it from the rate that was given.
        telling = min(-balls.log2(drift.slack) + 10, balls.accuracy(critical) - 10, 1000)
        digits = 10 if drift.slack == 0 else max(10, int(0.3 * telling) + 1)
        advice = (
            f"The critical arrival rate is {decimal.text(balls.middle(critical), digits)}; "
            f"{chain.compiled.load} must be below it."
        )
    return UnstableError(
        f"unstable: rho = {decimal.near_one(rho, 10)}, and must be below 1. {advice}",
        decimal.as_mpf(rho),
        None if critical is None else decimal.as_mpf(balls.middle(critical)),
    )


def limit_of_slack_times_level(chain: Chain, balls: Balls, bits: int) -> Ball:
    """lim (1 - rho) E_N = (pi A0 e - v (A2 - A0) e) / pi A2 e, where -v A = pi (A0 - A2)."""
    checked_load(chain.compiled.load, chain.layout)
    for working in _precisions(chain, bits):
        with balls.working(working):
            phases = _Phases(Rates(chain, balls.matrices(working), Fraction(1)))
            if len(phases.classes) > 1 or 0 in (phases.classes[0].up, phases.classes[0].down):
                raise DeclarationError(
                    "the heavy-traffic limit needs one recurrent class, with moves up and down."
                )
            members, pi, up, down = phases.classes[0]
            spread = phases.arithmetic.accumulate(np.array(pi), members, phases.order)
            flows, critical = spread[phases.rows] * phases.rates, down / up
            source = phases.summed(flows, phases.cols, 1) * critical
            source = source - phases.summed(flows, phases.cols, -1)
            # With `source` as the rates out of the first phase, the others' weights are v.
            root = int(members[0])
            restart = {k: source[k] for k in reversed(farthest_first(phases.graph, root))}
            v = phases.weights({**phases.graph, root: restart}, members)
            net = (phases.down - phases.up * critical)[members]
            limit = 1 - (v[1:] @ net[1:]) / down
            if balls.accuracy(limit) >= bits:
                return limit
    raise AccuracyError("the heavy-traffic limit cannot be had to these digits within the limits.")
