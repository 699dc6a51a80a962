import pytest
import sympy
from hypothesis import given

from qbdlab.symbolic import ProductionInventory
from support import REFERENCE, agrees, strategies


@pytest.mark.parametrize("law", [{}, {"T": [[-2, 2], [1, -3]], "beta": [1, 0]}])
def test_symbolic_pi_is_stationary(law):
    model = ProductionInventory(c=2, s=3, S=5, **law)
    assert not any(map(sympy.cancel, model.pi * model.A))
    assert sympy.cancel(sum(model.pi)) == 1


@given(strategies.settings())
def test_pi_is_the_null_vector(setting):
    model = ProductionInventory(**setting)
    (null,) = sympy.Matrix(model.A).T.nullspace()
    assert list(model.pi) == list(null / sum(null))


def test_the_symbolic_form_holds_at_a_equal_to_1():
    pi = ProductionInventory(c=2, s=3, S=5).pi.subs(mu=1, delta=0.5, eta=1)
    assert list(pi * 9) == [2, 2, 2, 1, 1, 1]  # by hand, from the flows between stock levels


@pytest.mark.parametrize("case", REFERENCE[:6], ids=lambda case: case["name"])
def test_the_derived_critical_rate(case):
    given = dict(case["parameters"], lam=None)
    values = {sympy.Symbol(k): sympy.Rational(given.pop(k)) for k in ("mu", "delta")}
    critical = ProductionInventory(**given).critical_lam.xreplace(values)
    assert agrees(str(critical.evalf(70)), case["critical_lam"], 55)


def test_the_drift_condition_can_be_decided():
    model = ProductionInventory(c=1, s=1, S=2, mu=3, delta=0.5, eta=1)  # one server: lam < mu
    assert model.subs(lam=2.999).drift
    assert not model.subs(lam=3).drift
    assert model.drift.subs("lam", 4) == sympy.false
