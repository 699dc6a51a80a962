import numpy as np
import pytest
from scipy import linalg

from qbdlab.numeric import cycle_time
from qbdlab.symbolic import AccuracyError, ParameterError, ProductionInventory
from support import PHASE_TYPE, RATES, REFERENCE, SMALL, agrees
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


def test_heavy_traffic_is_refused():
    with pytest.raises(AccuracyError, match="cut past level"):
        cycle_time(ProductionInventory(slack="1e-12", **SMALL), "on")


def test_any_two_transitions():
    model = ProductionInventory(lam=2, **SMALL | {"gamma": 0})
    assert cycle_time(model, start="arrival", end="arrival").cdf(1) == pytest.approx(1 - np.exp(-2))
    with pytest.raises(ParameterError, match="unknown cycle"):
        cycle_time(model, "of")
