"""A test of the printed rows that needs no solver: items leave at the rate at which they come.

    delta * mu * E_BS = E_PR + E_ER

Tables 1 to 4 print all three measures, and so do Tables 6 and 7 together.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from qbdlab.checks.claims import Evidence
from qbdlab.checks.paper.tables import DECIMALS, Tables

GROUPS = {1: (1,), 2: (2,), 3: (3,), 4: (4,), 7: (6, 7)}
READINGS = ("as printed", "if swapped", "if E_ER lacks δμ", "if both")


class Balance(NamedTuple):
    """Sales less supply under each reading, and whether rounding alone could cause that."""

    row: str
    gaps: list[Fraction]
    holds: list[bool]


def balances(tables: Tables, table: int) -> Iterator[Balance]:
    rows: dict[tuple[tuple[str, str], ...], dict[str, Fraction]] = defaultdict(dict)
    for entry in (entry for each in GROUPS[table] for entry in tables.entries[each]):
        rows[tuple(entry.point.items())][entry.measure] = Fraction(entry.printed)
    for point, printed in rows.items():
        given = tables.model(table, dict(point)).parameters
        sale, gaps, holds = given["delta"] * given["mu"], [], []
        for factor in (1, sale):
            for busy, emergency in (("E_BS", "E_ER"), ("E_ER", "E_BS")):
                gaps.append(sale * printed[busy] - printed["E_PR"] - factor * printed[emergency])
                holds.append(abs(gaps[-1]) <= (sale + 1 + factor) / (2 * 10**DECIMALS))
        yield Balance(" ".join(f"{name}={value}" for name, value in point), gaps, holds)


def by_row(tables: Tables, table: int) -> Evidence:
    rows = [
        [row, *(f"{float(gap):.4f}{' holds' * ok}" for gap, ok in zip(gaps, holds, strict=True))]
        for row, gaps, holds in balances(tables, table)
    ]
    return Evidence(
        "Flow balance: δμ·E_BS - E_PR - E_ER on the printed rows", [["row", *READINGS], *rows]
    )


def overall(tables: Tables) -> Evidence:
    rows = [["table", "rows", *READINGS]]
    for table, members in GROUPS.items():
        found = [balance.holds for balance in balances(tables, table)]
        counts = (str(sum(column)) for column in zip(*found, strict=True))
        rows.append([" with ".join(map(str, members)), str(len(found)), *counts])
    return Evidence("Printed rows that satisfy δμ·E_BS = E_PR + E_ER, up to their rounding", rows)
