"""`At`, `Derivative` and `given` mean the same in a proof as in a trial, on any model."""

import pytest
import sympy
from sympy import Derivative, Rational, Sum, Symbol

from qbdlab.checks import At, identity, inequality, trend
from qbdlab.symbolic import Mean, ParameterError
from support.laws import MM1, MMC, c, j, lam, mu, n, queue

x, z, slack = sympy.symbols("x z slack")
HALF, T = Rational(1, 2), sympy.IndexedBase("T")
FIXED, TIED, LOADED = MM1.subs(lam=1, mu=3), MM1.subs(mu=2 * lam), MM1.subs(slack=HALF)
TABLED = queue(T[1], T[2]).subs(T=[x, 3])
AT_TWO = At("E_N", mu=2)


def verdict(model, left, right, **more):
    return identity("x", model, left, right, **more).check().verdict


@pytest.mark.parametrize("side", ["E_N", [Mean(n)], lambda _: Mean(n), "rho"])
def test_a_setting_leaves_the_other_side_alone(side):
    other = At("rho", mu=2) if side == "rho" else AT_TWO
    assert verdict(FIXED, side, other) == "refuted"


# M/M/1 has lam / (mu - lam) customers. The true value comes first.
@pytest.mark.parametrize(
    ("model", "left", "true", "false"),
    [
        (FIXED, AT_TWO * slack, Rational(2, 3), HALF),
        (FIXED, At("E_N", slack=HALF) * lam, 1, 3 * HALF),
        (TIED, At("E_N", lam=3) * mu, 2 * lam, 6),
        (TIED.subs(lam=1), At("E_N", lam=3) * mu, 2, 6),
        (LOADED, AT_TWO * lam, mu / 2, 1),
        (LOADED, At(lam, mu=2) + lam, 1 + mu / 2, mu),
        (LOADED, At("E_N", mu=2 * mu), 1, Rational(1, 3)),
        (LOADED.subs(mu=1), At("E_N", lam=lam / 2), Rational(1, 3), 1),
        (LOADED, Derivative(Mean(n), mu), -2 / mu, 0),
        (LOADED, Derivative(lam * Mean(n), lam), 3, 2),
        (TIED, Derivative(mu, lam), 2, 0),
        (TIED, At(Derivative(mu, lam), mu=5), 0, 2),
        (MM1.subs(lam=1, mu=2 * x).subs(x=1), Derivative(x * Mean(n), x), -1, -2),
        (MM1, Derivative(Symbol("lam", positive=True) ** 2, lam), 2 * lam, 0),
    ],
    ids=str,
)
def test_a_true_and_a_false_value(model, left, true, false):
    assert verdict(model, left, true) in ("proved", "confirmed")
    assert verdict(model, left, false) == "refuted"


def test_more_servers_at_the_same_slack_hold_more_customers():
    """At rho = 1/10, M/M/1 has 1/9 and M/M/2 has 20/99."""
    model = MMC.subs(slack=Rational(9, 10))
    assert trend("x", model, "E_N", c, "decreasing", [1, 2]).check().verdict == "refuted"
    assert trend("x", model, "E_N", c, "increasing", [1, 2]).check().verdict == "confirmed"


def test_the_closed_ends_of_given_are_tried():
    falling = trend("x", MM1.subs(mu=2), Mean(z**n), lam, "decreasing", given=(z > 0) & (z <= 1))
    assert falling.check().counterexample["z"] == 1
    m = Symbol("m", integer=True)
    positive = inequality("x", MM1, Sum(x**j, (j, 1, m)) > 0, given=(x >= 0) & (m >= 1))
    assert positive.check().counterexample["x"] == 0


def test_given_picks_among_the_listed_values():
    """A server costs 0.1. The second saves 0.47 customers, and the third 0.03."""
    model, cost = MMC.subs(lam=1, mu=2), Mean(n) + Rational(1, 10) * c
    claim = trend("x", model, cost, c, "increasing", [1, 2, 3], given=c >= 2)
    assert claim.check().verdict == "confirmed"


def test_a_derivative_by_a_further_variable():
    """The generating function is 2 / (3 - z)."""
    slope, inside = Derivative(Mean(z**n), z), (z > 0) & (z < 1)
    assert verdict(FIXED, slope, 2 / (3 - z), given=inside) == "refuted"
    assert verdict(FIXED, slope, Rational(8, 25), given=sympy.Eq(z, HALF)) == "confirmed"
    with pytest.raises(ParameterError, match="a case cannot set z"):
        verdict(FIXED, slope, 1, given=inside, cases=[{"z": HALF}])


def test_a_trend_in_an_entry_of_a_table():
    model = TABLED.subs(x=1)
    assert trend("x", model, "E_N", x, "decreasing").check().verdict == "refuted"
    assert trend("x", model, "E_N", x, "increasing", [1, 2]).check().verdict == "confirmed"


@pytest.mark.parametrize(
    ("left", "words"),
    [
        (Derivative(slack, lam), "the formula for slack"),
        (At("E_N", mu=2 * mu).diff(lam), "Derivative takes no At"),
    ],
)
def test_derivatives_that_are_refused(left, words):
    with pytest.raises(ParameterError, match=words):
        verdict(MM1, left, 0)
