"""The checks can fail: an error planted in a formula, a block or a cell changes the verdict."""

import re
from dataclasses import replace

import pytest
from sympy import Eq, Piecewise

from qbdlab.checks import audit
from qbdlab.checks.kinds.printed_tables import table_finding
from qbdlab.checks.paper import self_checks
from qbdlab.checks.paper.formulas import measures, printed_blocks, steady_state
from qbdlab.checks.paper.formulas.truncated_chain import TruncatedChain
from qbdlab.checks.paper.tables import optima, trends
from qbdlab.checks.paper.tables.printed import Tables, cost_parts, printed_texts
from qbdlab.checks.paper.theorem1.printed import P, Piece, Printed, a, alpha
from qbdlab.checks.paper.theorem1.proof import Proof
from qbdlab.symbolic import Declaration, Transition
from qbdlab.symbolic.paper.transitions import S, c, declare, i, mu, s
from support import COSTS, RATES, truncated

PRINTED = Printed()
RIGHT = Proof()


def changed(pieces, index, **fields):
    return [piece._replace(**fields) if k == index else piece for k, piece in enumerate(pieces)]


def proof_with(**errors):
    """Proofs with the right weights share the slow step, that these balance."""
    proof = Proof(replace(PRINTED, **errors))
    if "weights" not in errors:
        proof._family, proof._balance = RIGHT._family, RIGHT._balance
    return proof


IDLE, PRODUCING = PRINTED.weights
ERRORS = {
    "an exponent in (18)": {
        "weights": (IDLE, changed(PRODUCING, 1, expr=alpha(s) * a ** (s - i + 1)))
    },
    "a range in (19)": {"total": changed(PRINTED.total, 2, last=c)},
    "a factor in (17)": {"right": changed(PRINTED.right, 0, expr=c * P(i, 1))},
    "a sum in (19) that runs outside": {"total": changed(PRINTED.total, 2, first=0)},
}


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_in_theorem_1(error):
    number = int(re.search(r"\((\d+)\)", error)[1])
    finding = proof_with(**ERRORS[error]).equation(number)
    assert finding.verdict == "refuted"
    assert finding.counterexample["c"] < finding.counterexample["s"] < finding.counterexample["S"]


def test_the_proof_covers_sizes_that_no_trial_would_reach():
    late = Piece(s + 30, S, mu)
    finding = proof_with(total=[*PRINTED.total, late]).equation(19)
    assert finding.verdict == "refuted"
    assert finding.counterexample["S"] >= finding.counterexample["s"] + 30


def test_an_error_in_the_balance_equations():
    idle, producing = PRINTED.balances
    wrong = changed(producing, 3, expr=producing[2].expr)
    assert Proof(replace(PRINTED, balances=(idle, wrong))).equations().verdict == "refuted"


def test_the_proof_is_tied_to_the_models_transitions():
    model = declare(listed_rates=True)
    rules = [
        Transition(k.name, k.rate * (1 + (k.name == "switch on")), k.to, when=k.when)
        for k in model.transitions
    ]
    other = Declaration(
        "other", level=model.level, phases=model.phases, where=model.where, transitions=rules
    )
    assert Proof(declaration=other).whole().verdict == "refuted"


def test_an_error_in_a_measure():
    slightly_off = measures.ITEMS + measures.total(Piecewise((1e-15, Eq(i, 2)), (0, True)), 1, 1, S)
    assert measures.printed_measure(31, "E_I", measures.ITEMS).check().verdict == "confirmed"
    assert measures.printed_measure(31, "E_I", slightly_off).check().verdict == "refuted"


def test_an_error_in_a_block(monkeypatch):
    monkeypatch.setattr(printed_blocks.Printed, "service", lambda p, n, i: min(n, p.c) * p.mu)
    assert audit(printed_blocks.CLAIMS).counts["refuted"] == 3


def test_an_error_in_the_boundary_recursion(monkeypatch):
    monkeypatch.setattr(TruncatedChain, "ratios", lambda chain, R: [R] * (chain.c - 1))
    found = audit(claim for claim in steady_state.CLAIMS if claim.id in ("eq8", "eq9"))
    assert found.counts["refuted"] == 2


def test_an_error_in_a_cell():
    right = "lam E_N E_I\n2 0.3840 20.5180"
    assert table_finding(Tables({1: right}).cells(1)).verdict == "confirmed"
    wrong = table_finding(Tables({1: right.replace("0.3840", "0.3839")}).cells(1))
    assert wrong.verdict == "refuted"
    assert [cell.agrees for cell in wrong.cells] == [False, True]


def test_a_wrong_solver_fails_the_self_checks(monkeypatch):
    tables, true = Tables({1: printed_texts()[1]}), Tables.measures
    monkeypatch.setattr(self_checks, "_SIMULATED", [(1, {"lam": "3"})])
    monkeypatch.setattr(Tables, "measures", lambda *given: true(*given) | {"E_BS": 0.52})
    assert not self_checks.conservation(tables).passed
    assert not self_checks.simulation(tables).passed


def test_an_error_in_the_papers_optimum(monkeypatch):
    monkeypatch.setattr(optima, "_LARGEST_S", 5)
    tables, policy = Tables(), {"c": 3, "s": 4, "S": 5}  # the one policy with c < s < S <= 5
    chain = truncated.TruncatedChain(60, lam=4, **policy, **RATES).measures()
    cost = sum(cost_parts({**COSTS, **policy}, chain).values())
    for error, verdict in ((0, "confirmed"), (1e-4, "refuted")):
        printed = optima.Optimum(9, [3], policy, f"{cost + error:.4f}", "")
        assert optima._optimum(tables, printed).verdict == verdict


def test_an_error_in_the_papers_trend():
    tables = Tables({1: "lam E_N\n2 0.3840\n3 0.5343"})
    assert trends._trend(tables, 1, "lam", "E_N", "rises").verdict == "confirmed"
    assert trends._trend(tables, 1, "lam", "E_N", "falls, then rises").verdict == "refuted"
