"""The page: verdicts, tables side by side, figures, and each claim with its evidence."""

import base64
import io
import re
from html import escape
from importlib import resources
from pathlib import Path

from qbdlab.checks.audits import Audit
from qbdlab.checks.claims import Evidence
from qbdlab.checks.kinds.printed_tables import laid_out
from qbdlab.checks.report.mathml import typeset
from qbdlab.checks.results import Result
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.display.files import make_directory, write_whole

_ORDER = ("refuted", "undecided", "proved", "confirmed", "unreadable")


def write_report(audit: Audit, directory: Path) -> Path:
    slugs: dict[str, str] = {}
    for number, result in enumerate(audit):
        slug = re.sub(r"[^A-Za-z0-9_-]", "-", result.claim.id)[:60]
        taken = slug.lower() in {each.lower() for each in slugs.values()}
        slugs[result.claim.id] = f"{slug}-{number}" if taken or not slug else slug
    files = {}
    for result in audit:
        if cells := result.finding.cells:
            slug = slugs[result.claim.id]
            files[f"{slug}.csv"] = tables.as_csv(laid_out(cells, "computed"))
            files[f"{slug}.tex"] = tables.as_latex(laid_out(cells, "rounded")) + "\n"
    files["index.html"] = _page(audit, slugs)
    make_directory(directory)
    for name, content in files.items():
        write_whole(directory / name, content)
    return directory / "index.html"


def _page(audit: Audit, slugs: dict[str, str]) -> str:
    sections = {
        "Verdicts": _verdicts(audit, slugs),
        "Tables": "".join(_side_by_side(k, slugs[k.claim.id]) for k in audit if k.finding.cells),
        "Further evidence": "".join(map(_evidence, audit._appendix())),
        "Figures": _figures(audit),
        "Claims": "".join(_claim(result, slugs[result.claim.id]) for result in audit),
    }
    filled = list(enumerate((name, body) for name, body in sections.items() if body))
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(audit.title)}</title><style>{style}</style></head><body>",
            f"<h1>{escape(audit.title)}</h1><p><strong>{escape(audit._headline())}</strong></p>",
            f"<p>{escape(audit._preface)}</p><nav>",
            *(f'<a href="#part.{k}">{name}</a>' for k, (name, _) in filled),
            "</nav>",
            *(f'<h2 id="part.{k}">{name}</h2>{body}' for k, (name, body) in filled),
            "</body></html>\n",
        ]
    )


def _badge(result: Result) -> str:
    return f'<span class="badge {result.verdict or ""}">{escape(result.label)}</span>'


def _verdicts(audit: Audit, slugs: dict[str, str]) -> str:
    ranked = sorted(audit, key=lambda k: _ORDER.index(k.verdict) if k.verdict else len(_ORDER))
    rows = "".join(
        f'<tr><td><a href="#{slugs[k.claim.id]}">{escape(k.claim.id)}</a></td><td>{_badge(k)}</td>'
        f"<td>{escape(k.claim.statement)}</td><td>{escape(k.finding.summary)}</td></tr>"
        for k in ranked
    )
    header = "<tr><th>claim</th><th>verdict</th><th>statement</th><th>finding</th></tr>"
    return f'<div class="scroll"><table class="verdicts">{header}{rows}</table></div>'


def _side_by_side(result: Result, slug: str) -> str:
    cells = result.finding.cells
    marks = {(cell.row, cell.column): "right" if cell.agrees else "wrong" for cell in cells}
    header, *rows = laid_out(cells, "printed")
    body = "".join(
        f"<tr><th>{escape(row[0])}</th>"
        + "".join(
            f'<td class="{marks.get((row[0], column), "")}">{escape(text)}</td>'
            for column, text in zip(header[1:], row[1:], strict=True)
        )
        + "</tr>"
        for row in rows
    )
    head = "".join(f"<th>{escape(column)}</th>" for column in header)
    caption = "<caption>Printed (red differs, bold green agrees)</caption>"
    return (
        f"<h3>{escape(result.claim.place or result.claim.id)}</h3>"
        f"<p>{escape(result.claim.statement)} {escape(result.claim.reading)} "
        f'Corrected as <a href="{slug}.csv">CSV</a> and <a href="{slug}.tex">LaTeX</a>.</p>'
        f'<div class="pair scroll{" wide" * (len(header) > 9)}">'
        f"<table>{caption}<tr>{head}</tr>{body}</table>"
        f"{tables.as_html(laid_out(cells, 'rounded'), 'Computed')}</div><br>"
    )


def _evidence(evidence: Evidence) -> str:
    return f'<div class="scroll">{tables.as_html(evidence.rows, evidence.title)}</div>'


def _figures(audit: Audit) -> str:
    parts = []
    for caption, figure in audit._figures():
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=100)
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        parts.append(
            f'<figure><img alt="{escape(caption)}" src="{source}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )
    return "".join(parts)


def _claim(result: Result, slug: str) -> str:
    claim, evidence = result.claim, "".join(map(_evidence, result.finding.evidence))
    formulas = typeset(claim.latex)
    if claim.corrected_latex and result.verdict == "refuted":
        formulas += f"<strong>Corrected:</strong>{typeset(claim.corrected_latex)}"
    return (
        f'<article id="{slug}"><h3>{escape(claim.id)} {_badge(result)}</h3>'
        f'<div class="scroll">{formulas}{tables.as_html(result.facts(), header=False)}</div>'
        + f"<details><summary>Evidence</summary>{evidence}</details>" * bool(evidence)
        + "</article>"
    )
