import numpy as np
import pytest
from scipy import linalg, special
from sympy import Eq, Rational

from qbdlab.numeric import cycle_time, solve
from qbdlab.symbolic import QBD, Declaration, ParameterError, ProductionInventory, Transition
from support import PHASE_TYPE, RATES, REFERENCE, SMALL, agrees
from support.queues import k, n, queue, right
from support.truncated import TruncatedChain

MEANS = {"emergency": "mean_emergency_cycle", "on": "mean_on_time", "off": "mean_off_time"}
ENDS = {"emergency": ("emergency", "emergency"), "on": ("on", "off"), "off": ("off", "on")}


@pytest.mark.parametrize("cycle", MEANS)
@pytest.mark.parametrize("case", REFERENCE[:6], ids=lambda case: case["name"])
def test_means_from_1_to_1e18(case, cycle):
    found = cycle_time(ProductionInventory(**case["parameters"]), cycle)
    assert agrees(found.mean, case["measures"][MEANS[cycle]], 10)


@pytest.mark.parametrize("cycle", MEANS)
@pytest.mark.parametrize("law", [{}, {"eta": None, **PHASE_TYPE}], ids=["exponential", "phases"])
def test_the_distribution_against_a_matrix_exponential(law, cycle):
    setting = {"c": 2, "s": 3, "S": 5, "lam": 1.5, **RATES, **law}
    found, chain = cycle_time(ProductionInventory(**setting), cycle), TruncatedChain(25, **setting)
    first, last = ENDS[cycle]
    start, W = chain.flow_into(first), chain.generator(absorbing=[last]).toarray()
    start /= start.sum()
    median = found.quantile(0.5)
    assert (start @ linalg.expm(W * median)).sum() == pytest.approx(0.5, rel=1e-9)
    left = start @ linalg.expm(W * 3 * median)
    assert found.survival(3 * median) == pytest.approx(left.sum(), rel=1e-9)
    assert found.cdf([0, 3 * median]) == pytest.approx([0, 1 - left.sum()], rel=1e-9)
    assert found.pdf(3 * median) == pytest.approx(-(left @ W).sum(), rel=1e-9)
    once = np.linalg.solve(-W, np.ones(len(W)))
    assert found.moment(2) == pytest.approx(2 * start @ np.linalg.solve(-W, once), rel=1e-9)


def test_a_mean_of_1e13_has_an_exponential_tail():
    found = cycle_time(ProductionInventory(**REFERENCE[1]["parameters"]), "on")
    mean = float(REFERENCE[1]["measures"]["mean_on_time"])
    # All but a tiny share of the on times sink to stock 1, and then wait for a rare recovery.
    assert found.survival(mean) == pytest.approx(np.exp(-1), rel=1e-6)
    assert found.quantile(0.5) == pytest.approx(mean * np.log(2), rel=1e-6)


@pytest.mark.parametrize("cycle", MEANS)
@pytest.mark.parametrize("slack", ["1e-2", "1e-12", "1e-30"])
def test_means_in_heavy_traffic(slack, cycle):
    model = ProductionInventory(slack=slack, **SMALL)
    assert agrees(cycle_time(model, cycle).mean, solve(model, 20).measures[MEANS[cycle]], 10)


def test_a_slow_branch_shows():
    rules = [
        Transition("fail", 1, {k: 1}, when=Eq(k, 0)),
        Transition("fail", 1e-12, {k: 2}, when=Eq(k, 0)),
        Transition("fix", 0.01 / k, {k: 0}, when=k > 0),
    ]
    repair = cycle_time(queue(1, 4, *rules, phases={k: (0, 2)}), start="fail", end="fix")
    for t in (10, 3000, 5500, 10000, 50000):
        expected = (np.exp(-t / 100) + 1e-12 * np.exp(-t / 200)) / (1 + 1e-12)
        assert repair.survival(t) == right(expected)


@pytest.mark.parametrize("slack", ["0.3", "1e-3", "1e-30"])
def test_the_busy_period_of_mm1(slack):
    """Its tail is a power for as long as 1 / slack^2, and spreads over as many levels."""
    rules = [
        Transition("open", 1 - Rational(slack), {n: 1}, when=Eq(n, 0)),
        Transition("in", 1 - Rational(slack), {n: n + 1}, when=n > 0),
        Transition("out", 1, {n: n - 1}, when=n > 1),
        Transition("close", 1, {n: 0}, when=Eq(n, 1)),
    ]
    model = QBD(Declaration("M/M/1", level=n, transitions=rules))
    busy = cycle_time(model, start="open", end="close")
    assert (busy.mean, busy.moment(2)) == right((1 / float(slack), 2 / float(slack) ** 3))
    root = np.sqrt(1 - float(slack))
    decay = (float(slack) / (1 + root)) ** 2
    for t in (1, 0.1 / decay, 20 / decay):
        assert busy.pdf(t) == right(special.i1e(2 * t * root) * np.exp(-decay * t) / (t * root))


def test_a_condition_is_no_transition():
    with pytest.raises(ParameterError, match="start takes the name of a transition"):
        cycle_time(queue(1, 2), start=Eq(n, 0), end="out")


def test_any_two_transitions():
    model = ProductionInventory(lam=2, **SMALL | {"gamma": 0})
    assert cycle_time(model, start="arrival", end="arrival").cdf(1) == pytest.approx(1 - np.exp(-2))
    with pytest.raises(ParameterError, match="unknown cycle"):
        cycle_time(model, "of")
