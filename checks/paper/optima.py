"""The three optima that Section 4.6 reports, and the two matrices T of Section 4."""

from fractions import Fraction
from functools import partial
from typing import Any

from qbdlab.checks.claims import Claim, Evidence, Finding, Verdict
from qbdlab.checks.kinds.printed_tables import judged
from qbdlab.checks.paper.tables import DECIMALS, READINGS, SETTINGS, Tables
from qbdlab.numeric import optimize
from qbdlab.symbolic import ParameterError, ProductionInventory

_LARGEST_S = 16


def _policy(point: Any) -> str:
    return f"(c, s, S) = ({point['c']}, {point['s']}, {point['S']})"


def _optimum(
    tables: Tables, table: int, servers: Any, printed: dict[str, int], cost: str
) -> Finding:
    model = tables.model(table, {}).subs(c=None)
    found = optimize(model, {"c": servers, "S": range(4, _LARGEST_S + 1)}, workers=1)
    best, there = found.best, tables.measures(table, printed)["cost"]
    larger = tables.measures(table, {"c": best["c"], "s": best["s"], "S": _LARGEST_S + 1})["cost"]
    rows = [
        ["policy", "cost"],
        *([_policy(k), f"{k['cost']:.4f}"] for k in (best, *found.runners_up)),
    ]
    evidence = [Evidence(f"The cheapest of {found.evaluated} policies", rows)]
    summary = f"the printed policy costs {there:.4f}."
    if _policy(best) == _policy(printed) and judged(cost, there, DECIMALS)[2]:
        return Finding(Verdict.CONFIRMED, summary, evidence=evidence)
    correction = f"The least cost is {best['cost']:.4f}, at {_policy(best)}."
    if larger < best["cost"]:
        correction += f" It still falls beyond the bound: {larger:.4f} at S = {_LARGEST_S + 1}."
    example = tables.model(table, printed).parameters
    return Finding(
        Verdict.REFUTED, summary, counterexample=example, correction=correction, evidence=evidence
    )


def _is_phase_type(table: int) -> Finding:
    law = {name: SETTINGS[table][name] for name in ("T", "beta")}
    try:
        ProductionInventory(**law)
    except ParameterError as error:
        example = {"T": tuple(tuple(map(Fraction, row)) for row in law["T"])}
        correction = (
            "No row may sum to more than 0. Which entry was meant otherwise cannot be told."
        )
        return Finding(
            Verdict.REFUTED,
            f"{str(error).split('. ')[0]}.",
            counterexample=example,
            correction=correction,
        )
    return Finding(Verdict.CONFIRMED, "its signs and row sums are those of a phase-type matrix.")


def claims(tables: Tables) -> list[Claim]:
    def optimum(id: str, table: int, servers: Any, c: int, s: int, cost: str, place: str) -> Claim:
        policy = {"c": c, "s": s, "S": _LARGEST_S}
        return Claim(
            id,
            f"With S ≤ {_LARGEST_S}, the least cost is {cost}, at {_policy(policy)}.",
            partial(_optimum, tables, table, servers, policy, cost),
            place=place,
            reading=READINGS[table],
        )

    matrices = [
        Claim(
            f"phase-type-table{table}",
            f"T = {SETTINGS[table]['T']} is the matrix of a phase-type law.",
            partial(_is_phase_type, table),
            place=f"Section {section}",
            reading="T is as our copy has it" + ", less a stray row of zeros" * (table == 10) + ".",
        )
        for table, section in ((8, "4.6.1"), (10, "4.7"))
    ]
    return [
        optimum("optimum-table8", 8, [3], 3, 6, "606.0135", "Section 4.6.1"),
        optimum("optimum-table9", 9, [3], 3, 10, "419.8059", "Section 4.6.2"),
        optimum("optimum-servers", 9, range(2, 15), 2, 10, "390.7507", "after (39), Section 4.6.2"),
        *matrices,
    ]
