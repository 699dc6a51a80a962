"""The results of many claims together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qbdlab.checks.claims import Cell, Claim, Evidence, Verdict
from qbdlab.checks.results import Result, run_claims
from qbdlab.numeric.studies.runner import Progress
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.reading import exact

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Audit(tables.Tabular):
    """The results of some claims, in order. `audit["id"]` is one of them."""

    _preface = ""

    def __init__(self, results: Sequence[Result], title: str) -> None:
        self._results, self.title = {result.claim.id: result for result in results}, title

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results.values())

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, id: str) -> Result:
        if id not in self._results:
            raise unknown("claim", id, self._results)
        return self._results[id]

    @property
    def counts(self) -> dict[str, int]:
        """How many claims got each verdict."""
        found = Counter(result.verdict for result in self)
        return {str(verdict): found[verdict] for verdict in Verdict}

    @property
    def sound(self) -> bool:
        """Whether qbdlab's checks of itself passed, where the audit ran any."""
        return True

    @property
    def cells(self) -> list[Cell]:
        """Every cell of the printed tables among the claims."""
        return [cell for result in self for cell in result.finding.cells]

    def _headline(self) -> str:
        line = ", ".join(f"{count} {verdict}" for verdict, count in self.counts.items())
        line = f"{sum(self.counts.values())} claims: {line}."
        if cells := self.cells:
            line += f" {sum(cell.agrees for cell in cells)} of {len(cells)} table cells agree."
        return line

    def _appendix(self) -> list[Evidence]:
        """Evidence that belongs to no single claim."""
        return []

    def _figures(self) -> Iterator[tuple[str, "Figure"]]:
        """Figures for the report, each with its caption."""
        return iter(())

    def to_dict(self) -> dict[str, Any]:
        """What `qbdlab verify --json` prints."""
        cells = [
            {
                key: getattr(cell, key)
                for key in ("table", "measure", "printed", "computed", "agrees")
            }
            | {"parameters": exact.as_json(cell.parameters)}
            for cell in self.cells
        ]
        return {"counts": self.counts, "claims": [k.to_dict() for k in self], "cells": cells}

    def write_report(self, directory: str | PathLike[str]) -> Path:
        """Write a self-contained index.html, and each table corrected as CSV and LaTeX."""
        from qbdlab.checks.report.page import write_report

        return write_report(self, Path(directory))

    def _table(self) -> tuple[str, tables.Rows]:
        rows = [[k.claim.id, k.label, k.finding.summary] for k in self]
        return f"{self.title}\n{self._headline()}", [["claim", "verdict", "finding"], *rows]


def audit(
    claims: Iterable[Claim], *, title: str = "Audit", progress: Progress | None = None
) -> Audit:
    """Run each claim's check. `progress(done, total)` is called after each."""
    return Audit(run_claims(claims, "audit(claims)[{!r}]".format, progress), title)
