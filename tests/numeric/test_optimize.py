import pytest

from qbdlab.numeric import optimize
from qbdlab.symbolic import ParameterError, ProductionInventory, UnstableError
from support import COSTS, RATES
from support.truncated import TruncatedChain

TABLE_9 = ProductionInventory(lam=4, **RATES, **COSTS)


@pytest.mark.parametrize(("servers", "c", "cost"), [([3], 3, 601.8921), ("2..4", 2, 562.4079)])
def test_table_9(servers, c, cost):
    found = optimize(TABLE_9, {"c": servers, "S": "6..16"})
    assert found.best == {"c": c, "s": 8, "S": 16, "cost": pytest.approx(cost, abs=5e-5)}
    assert any("S = 16 is on the edge" in warning for warning in found.warnings)
    assert sum(found.components.values()) == pytest.approx(cost, abs=5e-5)
    costs = [record["cost"] for record in (found.best, *found.runners_up)]
    assert costs == sorted(costs)
    assert found.near_ties[0] == found.runners_up[0]


def test_an_inner_optimum_against_the_truncated_chain():
    setting = {"c": 2, "lam": 1, **RATES}

    def cost(s, S):
        found = TruncatedChain(30, s=s, S=S, **setting).measures()
        return 20 * found["E_on"] + found["E_I"] + 90 * found["E_ER"]

    model = ProductionInventory(K=20, h_inv=1, C_ER=90, **setting)
    for relax, lowest in ((False, 3), (True, 1)):
        least, s, S = min((cost(s, S), s, S) for S in range(4, 13) for s in range(lowest, S))
        found = optimize(model, {"S": range(4, 13)}, relax=relax)
        assert found.best == {"c": 2, "s": s, "S": S, "cost": pytest.approx(least, rel=1e-10)}
        assert found.warnings == []


def test_an_exact_tie_is_reported():
    queue = ProductionInventory(c=1, s=2, lam=1, mu=2, delta=0.5, eta=1, h_cust=1)
    assert "3 points are too close to rank" in optimize(queue, {"S": "3..5"}).warnings[-1]


def test_refusals():
    with pytest.raises(ParameterError, match="c < s < S"):
        optimize(TABLE_9, {"c": [5], "S": [4, 5]})
    with pytest.raises(ParameterError, match="needs its prices"):
        optimize(ProductionInventory(c=2, lam=4, **RATES), {"S": [5, 6]})
    with pytest.raises(UnstableError):
        optimize(TABLE_9.subs(lam=100), {"c": [2], "S": [5, 6]})
