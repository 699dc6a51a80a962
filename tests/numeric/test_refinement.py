"""G by corrections from floats: its balls must hold the G of cyclic reduction in balls."""

from fractions import Fraction

import numpy as np
import pytest
from flint import arb

from qbdlab.numeric import solve
from qbdlab.numeric.arithmetic.base import OutOfReach
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.arithmetic.wide import WIDE
from qbdlab.numeric.choice.planner import rates_of
from qbdlab.numeric.methods import cyclic_reduction
from qbdlab.numeric.methods.cyclic_reduction import Passage, return_rates
from qbdlab.numeric.methods.refinement import Refinement
from qbdlab.symbolic import ProductionInventory
from qbdlab.symbolic.model import chain_of
from support import RATES, agrees


def blocks_of(arithmetic, **setting):
    model = ProductionInventory(c=2, s=2, S=5, **RATES | setting)
    passage = Passage.of(rates_of(chain_of(model), arithmetic))
    return passage.up, passage.local, passage.down


def true_G(**setting):
    with FLINT.working(512):
        arithmetic = FLINT.matrices(512)
        return Passage(arithmetic, *blocks_of(arithmetic, **setting)).G.entries


SETTINGS = [
    {"slack": "0.999999"},
    {"slack": "0.3"},
    {"slack": "1e-100"},
    {"slack": "1e-5", "eta": 1000, "delta": 0.01},
    {"slack": "0.1", "eta": "1e-60"},  # beyond plain floats' range
]


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_balls_are_narrow_and_hold_G(setting):
    with FLINT.working(256):
        arithmetic = FLINT.matrices(256)
        found = Refinement(arithmetic, *blocks_of(arithmetic, **setting)).G(return_rates)
    for ball, true in zip(found.entries.flat, true_G(**setting).flat, strict=True):
        assert ball.contains(true)
        assert ball.rel_accuracy_bits() > 190


@pytest.mark.parametrize("floats", [FLOAT64, WIDE])
@pytest.mark.parametrize("setting", SETTINGS[:4])
def test_the_bound_covers_a_planted_error(setting, floats):
    G = true_G(**setting)
    with FLINT.working(128):
        arithmetic = FLINT.matrices(128)
        refinement = Refinement(arithmetic, *blocks_of(arithmetic, **setting))

        def enclosure(error):
            noise = np.random.default_rng(0).uniform(-error, error, G.shape)
            X = np.frompyfunc(arb.mid, 1, 1)(G + G * noise)
            X = arithmetic.matrix(X / X.sum(axis=1, keepdims=True))
            return refinement.enclosure(floats, X, refinement.residual(X)).entries

        assert all(map(arb.contains, enclosure(1e-30).flat, G.flat))
        with pytest.raises(OutOfReach):
            enclosure(1e-15)


@pytest.mark.parametrize("slack", ["0.5", Fraction(1, 10**40)])
def test_a_solve_agrees_with_cyclic_reduction(slack, monkeypatch):
    model = ProductionInventory(c=2, s=4, S=11, slack=slack, **RATES)
    with monkeypatch.context() as patched:
        patched.setattr(cyclic_reduction, "is_worth_refining", lambda *_: False)
        expected = solve(model, 60).measures
    monkeypatch.setattr(cyclic_reduction, "NOMINAL_PRODUCTS", 1e12)  # no falling back
    for name, value in solve(model, 60).measures.items():
        assert agrees(value, expected[name], 60)
