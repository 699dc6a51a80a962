"""The whole audit, run once. Expected values are from a calculation made apart from qbdlab."""

import csv
import json
import re
from html.parser import HTMLParser

import pytest

from qbdlab.checks import verify
from qbdlab.checks.paper.findings_page import findings_page
from support import ROOT


@pytest.fixture(scope="module")
def paper():
    return verify()


def test_verdicts(paper):
    verdicts = {result.claim.id: result.verdict for result in paper}
    equations = {number: verdicts[f"eq{number}"] for number in range(1, 40)}

    def having(verdict):
        return [number for number, found in equations.items() if found == verdict]

    assert having("proved") == [17, 18, 19, 20]
    assert having("refuted") == [14, 35]
    assert having("unreadable") == [2, 27, 28, 29]
    assert having(None) == [5, 22, 37, 38, 39]
    assert verdicts["theorem1"] == "proved"
    starts = [verdicts[f"{cycle}-cycle-start"] for cycle in ("emergency", "on", "off")]
    assert starts == ["refuted", "refuted", "confirmed"]
    assert paper.counts["undecided"] == 0
    assert paper.sound


@pytest.mark.parametrize(
    ("id", "figures"),
    [
        ("eq14", "0.1469 0.1562"),
        ("eq35", "0.1950 1.0224"),
        ("emergency-cycle-start", "0.9361 0.9781"),
        ("on-cycle-start", "0.28"),
        ("table2", "2.5101 8.4369"),
        ("optimum-table9", "601.9428 601.8921"),
        ("optimum-servers", "562.4079"),
    ],
)
def test_counterexamples(paper, id, figures):
    finding = paper[id].finding
    assert all(figure in finding.summary + finding.correction for figure in figures.split())


def test_every_refutation_can_be_rerun_and_is_corrected(paper):
    for result in (result for result in paper if result.verdict == "refuted"):
        assert result.finding.counterexample
        assert result.finding.correction
        assert result.rerun == f"qbdlab verify --claim {result.claim.id}"


def test_cells(paper):
    cells = json.loads(json.dumps(paper.to_dict()))["cells"]
    agreeing = [cell["table"] for cell in cells if cell["agrees"]]
    assert (len(cells), agreeing) == (512, [1] * 12 + [7, 11])
    assert {cell["computed"] for cell in cells if cell["measure"] == "c*"} == {"2"}
    gaps = [abs(float(k["printed"]) - float(k["computed"])) for k in cells if k["table"] == 8]
    assert 0.57 < max(gaps) < 0.58


def test_the_summary_fits_one_screen(paper):
    assert len(repr(paper).splitlines()) <= 24
    assert "Tables 8 and 10 use T as printed" in repr(paper)


def test_the_docs_say_what_is_computed(paper):
    assert (ROOT / "docs" / "findings.md").read_text("utf-8") == findings_page(paper)
    assert paper._headline() in " ".join((ROOT / "README.md").read_text("utf-8").split())


def test_the_report_is_self_contained(paper, tmp_path):
    page, tags = paper.write_report(tmp_path).read_text("utf-8"), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    names, ids = [tag for tag, _ in tags], {attributes.get("id") for _, attributes in tags}
    assert names.count("img") == 8
    assert names.count("math") > 50
    assert not {"script", "link", "pre"} & set(names)
    assert not re.search(r"\\[a-z]+", "".join(re.findall("<math.*?</math>", page)))
    for link in (k[key] for _, k in tags for key in ("href", "src") if key in k):
        assert link.startswith("data:") or link[1:] in ids or (tmp_path / link).is_file()
    rows = list(csv.DictReader((tmp_path / "table1.csv").read_text("utf-8").splitlines()))
    assert rows[2]["E_N"] == "0.3839777230"
    assert r"$\lambda$=2 & 0.3840 & 20.5180" in (tmp_path / "table1.tex").read_text("utf-8")
