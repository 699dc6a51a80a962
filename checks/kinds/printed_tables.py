"""Claims that printed numbers are a model's measures, correctly rounded."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Context, Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

from qbdlab.checks.claims import Cell, Claim, Evidence, Finding, Verdict, as_assignments
from qbdlab.numeric import solve
from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.symbolic import QBD, ParameterError, limits
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.reading import exact


def printed_table(
    id: str,
    model: QBD,
    rows: Iterable[Mapping[str, Any]],
    *,
    decimals: int | None = None,
    statement: str = "",
    place: str = "",
) -> Claim:
    """The claim that a table is right. A row maps parameters to values and measures to numbers.

    Give a number as it is printed, as text such as "0.2500". It must be the true value rounded to
    its own decimals, or to `decimals` where a table drops trailing zeros.
    """
    listed = [{str(name): value for name, value in row.items()} for row in rows]
    if not listed or not all(row.keys() & model.measures.keys() for row in listed):
        raise ParameterError(f"each row needs a number for a measure: {', '.join(model.measures)}.")

    def check() -> Finding:
        cells = []
        for row in listed:
            printed = {k: _as_printed(v, k) for k, v in row.items() if k in model.measures}
            member = model.subs({k: v for k, v in row.items() if k not in printed})
            varied = {k: v for k, v in member.parameters.items() if k in row}
            digits = max(len(text) + (decimals or 0) for text in printed.values()) + 10
            measures = solve(member, digits).measures
            for name, text in printed.items():
                if name not in measures:
                    raise ParameterError(f"{name} needs parameters that the table does not give.")
                place = id, as_assignments(varied), name, name, member.parameters
                cells.append(Cell(*place, text, *judged(text, measures[name], decimals, digits)))
        return table_finding(cells)

    return Claim(id, statement or "The printed numbers are the model's.", check, place=place)


def _as_printed(value: Any, name: str) -> str:
    exact.number(value, name)
    try:
        Decimal(text := str(value).strip())
    except InvalidOperation:
        raise ParameterError(f"{name} = {quoted(value)} must be a decimal, as printed.") from None
    limits.require(f"the length of {name}", len(text), limits.DIGITS // 2)
    return text


def judged(
    printed: str, value: Any, decimals: int | None, digits: int = 10
) -> tuple[str, str, bool]:
    """The true value as text, that value rounded as printed, and whether the two agree."""
    power = int(Decimal(printed).as_tuple().exponent) if decimals is None else -decimals
    computed = decimal.text(decimal.raw_of(value), digits)
    unit = Fraction(10) ** power
    agrees = abs(Fraction(computed) - Fraction(printed)) <= unit / 2
    rounded = Decimal(round(Fraction(computed) / unit)).scaleb(power, Context(prec=limits.DIGITS))
    return computed, f"{rounded:f}" if -12 < power <= 0 else f"{rounded:e}", agrees


def table_finding(cells: Sequence[Cell], evidence: Sequence[Evidence] = ()) -> Finding:
    wrong = [cell for cell in cells if not cell.agrees]
    summary = f"{len(cells) - len(wrong)} of {len(cells)} cells agree."
    if not wrong:
        return Finding(Verdict.CONFIRMED, summary, evidence=evidence, cells=cells)
    worst = max(wrong, key=lambda cell: abs(Fraction(cell.printed) - Fraction(cell.computed)))
    return Finding(
        Verdict.REFUTED,
        f"{summary} In row {worst.row}, column {worst.column} is printed {worst.printed} "
        f"and is {worst.rounded}.",
        counterexample=worst.parameters,
        correction="the computed values.",
        evidence=evidence,
        cells=cells,
    )


def laid_out(cells: Sequence[Cell], field: str) -> list[list[str]]:
    """The cells in their rows and columns, showing `printed`, `rounded` or `computed`."""
    rows, columns = (
        list(dict.fromkeys(k)) for k in zip(*(cell[1:3] for cell in cells), strict=True)
    )
    texts = {(cell.row, cell.column): getattr(cell, field) for cell in cells}
    body = [[row, *(texts.get((row, column), "") for column in columns)] for row in rows]
    return [["", *columns], *body]
