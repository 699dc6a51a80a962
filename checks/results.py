"""Running a claim, and what comes of it."""

import textwrap
from collections import Counter
from collections.abc import Iterable
from typing import Any

from qbdlab.checks.claims import Claim, Evidence, Finding, Verdict, as_assignments
from qbdlab.checks.kinds.printed_tables import laid_out
from qbdlab.numeric.studies.runner import Progress
from qbdlab.symbolic import AccuracyError, ParameterError
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.reading import exact


class Result(tables.Tabular):
    """A `claim`, its `finding` and `verdict`, and the command that will `rerun` it."""

    def __init__(self, claim: Claim, rerun: str) -> None:
        self.claim, self.rerun = claim, rerun
        if claim.check is None:
            undecided = Verdict.UNDECIDED if claim.kind == "claim" else None
            self.finding = Finding(undecided, "no check is given." if undecided else "")
            return
        try:
            self.finding = claim.check()
        except AccuracyError as error:
            self.finding = Finding(Verdict.UNDECIDED, str(error))
        if not isinstance(self.finding, Finding):
            raise ParameterError(f"the check of {quoted(claim.id)} must return a Finding.")

    @property
    def verdict(self) -> Verdict | None:
        return self.finding.verdict

    @property
    def _label(self) -> str:
        return str(self.verdict or self.claim.kind)

    def _facts(self) -> list[list[str]]:
        claim, finding = self.claim, self.finding
        facts = {
            "place": claim.place,
            "statement": claim.statement,
            "reading": claim.reading,
            "finding": finding.summary,
            "counterexample": as_assignments(finding.counterexample or {}),
            "correction": finding.correction,
            "rerun": self.rerun if self.verdict else "",
        }
        return [[name, text] for name, text in facts.items() if text]

    def _evidence(self) -> list[Evidence]:
        cells = self.finding.cells
        sides = (("Printed", "printed"), ("Computed", "rounded")) if cells else ()
        return [
            *(Evidence(k, laid_out(cells, field)) for k, field in sides),
            *self.finding.evidence,
        ]

    def to_dict(self) -> dict[str, Any]:
        claim, finding = self.claim, self.finding
        example = exact.as_json(finding.counterexample or {})
        return {
            "id": claim.id,
            "verdict": self.verdict and str(self.verdict),
            "kind": claim.kind,
            "place": claim.place,
            "statement": claim.statement,
            "latex": claim.latex,
            "reading": claim.reading,
            "summary": finding.summary,
            "counterexample": example or None,
            "correction": finding.correction,
            "rerun": self.rerun,
            "evidence": [{"title": title, "rows": rows} for title, rows in finding.evidence],
        }

    def _table(self) -> tuple[str, tables.Rows]:
        return "", [[self.claim.id, self._label], *self._facts()]

    def __repr__(self) -> str:
        lines = [f"{self.claim.id}: {self._label}"]
        for name, text in self._facts():
            indents: Any = {"initial_indent": f"  {name:<16}", "subsequent_indent": " " * 18}
            lines.append(textwrap.fill(text, 100, break_on_hyphens=False, **indents))
        lines += [f"\n{title}\n{tables.as_text(rows)}" for title, rows in self._evidence()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        shown = (tables.as_html(rows, title) for title, rows in self._evidence())
        return super()._repr_html_() + "".join(shown)


def run_claims(claims: Iterable[Claim], rerun: str, progress: Progress | None) -> list[Result]:
    listed, results = [claims] if isinstance(claims, Claim) else list(claims), []
    if not all(isinstance(claim, Claim) for claim in listed):
        raise ParameterError("give a list of claims, made by identity, closed_form or Claim.")
    for id, count in Counter(claim.id for claim in listed).items():
        if count > 1:
            raise ParameterError(f"two claims have the id {quoted(id)}; give each its own.")
    for claim in listed:
        results.append(Result(claim, rerun.format(claim.id)))
        if progress:
            progress(len(results), len(listed))
    return results
