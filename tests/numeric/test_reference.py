"""One set of expected values, for every backend and precision."""

import pytest

from qbdlab.numeric import solve
from qbdlab.symbolic import ProductionInventory
from support import REFERENCE, agrees, exactly


def _runs():
    for case in REFERENCE:
        for backend, digits in [("auto", None), ("float64", None), ("flint", 50), ("mpmath", 50)]:
            # mpmath needs some 20 s for each case of order 57, which the suite cannot spare.
            if backend != "mpmath" or case["parameters"]["S"] < 35:
                yield pytest.param(case, backend, digits, id=f"{case['name']}, {backend}")


@pytest.mark.parametrize(("case", "backend", "digits"), list(_runs()))
def test_every_measure(case, backend, digits):
    model = ProductionInventory(**case["parameters"])
    found = solve(model, digits, backend=backend, certify=bool(digits))
    assert found.measures.keys() == case["measures"].keys()
    assert agrees(found.critical_lam, case["critical_lam"], digits or 10)
    for name, expected in case["measures"].items():
        assert agrees(found.measures[name], expected, digits or 10), name
        assert isinstance(found.measures[name], float) == (digits is None)
        if digits:
            low, high = map(exactly, found.bounds[name])
            rounding = exactly(expected) / 10**59  # of the reference itself
            assert low - rounding <= exactly(expected) <= high + rounding
            assert agrees(low, high, digits)
    assert max(found.residuals.values()) < 10.0 ** -(digits or 12)


@pytest.mark.parametrize("digits", [1, 10, 17])
@pytest.mark.parametrize("case", REFERENCE[3:], ids=lambda case: case["name"])
def test_printed_bounds_hold_the_true_value(case, digits):
    printed = solve(ProductionInventory(**case["parameters"]), digits, certify=True).to_dict()
    for name, expected in case["measures"].items():
        low, high = map(exactly, printed["bounds"][name])
        assert low < exactly(expected) < high
        assert low < exactly(printed["measures"][name]) < high
        assert agrees(low, high, digits)
        assert agrees(printed["measures"][name], expected, digits - 1)
