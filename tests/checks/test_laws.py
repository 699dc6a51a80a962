"""Stationary laws and stability conditions from the literature, with errors planted in them."""

import pytest
from sympy import Eq, Min, Piecewise, Sum, Symbol, exp, factorial, piecewise_fold

from qbdlab.checks import stability, stationary_law
from qbdlab.numeric import solve
from qbdlab.symbolic import QBD, Mean, ParameterError, UnstableError
from support import laws
from support.laws import LAWS, MM1, MMC, MMC_LAW, N, S, c, eta, i, lam, mu, n, p, q, rho, theta


def judged(model, formula):
    return stationary_law("law", model, formula).check()


def parameters(model, finding):
    return {k: value for k, value in finding.counterexample.items() if k not in model.variables}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_is_proved_for_all_sizes(name):
    finding = judged(*LAWS[name])
    assert finding.verdict == "proved"
    assert "≠" not in finding.summary or name == "N-policy"  # its formula divides by 1 - rho


@pytest.mark.parametrize("name", list(LAWS)[:6])
def test_a_law_that_is_wrong_at_one_level(name):
    model, law = LAWS[name]
    finding = judged(model, law * Piecewise((2, Eq(n, 70)), (1, True)))
    assert (finding.verdict, finding.counterexample["n"]) == ("refuted", 70)
    solve(model.subs(parameters(model, finding)))  # it is valid and stable


@pytest.mark.parametrize(
    ("model", "law", "size"),
    [
        (MMC, MMC_LAW.subs(c, Min(c, 40)), "c"),
        (laws.N_POLICY, laws.N_POLICY_LAW.subs(N, Min(N, 40)), "N"),
        (MMC, MMC_LAW * (c - 41) ** 2, "c"),
    ],
)
def test_a_law_that_is_wrong_only_for_large_sizes(model, law, size):
    finding = judged(model, law)
    assert (finding.verdict, finding.counterexample[size]) == ("refuted", 41)


@pytest.mark.parametrize("formula", [0, -(rho**n), (100 - lam) * rho**n, 1, rho**n / (n - 9) ** 2])
def test_what_is_no_law(formula):
    assert judged(MM1, formula).verdict == "refuted"


def test_the_scope_is_stated():
    assert judged(MMC, MMC_LAW).summary == (
        "in every state, for all whole c, and all λ, μ > 0 that give valid rates, with c ≥ 1, "
        "where the model is stable (λ < c·μ)."
    )


def test_a_geometric_sum_in_closed_form_excepts_the_ratio_1():
    a = lam / eta
    law = laws.production_law(a).replace(
        lambda k: isinstance(k, Sum), lambda k: a * (1 - a ** k.limits[0][2]) / (1 - a)
    )
    finding = judged(laws.PRODUCTION.subs(s=1), law)
    assert finding.verdict == "proved"
    assert "η ≠ λ" in finding.summary


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (MM1, (1 - rho) * rho**n),
        (MM1.subs(lam=1, mu=3), (1 / 3) ** n),
        (MM1.subs(slack=0.5), 2**-n),
        (laws.N_POLICY.subs(N=2), piecewise_fold(laws.N_POLICY_LAW * (1 - rho) / N)),
        (laws.queue(lam, n * mu), exp(-rho) * rho**n / factorial(n)),
        (QBD.from_blocks(down=[[[mu]]], local=[[[-lam]], [[-lam - mu]]], up=[[[lam]]]), rho**n),
    ],
)
def test_laws_as_people_write_them(model, law):
    assert judged(model, law).verdict == "proved"


def test_a_law_at_given_values():
    claim = stationary_law("law", MMC, MMC_LAW.subs(c, 2))
    assert claim.subs({"c": 2, "other": 1}).check().verdict == "proved"
    assert claim.subs({"c": 3}).check().verdict == "refuted"


@pytest.mark.parametrize(
    ("model", "condition", "verdict"),
    [
        (MMC, lam / (c * mu) < 1, "proved"),
        (MM1, Symbol("rho") < 1, "proved"),
        (laws.LOST_SALES, lam < mu, "proved"),
        (laws.DISCRETE, p < q, "proved"),
        (laws.FINITE, True, "proved"),
        (laws.RETRIAL, lam < mu, "confirmed"),
        (laws.RETRIAL, lam < mu + theta / 1000, "refuted"),
        (MM1, lam <= mu, "refuted"),
        (MM1, lam < 0.999999999 * mu, "refuted"),
        (MMC, lam < Min(c, 40) * mu, "refuted"),
    ],
)
def test_a_stability_condition(model, condition, verdict):
    assert stability("stable", model, condition).check().verdict == verdict


def test_a_wrong_condition_gets_a_counterexample_and_the_right_one():
    finding = stability("stable", MMC, lam < (c + 1) * mu).check()
    assert finding.correction == "λ < c·μ"
    with pytest.raises(UnstableError):
        solve(MMC.subs(finding.counterexample))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: stationary_law("x", MM1, Symbol("muu") ** n), "Did you mean mu"),
        (lambda: stationary_law("x", MM1, S**i), "unknown symbol"),
        (lambda: stationary_law("x", MM1, "rho**n"), "SymPy expression"),
        (lambda: stationary_law("x", MM1, Mean(n)), "SymPy expression"),
        (lambda: stability("x", MM1, lam / mu), "an inequality"),
        (lambda: stability("x", MM1, lam < n), "state variable"),
        (lambda: stability("x", "M/M/1", lam < mu), "expected a model"),
    ],
)
def test_mistakes(make, words):
    with pytest.raises(ParameterError, match=words):
        make()
