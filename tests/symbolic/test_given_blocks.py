"""Blocks as people hold them, and the parts that write a declaration's rules."""

import numpy as np
import pandas
import pytest
import scipy.sparse
import sympy

from qbdlab.numeric import solve
from qbdlab.symbolic import QBD, DeclarationError, MarkovianArrivals, ParameterError, PhaseType

# M/E2/1 at load 1/2. By Pollaczek and Khinchine its mean is 0.875.
ERLANG = {
    "down": [[[0], [4]], [[0, 0], [4, 0]]],
    "local": [[[-1]], [[-5, 4], [0, -5]]],
    "up": [[[1, 0]], [[1, 0], [0, 1]]],
}


def changed(change, local=None):
    return {
        kind: [(local or change if kind == "local" else change)(np.array(k, float)) for k in blocks]
        for kind, blocks in ERLANG.items()
    }


def mean(**blocks):
    return solve(QBD.from_blocks(**blocks)).measures["E_N"]


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "kind",
    [np.matrix, scipy.sparse.csr_array, pandas.DataFrame, sympy.Matrix, np.float32, np.int64],
)
def test_kinds_of_matrices(kind):
    assert mean(**changed(kind)) == pytest.approx(0.875, rel=1e-12)


def test_a_float_means_its_shortest_decimal():
    model = QBD.from_blocks(down=[[[0.3]]], local=[[[-0.1]], [[-0.4]]], up=[[[0.1]]])
    assert model.A2() == sympy.Matrix([sympy.Rational(3, 10)])
    assert abs(solve(model, digits=40).measures["E_N"] - 0.5) < 1e-40


def test_an_exit_rate_that_rounds_below_zero():
    T = np.array([[-0.3, 0.1, 0.2], [0, -1, 0.5], [0, 0, -2]])
    out, first, up = -T @ np.ones((3, 1)), np.eye(3)[:1], 0.1 * np.eye(3)
    assert out.min() < 0
    found = mean(down=[out, out @ first], local=[[[-0.1]], T - up], up=[0.1 * first, up])
    times = np.linalg.inv(-T)
    load, second_moment = 0.1 * times[0].sum(), 2 * (times @ times)[0].sum()
    assert found == pytest.approx(load + 0.01 * second_moment / (2 - 2 * load), rel=1e-12)


@pytest.mark.parametrize("step", [0.1, 1e-9, 1e-14])
def test_stochastic_blocks(step):
    blocks = changed(lambda k: k * step, lambda k: np.eye(len(k)) + k * step)
    assert mean(**blocks, time="discrete") == pytest.approx(0.875, rel=1e-12)
    with pytest.raises(DeclarationError, match='give time="discrete"'):
        mean(**blocks)
    blocks["local"] = [each - np.eye(len(each)) for each in blocks["local"]]
    assert mean(**blocks) == pytest.approx(0.875, rel=1e-12)


def test_blocks_printed_with_four_decimals():
    blocks = changed(lambda k: np.round(k / 6, 4), lambda k: np.round(k / 6, 4))
    with pytest.raises(DeclarationError, match='diagonal="rebuild"'):
        mean(**blocks)
    load = 2 * 0.1667 / 0.6667
    expected = load + 0.75 * load**2 / (1 - load)
    assert mean(**blocks, diagonal="rebuild") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("diagonal", ["check", "rebuild"])
def test_mix_ups_are_named(diagonal):
    turned = changed(np.transpose)
    for blocks, fault in [
        (turned, "blocks look transposed"),
        ({**turned, "down": turned["up"], "up": turned["down"]}, "whole matrix looks transposed"),
        ({**ERLANG, "down": ERLANG["up"], "up": ERLANG["down"]}, "down and up look exchanged"),
        ({**ERLANG, "time": "discrete"}, "blocks of a generator"),
    ]:
        with pytest.raises(DeclarationError, match=fault):
            mean(**blocks, diagonal=diagonal)


@pytest.mark.parametrize(
    ("D0", "D1", "fault"),
    [
        ([[-7, 1], [0.5, -1.5]], [[5, 0], [0, 1]], r"row 1 of D0 \+ D1 sums to -1"),
        ([[-7, 1], [0.5, -1.5]], [[6]], "D0 has order 2, and D1 order 1"),
        ([[-7, 1], [0.5, -1.5]], [[7, -1], [0, 1]], "D1 .*row 1, column 2"),
        ([[-5, -1], [0.5, -1.5]], [[6, 0], [0, 1]], "D0 .*row 1, column 2"),
        ([[-1, 1], [1, -1]], [[0, 0], [0, 0]], "no arrival ever comes"),
        ([[-1, 1]], [[1]], "D0 is ragged or not square"),
    ],
)
def test_inconsistent_arrivals(D0, D1, fault):
    with pytest.raises(ParameterError, match=fault):
        MarkovianArrivals(sympy.Symbol("a"), D0, D1)


@pytest.mark.parametrize(
    ("alpha", "T", "fault"),
    [
        ([0.5, 0.4], [[-1, 1], [0, -1]], "alpha must sum to 1"),
        ([1.5, -0.5], [[-1, 1], [0, -1]], "alpha must be a list of probabilities"),
        ([1], [[-1, 1], [0, -1]], "alpha has 1 entries, but T has order 2"),
        ([1, 0], [[-1, 2], [0, -1]], "T is no phase-type matrix: row 1 sums to 1"),
        ([1, 0], [[-1, 1], [1, -1]], "never ends"),
    ],
)
def test_inconsistent_phase_type_laws(alpha, T, fault):
    with pytest.raises(ParameterError, match=fault):
        PhaseType(alpha, T)


@pytest.mark.parametrize("vector", [list, np.array, pandas.Series])
def test_vectors_next_to_a_level_of_one_state(vector):
    model = QBD.from_blocks(
        down=[vector([0, 4.0]), [[0, 0], [4, 0]]],
        local=[-1, [[-5, 4], [0, -5]]],
        up=[vector([1.0, 0]), np.eye(2)],
    )
    assert solve(model).measures["E_N"] == pytest.approx(0.875, rel=1e-12)  # Pollaczek-Khinchine
