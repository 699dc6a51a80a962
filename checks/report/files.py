"""A report's folder: the page, and each printed table corrected."""

import re
from collections.abc import Sequence
from pathlib import Path

from qbdlab.checks.kinds.printed_tables import laid_out
from qbdlab.checks.report.contents import Contents
from qbdlab.checks.report.page import page
from qbdlab.checks.results import Result
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.display.files import make_directory, write_whole

_LONGEST_NAME = 60


def write_report(contents: Contents, directory: Path) -> Path:
    names, files = _names(contents.results), {}
    for result in contents.results:
        if cells := contents.cells(result):
            name = names[result.claim.id]
            files[f"{name}.csv"] = tables.as_csv(laid_out(cells, "computed"))
            files[f"{name}.tex"] = tables.as_latex(laid_out(cells, "rounded")) + "\n"
    files["index.html"] = page(contents, names)
    make_directory(directory)
    for name, content in files.items():
        write_whole(directory / name, content)
    return directory / "index.html"


def _names(results: Sequence[Result]) -> dict[str, str]:
    """For each id, a name that is safe for a file and a link, and unlike the others in any case."""
    names: dict[str, str] = {}
    taken = {""}
    for number, result in enumerate(results):
        name = re.sub(r"[^A-Za-z0-9_-]", "-", result.claim.id)[:_LONGEST_NAME]
        while name.lower() in taken:
            name += f"-{number}"
        taken.add(name.lower())
        names[result.claim.id] = name
    return names
