"""Level-dependent chains with states that never recur, or that must climb before they can fall."""

import random

import pytest
from sympy import Eq, Max, Mod, Rational, symbols

from qbdlab.numeric import solve
from qbdlab.symbolic import QBD, Declaration, DeclarationError, Flow, Mean, Probability, Transition
from support.declarations import Generated, plain_measures

n, k = symbols("n k")


def declared(rules, last_phase, **measures):
    return Declaration(
        "m", level=n, phases={k: (0, last_phase)}, transitions=rules, measures=measures
    )


def right(value):
    return pytest.approx(value, rel=1e-10, abs=0)


@pytest.mark.parametrize("options", [{}, {"digits": 25}, {"certify": True}])
def test_a_warm_up_that_never_returns(options):
    rules = [
        Transition("in", 6, {n: n + 1}),
        Transition("warm", 1, {k: 1}, when=Eq(k, 0)),
        Transition("out", 3 * (n - 3), {n: n - 1}, when=(n > 3) & Eq(k, 1)),
    ]
    zeros = {"cold": Probability(Eq(k, 0)), "warming": Flow("warm"), "early": Mean(n * (1 - k))}
    found = solve(QBD(declared(rules, 1, **zeros, low=Probability(n < 3))), **options)
    assert float(found.measures.pop("E_N")) == right(5)  # 3 + Poisson(2)
    assert [str(float(each)) for each in found.measures.values()] == ["0.0"] * 4
    assert found.level(40)[0] == 0 < found.level(40)[1]


def test_a_phase_that_follows_the_parity_of_the_level():
    rules = [
        Transition("in", 1, {n: n + 1, k: 1 - k}),
        Transition("out", n, {n: n - 1, k: 1 - k}, when=n > 0),
        Transition("align", 1, {k: 0}, when=Eq(n, 0) & Eq(k, 1)),
    ]
    found = solve(QBD(declared(rules, 1, off=Probability(Eq(n, 2) & Eq(k, 1)))))
    assert found.measures == {"E_N": right(1), "off": 0}


def sparse_chain(seed):
    """A few random moves among four phases, so that many states are transient."""
    pick = random.Random(seed).choice
    floor, rules = pick([0, 0, 2]), []
    for phase in range(4):
        here, onward = Eq(k, phase), [phase, phase, *range(pick([0, phase]), 4)]
        rules += [
            Transition("in", pick([1, 2]), {n: n + 1, k: pick(onward)}, when=here),
            Transition("out", 2 * n, {n: n - 1, k: pick(onward)}, when=here & (n > floor)),
            Transition("switch", 1, {k: pick(onward)}, when=here & pick([n < 1, n < 3, n >= 0])),
        ]
    measures = {f"phase{j}": Probability(Eq(k, j)) for j in range(4)}
    measures |= {f"state{j}": Probability(Eq(k, j) & Eq(n, floor + 1)) for j in range(4)}
    return declared(rules, 3, **measures)


@pytest.mark.parametrize("seed", range(12))
def test_sparse_chains_against_a_truncated_one(seed):
    declaration = sparse_chain(seed)
    expected = plain_measures(Generated("", declaration, {}))
    if expected is None:
        with pytest.raises(DeclarationError, match="not unique"):
            solve(QBD(declaration))
    else:
        assert solve(QBD(declaration)).measures == right({a: float(b) for a, b in expected.items()})


@pytest.mark.parametrize(("length", "options"), [(40, {}), (70, {}), (18, {"certify": True})])
def test_servers_that_are_off_until_many_have_come(length, options):
    rules = [
        Transition("in", 1, {n: n + 1, k: Max(k - 1, 0)}),
        Transition("out", n, {n: n - 1}, when=(n > 0) & Eq(k, 0)),
        Transition("stop", 0.1, {k: length}, when=Eq(k, 0)),
    ]
    # The flows balance, so the mean number is `on` while the servers run, and at each stop.
    on = 1 + length / 10
    expected = on + (length - 1) / 2 * (1 - 1 / on)
    assert float(solve(QBD(declared(rules, length)), **options).measures["E_N"]) == right(expected)


def test_a_long_vacation_in_stages():
    """It may end with no arrival, but hardly ever does."""
    stages, rate = 30, Rational(1, 3)
    rules = [
        Transition("in", 1, {n: n + 1}),
        Transition("stage", rate, {k: Mod(k + 1, stages + 1)}, when=k > 0),
        Transition("out", n, {n: n - 1}, when=(n > 0) & Eq(k, 0)),
        Transition("stop", 0.1, {k: 1}, when=Eq(k, 0)),
    ]
    on = 1 + stages / rate / 10
    expected = on + (stages + 1) / (2 * rate) * (1 - 1 / on)
    assert solve(QBD(declared(rules, stages))).measures["E_N"] == right(float(expected))
