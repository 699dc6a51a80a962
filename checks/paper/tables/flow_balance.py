"""A test of the printed rows that needs no solver: items leave at the rate at which they come.

    delta * mu * E_BS = E_PR + E_ER

Tables 1 to 4 print all three measures, and so do Tables 6 and 7 together.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from qbdlab.checks.claims import Evidence
from qbdlab.checks.paper.tables.printed import DECIMALS, Tables

GROUPS = {1: (1,), 2: (2,), 3: (3,), 4: (4,), 7: (6, 7)}


class Balance(NamedTuple):
    """The two sides in one printed row, and whether rounding can explain their difference."""

    row: str
    sales: Fraction
    supply: Fraction
    holds: bool


def balances(tables: Tables, table: int) -> Iterator[Balance]:
    rows: dict[tuple[tuple[str, str], ...], dict[str, Fraction]] = defaultdict(dict)
    for entry in (entry for each in GROUPS[table] for entry in tables.entries[each]):
        rows[tuple(entry.point.items())][entry.measure] = Fraction(entry.printed)
    for point, printed in rows.items():
        given = tables.model(table, dict(point)).parameters
        sale_rate = given["delta"] * given["mu"]
        sales, supply = sale_rate * printed["E_BS"], printed["E_PR"] + printed["E_ER"]
        rounding = (sale_rate + 2) / (2 * 10**DECIMALS)  # half a unit in each of the three cells
        yield Balance(
            " ".join(map("=".join, point)), sales, supply, abs(sales - supply) <= rounding
        )


def by_row(tables: Tables, table: int) -> Evidence:
    rows = [
        [row, f"{float(sales):.4f}", f"{float(supply):.4f}", "holds" if holds else "fails"]
        for row, sales, supply, holds in balances(tables, table)
    ]
    header = ["row", "δμ·E_BS", "E_PR + E_ER", "balance"]
    return Evidence("Items sold and items supplied, from the printed cells alone", [header, *rows])


def overall(tables: Tables) -> str:
    found = [balance for table in GROUPS for balance in balances(tables, table)]
    holding = [balance for balance in found if balance.holds]
    return (
        "Items are sold as fast as they are supplied, so "
        f"δμ·E_BS = E_PR + E_ER. Up to rounding, that holds in {len(holding)} of the {len(found)} "
        "printed rows that give all three measures (Tables 1 to 4, and 6 with 7)."
    )
