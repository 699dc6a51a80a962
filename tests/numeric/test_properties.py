from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from qbdlab.numeric import solve
from qbdlab.numeric.choice.planner import rates_of
from qbdlab.symbolic import ProductionInventory, UnstableError
from qbdlab.symbolic.model import chain_of
from support import COSTS, agrees, strategies
from support.truncated import TruncatedChain

slacks = st.sampled_from(["0.9", "0.5", "1e-2", "1e-9", "1e-30", "1e-150"])


@given(strategies.settings(), strategies.rates)
def test_symbolic_and_lambdified_blocks_agree(setting, lam):
    model = ProductionInventory(lam=lam, **setting)
    rates = rates_of(chain_of(model))
    for level in range(1, model.repeating_level + 2):
        for step in (-1, 0, 1):
            symbolic = np.array(model.block(level, level + step), dtype=float)
            if step == 0:
                np.fill_diagonal(symbolic, 0)
            assert rates.block(level, step) == pytest.approx(symbolic, rel=1e-14, abs=0)


def theorem_1(c, s, S, mu, delta, eta, gamma):
    """The critical arrival rate by (17) and (18), typed in here."""
    a = c * delta * mu / eta
    producing = {i: sum(a**j for j in range(1, S - i + 1)) for i in range(s, S)}
    for i in range(s - 1, 0, -1):
        producing[i] = producing[i + 1] * min(i + 1, c) * delta * mu / eta
    weights = [*producing.items(), *((i, 1) for i in range(s + 1, S + 1))]
    down = mu * sum(min(i, c) * weight for i, weight in weights)
    return float(down) / sum(i ** float(gamma) * float(weight) for i, weight in weights)


def spectral_radius_of_R(model):
    """The largest of the `order` smallest roots of det(A0 + z A1 + z^2 A2)."""
    A0, A1, A2 = (np.array(block, dtype=float) for block in (model.A0, model.A1(), model.A2()))
    one, zero = np.eye(model.order), 0 * A0
    roots = linalg.eigvals(np.block([[zero, one], [-A0, -A1]]), linalg.block_diag(one, A2))
    return np.sort(abs(roots))[model.order - 1]


@given(
    strategies.settings(exponential=True, c_below_s=True),
    st.sampled_from([0.5, 1e-4, 1e-12]),
    st.booleans(),
)
def test_theorem_1_the_drift_test_and_the_spectral_radius_are_equivalent(setting, gap, stable):
    model = ProductionInventory(lam=theorem_1(**setting) * (1 - gap * (2 * stable - 1)), **setting)
    assert bool(model.drift) == stable
    if gap > 1e-6:  # float64's roots cannot resolve less
        assert (spectral_radius_of_R(model) < 1 - 1e-8) == stable
    if stable:
        assert 1 - gap * 100 < solve(model).decay_rate < 1
        assert solve(model).decay_rate == pytest.approx(spectral_radius_of_R(model), rel=1e-6)
    else:
        with pytest.raises(UnstableError):
            solve(model)


@settings(max_examples=12)
@given(strategies.settings(), slacks)
def test_float64_and_mpmath_agree(setting, slack):
    model = ProductionInventory(slack=slack, **setting, **COSTS)
    fast, exact = solve(model, backend="float64"), solve(model, 15, backend="mpmath")
    assert all(agrees(fast.measures[name], value, 10) for name, value in exact.measures.items())
    assert all(map(agrees, fast.R.flat, exact.R, [10] * fast.R.size))
    assert agrees(fast.level_moment(2), exact.level_moment(2), 10)


@settings(max_examples=60)
@given(strategies.settings(), slacks)
def test_flows_balance(setting, slack):
    found = solve(ProductionInventory(slack=slack, **setting)).measures
    assert agrees(found["E_on"], found["E_off"], 10)
    sales = setting["delta"] * setting["mu"] * Fraction(found["E_BS"])
    assert agrees(sales, found["E_PR"] + found["E_ER"], 10)


@given(strategies.settings(), st.integers(1, 5))
def test_a_sparse_solve_of_the_truncated_chain_agrees(setting, tenths):
    # Below half the slowest service, so that the tail falls at least as fast as 2^-n.
    lam = round(float(setting["mu"]) * tenths / 10 / setting["S"] ** float(setting["gamma"]), 6)
    found = solve(ProductionInventory(lam=lam, **setting, **COSTS))
    chain = TruncatedChain(60, lam=lam, **setting)
    expected = chain.measures()
    expected["cost"] = (
        2000 * expected["E_on"]
        + 0.5 * expected["E_N"]
        + 5 * expected["E_I"]
        + 100 * expected["E_PR"]
        + 250 * expected["E_ER"]
        + 40 * (setting["c"] - expected["E_BS"])
        + 5 * expected["E_BS"]
    )
    # The sparse solve subtracts, so its tiny values are the less accurate ones.
    assert found.measures == pytest.approx(expected, rel=1e-8)
    law = chain.law().reshape(61, -1)
    for level in (0, setting["c"], 9):
        assert found.level(level) == pytest.approx(law[level], rel=1e-8, abs=1e-15)
    assert found.tail(6) == pytest.approx(law[7:].sum(), rel=1e-8)
    assert found.level_moment(2) == pytest.approx(np.arange(61) ** 2 @ law.sum(axis=1), rel=1e-8)
