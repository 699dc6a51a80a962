import inspect

import pytest

from qbdlab.checks import simulate
from qbdlab.checks.paper import shop
from qbdlab.numeric import sojourn_time, solve, waiting_time
from qbdlab.symbolic import Flow, ProductionInventory, UnstableError
from support import REFERENCE, SMALL


@pytest.mark.parametrize("case", REFERENCE[3:6], ids=lambda case: case["name"])
def test_intervals_are_narrow_and_hold_the_reference(case):
    found = simulate(ProductionInventory(**case["parameters"]), events=200_000, confidence=0.999)
    for name, expected in case["measures"].items():
        _, low, high, _ = found.estimates[name]
        assert low < float(expected) < high
    assert found.estimates["E_N"].high < 1.1 * found.estimates["E_N"].low


def test_the_seed_decides_the_run():
    model = ProductionInventory(lam=4, **SMALL)
    first, again, other = (simulate(model, events=10_000, seed=k).estimates for k in (1, 1, 2))
    assert first == again != other


def test_what_a_run_cannot_see_gets_no_interval():
    rare = simulate(ProductionInventory(**REFERENCE[2]["parameters"]), events=10_000)
    assert rare.estimates["E_ER"] == (None, None, None, "too rare for this run")
    heavy = simulate(ProductionInventory(slack="1e-9", **SMALL), events=100_000)
    assert heavy.estimates["E_N"].note.startswith("not settled")
    with pytest.raises(UnstableError):
        simulate(ProductionInventory(lam=40, **SMALL))


def test_it_shares_no_code_with_the_generator():
    imports = [line for line in inspect.getsource(shop).splitlines() if "import " in line]
    assert imports
    assert not any("qbdlab" in line or "from ." in line for line in imports)


@pytest.mark.parametrize("more", [{}, {"busy": Flow("arrival")}], ids=["prose", "declaration"])
def test_waits_and_sojourns_against_their_distributions(more):
    model = ProductionInventory(lam=4, **SMALL).with_measures(more)
    found = simulate(model, events=100_000, confidence=0.9999, at=[0.1])
    wait, sojourn = waiting_time(model), sojourn_time(model)
    expected = {"mean_waiting_time": wait.mean, "mean_sojourn_time": sojourn.mean}
    expected |= {"P(wait > 0)": wait.survival(0), "P(wait > 0.1)": wait.survival(0.1)}
    expected |= {"P(sojourn > 0.1)": sojourn.survival(0.1)}
    assert found.times.keys() == expected.keys()
    assert found.estimates.keys() == solve(model).measures.keys()
    for name, (_, low, high, _) in found.times.items():
        assert 0.7 * expected[name] < low < expected[name] < high


def test_a_seed_gives_the_run_that_it_gave_in_the_first_release():
    model = ProductionInventory(c=3, s=4, S=6, lam=4, gamma=0.1, mu=7, delta=0.8, eta=2.6)
    found = simulate(model, events=200_000).to_dict()["estimates"]["E_ER"]
    assert found == {"value": "1.02043", "low": "0.994694", "high": "1.04617", "note": ""}
