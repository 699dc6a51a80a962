import pytest
import sympy

from qbdlab.checks import Claim, Finding, as_pytest, audit, closed_form, identity, printed_table
from qbdlab.symbolic import (
    QBD,
    AccuracyError,
    Declaration,
    Mean,
    ParameterError,
    Probability,
    Transition,
)

n, lam, mu = sympy.symbols("n lam mu")
RULES = [Transition("in", lam, {n: n + 1}), Transition("out", mu, {n: n - 1}, when=n > 0)]
MM1 = QBD(Declaration("M/M/1", level=n, transitions=RULES, load=lam))
CASES = [{"lam": 1, "mu": 2}, {"lam": 1, "mu": 4}]
TRUE = closed_form("true", MM1, "E_N", lam / (mu - lam), cases=CASES)
FALSE = closed_form("false", MM1, "E_N", 2 * lam / mu, cases=CASES)


def test_a_closed_form_that_holds_in_the_first_case_alone():
    found = audit([TRUE, FALSE])
    assert [result.verdict for result in found] == ["proved", "refuted"]
    assert found["false"].finding.counterexample == CASES[1]
    assert "0.3333333333" in found["false"].finding.summary


def test_explicit_sides_are_compared_by_algebra():
    assert closed_form("c", MM1, "critical_lam", mu).check().verdict == "proved"
    wrong = closed_form("c", MM1, "critical_lam", mu**2).check()
    assert (wrong.verdict, wrong.correction) == ("refuted", "μ")
    assert wrong.counterexample["mu"] != 1


def test_an_identity_between_rewards():
    variance = Mean(n**2) - Mean(n) ** 2
    claim = identity("v", MM1, variance, Mean(n) * (1 + Mean(n)), cases=CASES)
    assert claim.check().verdict == "proved"


def test_what_holds_only_in_its_cases_is_confirmed():
    claim = closed_form("x", MM1, "E_N", 2 * lam / mu, cases=CASES[:1])
    assert claim.check().verdict == "confirmed"
    assert claim.subs({"mu": 4}).check().verdict == "refuted"


@pytest.mark.parametrize(
    ("printed", "verdict"),
    [
        ("0.33", "confirmed"),
        ("0.3334", "refuted"),
        ("0." + "3" * 40, "confirmed"),
        ("0.30", "refuted"),
    ],
)
def test_a_cell_is_judged_at_its_own_decimals(printed, verdict):
    assert printed_table("t", MM1, [CASES[1] | {"E_N": printed}]).check().verdict == verdict


def test_what_is_out_of_reach_is_undecided_and_a_definition_has_no_verdict():
    def check():
        raise AccuracyError("too hard")

    found = audit([Claim("a", "hard", check), Claim("b", "a name", kind="definition")])
    assert [result.verdict for result in found] == ["undecided", None]


def test_mistakes():
    with pytest.raises(ParameterError, match="two claims have the id"):
        audit([TRUE, TRUE])
    with pytest.raises(ParameterError, match="unknown quantity"):
        identity("x", MM1, "E_N", "lam / (mu - lam)", cases=CASES).check()


def test_as_pytest_fails_on_a_verdict_that_is_not_expected():
    as_pytest([FALSE], expect={"false": "refuted"})(FALSE)
    as_pytest([TRUE], expect={"true": "confirmed"})(TRUE)
    with pytest.raises(pytest.fail.Exception, match="false: refuted"):
        as_pytest([FALSE])(FALSE)
    with pytest.raises(pytest.fail.Exception, match="expected refuted"):
        as_pytest([TRUE], expect={"true": "refuted"})(TRUE)


def test_a_report_keeps_users_text_as_text_and_its_files_inside(tmp_path):
    text = "<script>x</script>"
    claims = [
        Claim(text, text, lambda: Finding("refuted", text), latex=rf"\text{{{text}}}"),
        printed_table("../out", MM1, [CASES[0] | {"E_N": "1.0"}]),
    ]
    page = audit(claims, title=text).write_report(tmp_path / "report").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert [path.name for path in tmp_path.iterdir()] == ["report"]


def test_a_claim_that_cannot_be_run_spares_the_others():
    claims = [
        Claim("raises", "", lambda: 1 / 0),
        Claim("returns", "", lambda: True),
        closed_form("unstable", MM1, "E_N", lam, cases=[{"lam": 3, "mu": 1}]),
        FALSE,
    ]
    found = audit(claims)
    assert [result.verdict for result in found] == [*["undecided"] * 3, "refuted"]
    assert "ZeroDivisionError" in found["raises"].finding.summary


def test_a_closed_form_for_an_expression():
    j = sympy.Symbol("j")
    chance, law = Probability(sympy.Eq(n, j)), (1 - lam / mu) * (lam / mu) ** j
    claims = [closed_form("right", MM1, chance, law), closed_form("wrong", MM1, chance, 2 * law)]
    assert [result.verdict for result in audit(claims)] == ["proved", "refuted"]
