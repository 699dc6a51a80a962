"""`verify`: all the paper's claims, the evidence on its tables, and qbdlab's checks of itself."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from qbdlab.checks.audits import Audit
from qbdlab.checks.claims import Claim, Evidence, Finding, Verdict
from qbdlab.checks.kinds.printed_tables import table_finding
from qbdlab.checks.paper import (
    context,
    cycles,
    flow_balance,
    measures,
    optima,
    printed_blocks,
    self_checks,
    stability,
    steady_state,
    theorem1,
    trends,
)
from qbdlab.checks.paper.explanations import UNEXPLAINED, Explanations
from qbdlab.checks.paper.tables import READINGS, SETTINGS, Tables
from qbdlab.checks.results import Result, run_claims
from qbdlab.numeric.arithmetic.blas_threads import ONE_BLAS_THREAD
from qbdlab.numeric.studies.runner import Progress
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.display.tables import as_text
from qbdlab.symbolic.errors import unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Audit of Shajin, Krishnamoorthy, Melikov and Sztrik (2022), doi:10.3390/math10203839"


def _table_check(tables: Tables, explanations: Explanations, table: int) -> Finding:
    evidence = [explanations.of_one(table)]
    if table in flow_balance.GROUPS:
        evidence.append(flow_balance.by_row(tables, table))
    return table_finding(tables.cells(table), evidence)


def _table_claims(tables: Tables, explanations: Explanations) -> Iterator[Claim]:
    for table in SETTINGS:
        varied = {name for entry in tables.entries[table] for name in entry.point}
        fixed = {k: v for k, v in tables.model(table, {}).parameters.items() if k not in varied}
        yield Claim(
            f"table{table}",
            f"The cells are the model's values to four decimals, at {parameter_text(fixed)}.",
            partial(_table_check, tables, explanations, table),
            place=f"Table {table}",
            reading=READINGS.get(table, ""),
        )


def _claims(tables: Tables, explanations: Explanations) -> list[Claim]:
    analysis = [
        *theorem1.claims(theorem1.Proof()),
        *measures.claims(),
        *(
            k
            for part in (context, printed_blocks, stability, steady_state, cycles)
            for k in part.CLAIMS
        ),
    ]
    numbered = sorted(
        (k for k in analysis if re.fullmatch(r"eq\d+", k.id)), key=lambda k: int(k.id[2:])
    )
    first, *named = (claim for claim in analysis if claim not in numbered)
    numerics = [
        *_table_claims(tables, explanations),
        *optima.claims(tables),
        *trends.claims(tables),
    ]
    return [first, *numbered, *named, *numerics]


def paper_claims() -> list[Claim]:
    """The paper's claims, none of them run yet."""
    tables = Tables()
    return _claims(tables, Explanations(tables))


def verify(ids: str | Iterable[str] | None = None, *, progress: Progress | None = None) -> Audit:
    """Audit the paper: all of it, with qbdlab's checks of itself, or only the claims named.

    >>> str(verify("eq14")["eq14"].verdict)
    'refuted'
    """
    tables = Tables()
    explanations = Explanations(tables)
    claims, rerun = _claims(tables, explanations), "qbdlab verify --claim {}".format
    with ONE_BLAS_THREAD:
        if ids is not None:
            by_id = {claim.id: claim for claim in claims}
            wanted = dict.fromkeys([ids] if isinstance(ids, str) else ids)
            for id in wanted.keys() - by_id.keys():
                raise unknown("claim", id, by_id)
            return Audit(run_claims([by_id[id] for id in wanted], rerun, progress), TITLE)
        total, report = len(claims) + len(self_checks.ALL), progress or (lambda done, total: None)
        results, checks = run_claims(claims, rerun, lambda done, _: report(done, total)), []
        for check in self_checks.ALL:
            checks.append(check(tables))
            report(len(claims) + len(checks), total)
    return PaperAudit(results, tables, explanations, checks)


class PaperAudit(Audit):
    _preface = (
        "Every verdict was computed by qbdlab from the paper's own model, and each claim gives the "
        "command that reruns it. Proved means by algebra, within the stated scope; confirmed means "
        "numerically, in the stated cases. Our copy of the paper is a machine extraction: where it "
        "is damaged we state our reading, and do not count the damage as the authors' error."
    )

    def __init__(
        self,
        results: Sequence[Result],
        tables: Tables,
        explanations: Explanations,
        checks: Sequence[self_checks.SelfCheck],
    ) -> None:
        super().__init__(results, TITLE)
        self._tables, self._explanations, self._checks = tables, explanations, checks

    @property
    def sound(self) -> bool:
        return all(check.passed for check in self._checks)

    def _appendix(self) -> list[Evidence]:
        rows = [[k.name, "passed" if k.passed else "FAILED", k.summary] for k in self._checks]
        return [
            self._explanations.of_all(),
            flow_balance.overall(self._tables),
            Evidence("qbdlab's checks of itself", [["check", "outcome", "finding"], *rows]),
            *(check.evidence for check in self._checks if check.evidence),
        ]

    def _figures(self) -> Iterator[tuple[str, "Figure"]]:
        from qbdlab.checks.paper.figures import figures

        return figures(self._tables)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "explanations": [{"table": k, "cells": self._explanations.counts(k)} for k in SETTINGS],
            "self_checks": [
                {"name": k.name, "passed": k.passed, "summary": k.summary} for k in self._checks
            ],
            "evidence": [{"title": title, "rows": rows} for title, rows in self._appendix()],
        }

    def __repr__(self) -> str:
        """One screen."""
        lines = [TITLE, self._headline(), ""]
        for verdict in Verdict:
            ids = [result.claim.id for result in self if result.verdict == verdict]
            groups = {kind: [k for k in ids if k.startswith(kind)] for kind in ("table", "trend")}
            single = [k for k in ids if not k.startswith(tuple(groups))]
            counted = [f"{len(k)} {kind}{'s' * (len(k) > 1)}" for kind, k in groups.items() if k]
            indents: Any = {"initial_indent": f"{verdict:<12}", "subsequent_indent": " " * 12}
            lines += textwrap.wrap(
                ", ".join(single + counted), 80, break_on_hyphens=False, **indents
            )
        cells = [self[f"table{table}"].finding.cells for table in SETTINGS]
        rows = [
            ["table", *map(str, SETTINGS)],
            ["cells", *(str(len(k)) for k in cells)],
            ["agree", *(str(sum(cell.agrees for cell in k)) for k in cells)],
            [UNEXPLAINED, *(str(self._explanations.counts(k)[UNEXPLAINED]) for k in SETTINGS)],
        ]
        lines += [
            "",
            as_text(rows),
            "Tables 8 and 10 use T as printed (allow_improper_T): it is no phase-type matrix.",
        ]
        failed = [f"SELF-CHECK FAILED, {k.name}: {k.summary}" for k in self._checks if not k.passed]
        return "\n".join(
            lines + (failed or [f"Passed: {'; '.join(k.name for k in self._checks)}."])
        )
