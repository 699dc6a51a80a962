import inspect

import pytest

from qbdlab.checks import simulate
from qbdlab.checks.paper import shop
from qbdlab.symbolic import ProductionInventory, UnstableError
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
