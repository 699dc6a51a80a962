"""`verify` and `simulate`."""

from pathlib import Path
from typing import Any

from qbdlab.checks import paper_claims, simulate, verify
from qbdlab.cli.output import print_json, print_result, progress_bar, say
from qbdlab.symbolic import ProductionInventory
from qbdlab.symbolic.display.files import make_directory
from qbdlab.symbolic.display.notation import shortened
from qbdlab.symbolic.display.tables import as_text


def list_claims(as_json: bool) -> None:
    claims = paper_claims()
    if as_json:
        keys = ("id", "kind", "place", "statement")
        print_json({"claims": [{key: getattr(claim, key) for key in keys} for claim in claims]})
    else:
        print(as_text([[claim.id, shortened(claim.statement, 72)] for claim in claims]))


def run_verify(ids: list[str] | None, report: Path | None, strict: bool, as_json: bool) -> bool:
    """Whether the exit status is to be 0."""
    if report is not None and not ids:
        make_directory(report)  # a bad place is refused before the long run
    with progress_bar("Checking the paper") as progress:
        audit = verify(ids or None, progress=progress)
    if ids and not as_json:
        print("\n\n".join(map(repr, audit)))
    else:
        print_result(audit, as_json)
    if report is not None:
        say(f"Wrote {audit.write_report(report)}")
    elif not (ids or as_json):
        say("For the evidence: qbdlab verify --claim ID, or --report DIR.")
    return audit.sound and not (strict and audit.counts["refuted"])


def run_simulate(
    model: ProductionInventory, events: Any, seed: int, confidence: str, as_json: bool
) -> None:
    with progress_bar("Simulating") as progress:
        found = simulate(model, events=events, seed=seed, confidence=confidence, progress=progress)
    print_result(found, as_json)
