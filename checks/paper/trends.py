"""The trends that Section 4 asserts, tested on the true values at each table's own parameters."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import groupby, pairwise
from typing import Any

from qbdlab.checks.claims import Claim, Evidence, Finding, Verdict
from qbdlab.checks.paper.tables import BEST_C, READINGS, Tables
from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.symbolic.display.notation import GREEK

RISES, FALLS, DIPS = "rises", "falls", "falls, then rises"
_FINE = 20
# The section, the table, the parameter that grows, and what each measure is said to do.
_ASSERTED = [
    ("4.1", 1, "lam", {"E_N": RISES, "E_I": FALLS, "E_PR": RISES, "E_ER": RISES, "E_BS": RISES}),
    ("4.2", 2, "mu", {"E_N": FALLS, "E_I": FALLS, "E_PR": RISES, "E_ER": FALLS, "E_BS": FALLS}),
    ("4.3", 3, "eta", {"E_N": FALLS, "E_I": RISES, "E_PR": RISES, "E_on": FALLS}),
    ("4.3", 3, "eta", {"E_ER": RISES, "E_BS": FALLS}),
    ("4.4", 4, "delta", {"E_N": DIPS, "E_I": FALLS, "E_PR": RISES, "E_on": DIPS, "E_BS": RISES}),
    ("4.5", 5, "S", {"E_N": FALLS, "E_I": RISES}),
    ("4.5", 6, "s", {"E_PR": RISES, "E_on": FALLS}),
    ("4.5", 6, "S", {"E_PR": FALLS, "E_on": FALLS}),
    ("4.5", 7, "S", {"E_BS": RISES, "E_ER": FALLS}),
    ("4.6.1", 8, "s", {"cost": RISES}),
    ("4.6.1", 8, "S", {"cost": FALLS}),
    ("4.6.2", 9, "s", {"cost": RISES}),
    ("4.6.2", 9, "S", {"cost": FALLS}),
    ("4.7", 10, "delta", {"cost": DIPS}),
]


def shape(values: Sequence[Any]) -> str:
    """How a sequence moves, in words.

    >>> shape([3, 2, 1, 5])
    'falls, then rises'
    """
    moves = (RISES if b > a else FALLS if b < a else "stays" for a, b in pairwise(values))
    return ", then ".join(move for move, _ in groupby(moves))


def _series(
    tables: Tables, table: int, varied: str, measure: str
) -> Iterator[tuple[str, list[Any]]]:
    """The table's runs of cells in which only `varied` changes."""
    runs = defaultdict(list)
    for entry in tables.entries[table]:
        if entry.measure == measure:
            fixed = (f"{name}={value}" for name, value in entry.point.items() if name != varied)
            runs[" ".join(fixed)].append(entry)
    return ((fixed, entries) for fixed, entries in runs.items() if len(entries) > 1)


def _blurred(values: Sequence[Any], digits: int) -> bool:
    return any(abs(b - a) * 10 ** (digits - 1) <= abs(a) for a, b in pairwise(values))


def _told_apart(tables: Tables, table: int, measure: str, points: Sequence[Any]) -> list[Fraction]:
    """The true values, with more digits for those that ten cannot tell from a neighbour."""
    rough = [tables.measures(table, point)[measure] for point in points]
    fine = [_digits_needed(rough, at) > decimal.DEFAULT for at in range(len(rough))]
    return [
        decimal.as_fraction(tables.measures(table, point, _FINE if again else None)[measure])
        for point, again in zip(points, fine, strict=True)
    ]


def _digits_needed(values: Sequence[Any], at: int) -> int:
    near = values[max(at - 1, 0) : at + 2]
    return next((digits for digits in (6, 8, decimal.DEFAULT) if not _blurred(near, digits)), _FINE)


def _trend(tables: Tables, table: int, varied: str, measure: str, asserted: str) -> Finding:
    rows = [["where", "printed values", "true values", "true values in order"]]
    refuting, undecided = [], False
    for fixed, entries in _series(tables, table, varied, measure):
        true = _told_apart(tables, table, measure, [entry.point for entry in entries])
        undecided |= _blurred(true, _FINE)
        texts = [
            decimal.text(decimal.raw_of(k), _digits_needed(true, at)) for at, k in enumerate(true)
        ]
        rows.append(
            [
                fixed or "all rows",
                shape([float(k.printed) for k in entries]),
                shape(true),
                ", ".join(texts),
            ]
        )
        if shape(true) != asserted:
            refuting.append((fixed, entries, true, texts))
    evidence, runs = [Evidence(f"{measure} as {varied} grows", rows)], len(rows) - 1
    if undecided:
        return Finding(Verdict.UNDECIDED, "neighbouring values are too close.", evidence=evidence)
    if not refuting:
        where = f" in all {runs} runs of cells" * (runs > 1)
        return Finding(
            Verdict.CONFIRMED, f"at the parameters of Table {table}{where}.", evidence=evidence
        )
    fixed, entries, true, texts = refuting[0]
    against = (k for k, pair in enumerate(pairwise(true)) if shape(pair) != asserted.split(",")[0])
    at = next(against, len(true) - 2)
    before, after = (f"{texts[k]} at {varied} = {entries[k].point[varied]}" for k in (at, at + 1))
    summary = f"{f'with {fixed}, ' * bool(fixed)}it is {before} and {after}."
    summary += f" The trend fails in {len(refuting)} of {runs} runs of cells." * (runs > 1)
    return Finding(
        Verdict.REFUTED,
        summary,
        counterexample=tables.model(table, entries[at + 1].point).parameters,
        correction=f"{measure} {shape(true)}{f' with {fixed}' * bool(fixed)}.",
        evidence=evidence,
    )


