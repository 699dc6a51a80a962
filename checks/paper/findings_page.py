"""docs/findings.md. `make findings` rewrites it, and a test keeps it equal to what is computed."""

import sys
from collections.abc import Iterable
from pathlib import Path

from qbdlab.checks.audits import Audit
from qbdlab.checks.claims import Verdict
from qbdlab.checks.paper.verification import verify
from qbdlab.checks.results import Result
from qbdlab.symbolic.display.files import write_whole
from qbdlab.symbolic.display.tables import Rows


def _table(rows: Rows) -> str:
    header, *body = ("| " + " | ".join(k.replace("*", r"\*") for k in row) + " |" for row in rows)
    return "\n".join([header, "|" + " --- |" * len(rows[0]), *body])


def _ids(results: Iterable[Result]) -> str:
    return ", ".join(f"`{result.claim.id}`" for result in results) or "None"


def findings_page(audit: Audit) -> str:
    def having(verdict: Verdict | None, *kinds: str) -> list[Result]:
        wanted = (
            (lambda id: id.startswith(kinds))
            if kinds
            else (lambda id: not id.startswith(("table", "trend")))
        )
        return [k for k in audit if k.verdict == verdict and wanted(k.claim.id)]

    def refuted(*kinds: str) -> str:
        rows = [
            [f"`{k.claim.id}`", k.claim.statement, k.finding.summary, k.finding.correction]
            for k in having(Verdict.REFUTED, *kinds)
        ]
        return _table([["claim", "the paper says", "computed", "correction"], *rows])

    proved = [[f"`{k.claim.id}`", k.finding.summary] for k in having(Verdict.PROVED)]
    tables = [
        [f"`{k.claim.id}`", k.finding.summary, k.claim.reading] for k in audit if k.finding.cells
    ]
    damaged = [
        [f"`{k.claim.id}`", k.claim.reading]
        for k in audit
        if "our copy" in k.claim.reading.lower() and not k.claim.id.startswith(("table", "trend"))
    ]
    explanations, flow, checks, _ = audit._appendix()
    parts = [
        "# Findings",
        f"{audit.title}.",
        f"**{audit._headline()}**",
        f"{audit._preface} `qbdlab verify --claim ID` shows a claim with its counterexample and "
        "evidence. `make findings` writes this page.",
        "## Refuted formulas and optima",
        refuted(),
        "## Proved",
        _table([["claim", "scope"], *proved]),
        "## Confirmed",
        f"{_ids(having(Verdict.CONFIRMED))}.",
        "## Tables",
        _table([["claim", "computed", "reading"], *tables]),
        f"{explanations.title}. These are guesses: none is known to be what the authors did.",
        _table(explanations.rows),
        f"{flow.title}. This test needs no solver.",
        _table(flow.rows),
        "## Trends",
        f"Confirmed: {_ids(having(Verdict.CONFIRMED, 'trend'))}.",
        refuted("trend"),
        "## No verdict on the merits",
        f"Unreadable: {_ids(k for k in audit if k.verdict == Verdict.UNREADABLE)}.",
        f"Undecided: {_ids(k for k in audit if k.verdict == Verdict.UNDECIDED)}.",
        f"Definitions and assumptions: {_ids(having(None))}.",
        "## How damage in our copy was read",
        _table([["claim", "reading"], *damaged]),
        f"## {checks.title}",
        _table(checks.rows),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    write_whole(Path(sys.argv[1]), findings_page(verify()))
