"""Guesses at why a printed cell differs, each tested by computing what it would have printed.

None is known to be what the authors did. A guess with a free number, such as the count of
iterations, gets the best of many tries for each table, so a few of its matches will be chance.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate, islice
from typing import Any, NamedTuple

import numpy as np

from qbdlab.checks.claims import Cell, Evidence
from qbdlab.checks.paper.cycles import equation_35
from qbdlab.checks.paper.direct import Direct
from qbdlab.checks.paper.tables import BEST_C, DECIMALS, Tables
from qbdlab.symbolic.paper.transitions import COSTS

Values = Mapping[str, float]
_ITERATIONS, _CUTS = range(1, 31), range(1, 13)
_UNIT = 10.0**-DECIMALS


class _Point:
    """One set of printed parameters, and what each flawed computation gives there."""

    def __init__(self, tables: Tables, table: int, point: Mapping[str, str]) -> None:
        self.model, self.true = tables.model(table, point), tables.measures(table, point)
        self.flat = partial(tables.measures, table, {**point, "gamma": 0})
        given = self.model.parameters
        self._prices = [float(given.get(name, 0)) for name in COSTS]
        self.sale = float(given["delta"] * given["mu"])

    @cached_property
    def _direct(self) -> Direct:
        return Direct(self.model, tail="1e-9")

    def priced(self, values: Values) -> Values:
        idle = self.model.parameters["c"] - values["E_BS"]
        amounts = [
            *(values[k] for k in ("E_on", "E_N", "E_I", "E_PR", "E_ER")),
            idle,
            values["E_BS"],
        ]
        return {**values, "cost": float(np.dot(self._prices, amounts))}

    def without_factor(self, values: Values) -> Values:
        return self.priced({**values, "E_ER": values["E_ER"] / self.sale})

    @cached_property
    def by_35(self) -> Values:
        if "eta" not in self.model.parameters:
            return {}
        return self.priced({**self.true, "E_ER": equation_35(self._direct)})

    def _from_ratios(self, ratios: Sequence[Any], R: Any = None) -> Values:
        """The measures from (8) and (9), the last balance equation giving way to the sum."""
        direct, given = self._direct, self.model.parameters
        equations = direct.A1(0) + ratios[0] @ direct.A2(1)
        equations[:, -1] = 1
        first = np.linalg.solve(equations.T, np.eye(len(equations))[-1])
        x, beyond = np.array(list(accumulate(ratios, np.matmul, initial=first))), 0.0
        if R is not None:  # the last row stands for all the levels from c on
            sums = np.linalg.inv(np.eye(len(R)) - R)
            x[-1] = x[-1] @ sums
            beyond = (x[-1] @ R @ sums).sum()
        n, stock, on = np.arange(len(x))[:, None], direct.stock, direct.on
        busy, scale = np.minimum(np.minimum(n, stock), direct.c), x.sum()
        weights = {
            "E_N": n,
            "E_I": stock,
            "E_PR": on * self._production_rate,
            "E_on": self.sale * busy * ((stock == given["s"] + 1) & (on == 0)),
            "E_ER": self.sale * busy * (stock == 1),
            "E_BS": busy,
        }
        found = {name: float((weight * x).sum() / scale) for name, weight in weights.items()}
        return found | {"E_N": found["E_N"] + beyond / scale}

    @cached_property
    def _production_rate(self) -> float:
        given = self.model.parameters
        if "eta" in given:
            return float(given["eta"])
        T, beta = (np.array(given[name], dtype=float) for name in ("T", "beta"))
        return float(-1 / (beta @ np.linalg.inv(T)).sum())

    @cached_property
    def unconverged(self) -> list[Values]:
        iterates = islice(self._direct.iterates(), len(_ITERATIONS))
        return [self._from_ratios(self._direct.ratios(R, self._direct.c), R) for R in iterates]

    @cached_property
    def cut(self) -> list[Values]:
        direct = self._direct
        last = -direct.A0 @ np.linalg.inv(direct.A1(direct.c) + direct.A0)
        return [self._from_ratios(direct.ratios(last, direct.c + k)) for k in _CUTS]


def _swapped(values: Values, table: int) -> Values:
    """Table 7 has the two measures the right way round."""
    if table > 4 or not values:
        return values
    return {**values, "E_ER": values["E_BS"], "E_BS": values["E_ER"]}


def _misread(point: _Point, values: Values, table: int) -> Values:
    """(a) and (b). Tables 8 and 10 are far nearer the truth with the factor, so they keep it."""
    exponential = "eta" in point.model.parameters
    return _swapped(point.without_factor(values) if exponential else point.priced(values), table)


def _rounded_up(values: Values) -> Values:
    return {name: math.ceil(value / _UNIT) * _UNIT for name, value in values.items()}


class _Guess(NamedTuple):
    name: str
    values: Callable[[_Point, int], Sequence[Values]]  # one for each try


_GUESSES = [
    _Guess("(a) E_ER and E_BS swapped", lambda p, t: [_swapped(p.true, t)]),
    _Guess("(b) E_ER without the factor δμ", lambda p, t: [p.without_factor(p.true)]),
    _Guess("(a) and (b)", lambda p, t: [_misread(p, p.true, t)]),
    _Guess("(a), and (35) for (15)", lambda p, t: [_swapped(p.by_35, t)]),
    _Guess("(a), (b), and γ = 0", lambda p, t: [_misread(p, p.flat(), t)]),
    _Guess(
        "(a), (b), and the last digit rounded up",
        lambda p, t: [_rounded_up(_misread(p, p.true, t))],
    ),
    _Guess(
        f"(a), (b), and R stopped after 1 to {_ITERATIONS[-1]} substitutions",
        lambda p, t: [_misread(p, values, t) for values in p.unconverged],
    ),
    _Guess(
        f"(a), (b), and the queue cut at c + 1 to c + {_CUTS[-1]}",
        lambda p, t: [_misread(p, values, t) for values in p.cut],
    ),
]
UNEXPLAINED = "unexplained"
_TITLE = (
    "Differing cells that each guess reproduces. A range gets its best try, so some matches are "
    "chance; in combinations, Tables 8 and 10 go without (b)"
)


class Explanations:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._points: dict[Any, _Point] = {}
        self._found: dict[int, dict[str, Any]] = {}

    def _wrong(self, table: int) -> Iterator[tuple[Cell, _Point | None]]:
        for cell, entry in zip(self._tables.cells(table), self._tables.entries[table], strict=True):
            key = tuple(cell.parameters.items())
            if not cell.agrees and cell.measure != BEST_C and key not in self._points:
                self._points[key] = _Point(self._tables, table, entry.point)
            if not cell.agrees:
                yield cell, self._points.get(key)

    def _gaps(self, table: int) -> dict[str, Any]:
        """For each guess, how far each try is from each differing cell: one row for each try."""
        if table not in self._found:
            wrong = list(self._wrong(table))
            self._found[table] = {}
            for guess in _GUESSES:
                tries = [guess.values(point, table) if point else () for _, point in wrong]
                gaps = np.full((max(map(len, tries), default=0) or 1, len(wrong)), np.inf)
                for index, ((cell, _), listed) in enumerate(zip(wrong, tries, strict=True)):
                    guessed = [values.get(cell.measure, np.inf) for values in listed]
                    gaps[: len(listed), index] = np.abs(np.array(guessed) - float(cell.printed))
                self._found[table][guess.name] = gaps
        return self._found[table]

    def counts(self, table: int) -> dict[str, int]:
        """How many of a table's differing cells each guess reproduces, and how many none does."""
        best = {k: max(gaps <= _UNIT / 2, key=np.sum) for k, gaps in self._gaps(table).items()}
        explained = np.any(list(best.values()), axis=0)
        found = {name: int(matches.sum()) for name, matches in best.items()}
        return {"differing": len(explained), **found, UNEXPLAINED: int((~explained).sum())}

    def of_one(self, table: int) -> Evidence:
        """With the typical distance that is left, which shows a guess that comes near."""
        gaps = dict(self._gaps(table))
        gaps["differing"] = [
            [abs(float(k.computed) - float(k.printed)) for k, _ in self._wrong(table)]
        ]
        rows = [["", "cells", "median distance from the printed cells"]]
        for name, count in self.counts(table).items():
            left = np.median(gaps[name], axis=1).min() if np.size(gaps.get(name, ())) else np.inf
            rows.append([name, str(count), f"{left:.4f}" if left < np.inf else ""])
        return Evidence(_TITLE, rows)

    def of_all(self) -> Evidence:
        counts = [self.counts(table) for table in self._tables.entries]
        rows = [
            [k, *(str(c[k]) for c in counts), str(sum(c[k] for c in counts))] for k in counts[0]
        ]
        return Evidence(_TITLE, [["table", *map(str, self._tables.entries), "all"], *rows])