def _cheapest_delta(tables: Tables) -> Finding:
    rows = [["where", "cheapest δ", "cost"]]
    wrong = None
    for fixed, entries in _series(tables, 10, "delta", "cost"):
        cost, delta, point = min(
            (tables.measures(10, k.point)["cost"], k.point["delta"], k.point) for k in entries
        )
        rows.append([fixed, delta, f"{cost:.4f}"])
        wrong = wrong or (point if delta != "0.2" else None)
    evidence = [Evidence("The least cost over the table's δ", rows)]
    if wrong is None:
        return Finding(Verdict.CONFIRMED, "among the δ of Table 10, for each c.", evidence=evidence)
    example, correction = (
        tables.model(10, wrong).parameters,
        f"It is least at δ = {wrong['delta']}.",
    )
    return Finding(
        Verdict.REFUTED,
        "another δ is cheaper.",
        counterexample=example,
        correction=correction,
        evidence=evidence,
    )


def _servers(tables: Tables, about_cost: bool) -> Finding:
    points = [{"delta": k.point["delta"]} for k in tables.entries[11] if k.measure == BEST_C]
    best = [tables.cheapest(11, point) for point in points]
    rows = [
        [k["delta"], str(b["c"]), f"{b['cost']:.4f}"] for k, b in zip(points, best, strict=True)
    ]
    evidence = [Evidence("The best c and its cost", [["δ", "c*", "least cost"], *rows])]
    low, high = (
        [b for k, b in zip(points, best, strict=True) if (float(k["delta"]) >= 0.5) == side]
        for side in (False, True)
    )
    if about_cost:
        costs = [max(b["cost"] for b in side) for side in (low, high)]
        holds = costs[1] < costs[0]
        summary = (
            f"it is at most {costs[0]:.4f} for δ < 0.5, and reaches {costs[1]:.4f} from there on."
        )
        correction = f"The least cost {shape([b['cost'] for b in best])} as δ grows."
    else:
        servers = sorted({b["c"] for b in high})
        holds, correction = len(servers) == 1, "See the evidence."
        summary = (
            f"at the δ of Table 11 from 0.5 on, c* is {' or '.join(map(str, servers))}; the "
            f"paper prints 5."
        )
    if holds:
        return Finding(Verdict.CONFIRMED, summary, evidence=evidence)
    example = tables.model(11, points[-1] | {"c": best[-1]["c"]}).parameters
    return Finding(
        Verdict.REFUTED, summary, counterexample=example, correction=correction, evidence=evidence
    )


def figure_9(tables: Tables) -> tuple[list[float], dict[str, list[float]]]:
    """E_N against delta with and without stock-dependent arrivals, at Table 4's parameters."""
    deltas = [k / 10 for k in range(1, 11)]
    curves = {
        f"γ = {gamma}": [tables.measures(4, {"delta": k, "gamma": gamma})["E_N"] for k in deltas]
        for gamma in (0.1, 0)
    }
    return deltas, curves


def _figure_9(tables: Tables) -> Finding:
    deltas, curves = figure_9(tables)
    rows = [[name, *(f"{value:.4f}" for value in values)] for name, values in curves.items()]
    title = "E_N at the parameters of Table 4, which we assume"
    return Finding(
        Verdict.UNREADABLE,
        "our copy has lost Figure 9, and the text gives no parameters for it.",
        evidence=[Evidence(title, [["δ", *map(str, deltas)], *rows])],
    )


def claims(tables: Tables) -> Iterator[Claim]:
    for section, table, varied, shapes in _ASSERTED:
        for measure, asserted in shapes.items():
            yield Claim(
                f"trend-{table}-{varied}-{measure}",
                f"As {GREEK.get(varied, varied)} grows, {measure} {asserted}.",
                partial(_trend, tables, table, varied, measure, asserted),
                place=f"Section {section}, on Table {table}",
                reading=READINGS.get(table, ""),
            )
    yield Claim(
        "trend-10-cheapest-delta",
        "The cost is least at δ = 0.2.",
        partial(_cheapest_delta, tables),
        place="Section 4.7, on Table 10",
        reading=READINGS[10],
    )
    for name, statement in (
        ("servers", "the best c no longer changes"),
        ("cost", "the least cost is cut"),
    ):
        yield Claim(
            f"trend-11-delta-{name}",
            f"From δ = 0.5 on, {statement}.",
            partial(_servers, tables, name == "cost"),
            place="Section 4.8, on Table 11",
            reading="We ask that each δ ≥ 0.5 be cheaper than the dearest δ < 0.5."
            * (name == "cost"),
        )
    yield Claim(
        "trend-figure9",
        "As δ grows, E_N falls and then rises if arrivals depend on the stock; "
        "if they do not, it is constant and then rises.",
        partial(_figure_9, tables),
        place="Section 4.9",
    )
