"""How an audit of a user's claims reads."""

import shlex

from qbdlab.checks import Claim, Finding, audit


def claim(id, verdict="confirmed", summary="fine.", **more):
    return Claim(id, "a statement", lambda: Finding(verdict, summary, **more))


def test_the_rerun_command_names_the_claim_whatever_its_id():
    id = "Little's {law} $(x)"
    found = audit([claim(id)], rerun="qbdlab verify 'my {0}.py' c=3")[id]
    assert shlex.split(found.rerun) == ["qbdlab", "verify", "my {0}.py", "c=3", "--claim", id]
    assert audit([claim("a")])["a"].rerun == "audit(claims)['a']"


def test_findings_are_wrapped_and_a_refutation_shows_its_counterexample(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    wrong = claim("b", "refuted", "word " * 50, counterexample={"lam": 2}, correction="x\x1b[2J")
    text = repr(audit([claim("a"), wrong]))
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("word") == 50
    assert "Counterexample: lam=2" in text
    assert "\x1b" not in text


def test_one_claim_and_none(tmp_path):
    assert audit([claim("a")]).headline.startswith("1 claim: 0 proved, 1 confirmed")
    assert "0 claims" in audit([]).write_report(tmp_path).read_text("utf-8")


def test_ids_that_look_alike_get_anchors_of_their_own(tmp_path):
    claims = [claim(id) for id in ("a-2", "a", "A", "")]
    page = audit(claims).write_report(tmp_path).read_text("utf-8")
    anchors = [part.split('"')[0].lower() for part in page.split('<article id="')[1:]]
    assert len(set(filter(None, anchors))) == 4
