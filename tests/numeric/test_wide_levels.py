"""Chains with wide levels, against product forms."""

from fractions import Fraction

import numpy as np
import pytest
from sympy import Eq, symbols

from qbdlab import QBD, AccuracyError, Declaration, Mean, Probability, Transition, solve
from qbdlab.numeric.choice import table
from qbdlab.numeric.choice.target import Target
from qbdlab.numeric.methods.layers import LayeredQueue
from qbdlab.numeric.stages import planner_for, solved
from qbdlab.symbolic import limits
from qbdlab.symbolic.model import chain_of
from support import agrees
from support.networks import n, ring, ring_constants
from support.queues import right


def test_each_state_of_a_ring_has_its_product_form():
    model, G = QBD(ring(16, 4, by_start=True)), ring_constants(16, 4)
    assert isinstance(solved(model, Target.of()).measures.distribution, LayeredQueue)
    solution = solve(model)
    assert agrees(solution.measures["E_N"], sum(G[:4]) / G[4], 10)
    weights = np.prod(1.0 / np.arange(2, 17) ** np.array(model.phases(0)), axis=1)
    assert solution.level(0) == right(weights / float(G[4]))
    assert solution.residuals["balance"] < 1e-13


@pytest.mark.parametrize("options", [{}, {"digits": 25, "certify": True}])
def test_layers_with_transient_states_and_tiny_probabilities(monkeypatch, options):
    """Two independent finite queues, which start once a switch is thrown."""
    only = [each for each in table.METHODS if each.name.endswith("layers")]
    monkeypatch.setattr("qbdlab.numeric.choice.planner.METHODS", only)
    monkeypatch.setattr(table, "_NARROW_LEVEL", 0)
    k, on, load = *symbols("k on"), Fraction(1, 10**30)
    rules = [
        Transition("switch", 1, {on: 1}, when=Eq(on, 0)),
        Transition("in", 1, {n: n + 1}, when=n < 2),
        Transition("out", 2, {n: n - 1}, when=n > 0),
        Transition("up", load, {k: k + 1}, when=k < 12),
        Transition("down", 1, {k: k - 1}, when=k > 0),
    ]
    measures = {"full": Probability(Eq(k, 12) & Eq(n, 2)), "off": Mean(1 - on)}
    phases = {k: (0, 12), on: (0, 1)}
    model = QBD(Declaration("q", level=n, phases=phases, transitions=rules, measures=measures))
    found = solve(model, **options).measures
    expected = load**12 * (1 - load) / (1 - load**13) / 7
    assert agrees(found["full"], expected, options.get("digits", 10)) and found["off"] == 0


def test_the_refusal_names_the_states(monkeypatch):
    monkeypatch.setattr(limits, "STORED_NUMBERS", 1000)
    with pytest.raises(AccuracyError, match="816 states, with up to 680 in a level, in float64"):
        solve(QBD(ring(16, 3, by_start=True)))


def test_the_drift_of_a_grid_of_phases_is_found_in_floats():
    """Each of three counters is uniform on 0..7, so the mean rate of service is 10.5."""
    counters = symbols("x:3")
    rules = [
        Transition("in", 7, {n: n + 1}),
        Transition("out", sum(counters), {n: n - 1}, when=n > 0),
    ]
    for x in counters:
        rules.append(Transition("more", 1, {x: x + 1}, when=x < 7))
        rules.append(Transition("less", 1, {x: x - 1}, when=x > 0))
    phases = dict.fromkeys(counters, (0, 7))
    chain = chain_of(QBD(Declaration("q", level=n, phases=phases, transitions=rules)))
    drift = planner_for(chain, Target.of()).problem.drifts.rough()
    assert isinstance(drift.classes[0].pi[0], float) and float(drift.rho) == right(2 / 3)
