from fractions import Fraction

import mpmath
import pytest

from qbdlab.numeric import heavy_traffic_limit, solve
from qbdlab.symbolic import ProductionInventory, UnstableError
from support import REFERENCE, SMALL, agrees, exactly

LIMIT = "0.934269653117083922957509865655"
CRITICAL = Fraction(REFERENCE[-1]["critical_lam"])  # to 60 digits
# With one server and gamma = 0, the queue is M/M/1 whatever the stock does.
MM1 = ProductionInventory(c=1, s=2, S=4, mu=1, delta=0.5, eta=3)

pytestmark = pytest.mark.parametrize("backend", ["auto", "flint", "mpmath"])


def test_the_limit(backend):
    assert agrees(heavy_traffic_limit(ProductionInventory(**SMALL), 30, backend=backend), LIMIT, 29)


def test_a_value_beyond_float64_is_no_infinity(backend):
    found = solve(ProductionInventory(slack="1e-2000", **SMALL), backend=backend)
    assert agrees(exactly(found.measures["E_N"]) / 10**2000, LIMIT, 10)
    assert agrees(1 - exactly(found.rho), "1e-2000", 10)


def test_a_lam_of_60_digits_on_either_side(backend):
    step = Fraction(1, 10**59)
    found = solve(ProductionInventory(lam=CRITICAL - step, **SMALL), backend=backend)
    assert 0 < found.slack < 1e-59
    assert agrees(found.slack * found.measures["E_N"], LIMIT, 10)
    with pytest.raises(UnstableError, match=r"rho = 1 \+ .*e-6[01]") as refusal:
        solve(ProductionInventory(lam=CRITICAL + step, **SMALL), backend=backend)
    assert agrees(refusal.value.critical_lam, CRITICAL, 10)
    assert REFERENCE[-1]["critical_lam"][:58] in str(refusal.value)


@pytest.mark.parametrize("model", [MM1.subs(lam=1), ProductionInventory(slack=0, **SMALL)])
def test_rho_exactly_1(backend, model):
    with pytest.raises(UnstableError, match=r"rho = 1, .* critical arrival rate is"):
        solve(model, backend=backend)


def test_the_far_tail_of_mm1(backend):
    found = solve(MM1.subs(slack="1e-30"), backend=backend)
    with mpmath.workdps(100):
        rho = 1 - mpmath.mpf("1e-30")
        assert agrees(found.tail(10**33), rho ** (10**33 + 1), 10)
        assert agrees(sum(found.level(10**31)), (1 - rho) * rho ** (10**31), 10)
        assert found.quantile(0.99) == int(mpmath.ceil(-mpmath.log(100) / mpmath.log(rho))) - 1
        assert agrees(1 - found.decay_rate, "1e-30", 10)


@pytest.mark.parametrize("p", ["1e-40", "1e-20", "0.999999999999"])
def test_quantiles_far_from_the_mean(backend, p):
    with mpmath.workdps(100):
        expected = mpmath.ceil(mpmath.log1p(-mpmath.mpf(p)) / mpmath.log1p(-mpmath.mpf("1e-30")))
    assert solve(MM1.subs(slack="1e-30"), backend=backend).quantile(p) == int(expected) - 1


def test_a_quantile_at_a_tie(backend):
    found = solve(MM1.subs(lam=0.5), backend=backend)
    assert [found.quantile(p) for p in (0, 0.5, 0.75, "0.7500000000000000001")] == [0, 0, 1, 2]
    assert agrees(found.tail(5000), Fraction(1, 2**5001), 10)
