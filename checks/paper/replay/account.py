"""The replay in words and numbers: its ingredients, the controls, and the cells that it misses."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from qbdlab.checks.claims import Cell, Evidence
from qbdlab.checks.paper.replay.calculation import PRINTED_STEPS, Recipe, Steps
from qbdlab.checks.paper.replay.cells import INFERRED, Replay
from qbdlab.checks.paper.tables import flow_balance
from qbdlab.checks.paper.tables.optima import OPTIMA
from qbdlab.checks.paper.tables.printed import DECIMALS
from qbdlab.checks.report.contents import Illustration, Numbered, Paragraph, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAUTION = "It is inferred from the printed digits, and is not the authors' code."
_HALF_UNIT = 0.5 * 10**-DECIMALS
_NEAR = 0.0003  # three units in the last printed place


class Ingredient(NamedTuple):
    name: str
    description: str
    without: Recipe


INGREDIENTS = [
    Ingredient(
        "R has not converged",
        f"From R = 0, the step R ← (A0 + R² A2)(-A1)⁻¹ is taken {PRINTED_STEPS.exponential} times "
        f"for exponential production, and {PRINTED_STEPS.phase_type} times for phase-type "
        "production (Tables 8 and 10).",
        replace(INFERRED, steps=None),
    ),
    Ingredient(
        "The boundary is solved by least squares",
        "With such an R the boundary equations contradict each other. With the R_i of (9), "
        "B = A1(0) + R_1 A2(1), and w the bracket of (8) times e, x_0 is the least-squares "
        "solution of x_0 [B A1(0)⁻¹, w] = [0, 1]. Nothing is normalised afterwards.",
        replace(INFERRED, least_squares=False),
    ),
    Ingredient(
        "Exponential E_on lacks two factors",
        "It is μ Σ x_n(s+1, 0) over n ≥ 1, without δ and min(n, c). Table 4 alone follows (33).",
        replace(INFERRED, other_E_on=False),
    ),
    Ingredient(
        "Exponential E_ER is a probability",
        "It is P(n ≥ 1, i = 1), which is neither (15) nor (35). Tables 1 to 4 also print it "
        "under E_BS, and E_BS under E_ER.",
        replace(INFERRED, other_E_ER=False),
    ),
    Ingredient(
        "Phase-type E_BS repeats a state",
        "At the levels n ≤ c it counts the state (S, 0) S - s - 1 times, not once.",
        replace(INFERRED, other_E_BS=False),
    ),
]


def _shifted(by: int) -> Recipe:
    return replace(INFERRED, steps=Steps(*(steps + by for steps in PRINTED_STEPS)))


CONTROLS = {
    "the replay": INFERRED,
    "one substitution fewer": _shifted(-1),
    "one substitution more": _shifted(1),
    "without 1: the true R": INGREDIENTS[0].without,
    "without 2: one equation dropped": INGREDIENTS[1].without,
    "without 3: E_on by (33)": INGREDIENTS[2].without,
    "without 4: E_ER by (15), not swapped": INGREDIENTS[3].without,
    "without 5: E_BS by (16)": INGREDIENTS[4].without,
    "without all five: the model": Recipe(None, False, False, False, False),
}


class Account:
    """Every number in these sentences is computed."""

    def __init__(self, replay: Replay, cells: list[Cell]) -> None:
        self._replay, self._cells = replay, cells
        self.misses = [cell for cell in cells if not cell.reproduced]

    @property
    def score(self) -> str:
        cells = self._cells
        costs = [cell for cell in cells if cell.measure == "cost"]
        hits = [cell for cell in costs if cell.reproduced]
        share = "all" if len(hits) == len(costs) else f"{len(hits)} of the"
        return (
            f"{len(cells) - len(self.misses)} of the {len(cells)} printed cells, and {share} "
            f"{len(costs)} costs to the last digit"
        )

    @cached_property
    def controls(self) -> Evidence:
        entries = self._replay.tables.entries
        counts = {"printed cells": {table: len(each) for table, each in entries.items()}}
        counts |= {name: self._replay.matches(recipe) for name, recipe in CONTROLS.items()}
        rows = [[name, *map(str, (sum(k.values()), *k.values()))] for name, k in counts.items()]
        header = ["calculation", "all tables", *map(str, entries)]
        return Evidence("Printed cells that each calculation reproduces", [header, *rows])

    @property
    def missed(self) -> Evidence:
        rows = [
            [str(k.table), k.row, k.column, k.printed, _short(k.replayed), k.rounded]
            for k in self.misses
        ]
        header = ["table", "row", "column", "printed", "replayed", "true"]
        return Evidence(f"The {len(rows)} cells that the replay misses", [header, *rows])

    def _convergence(self) -> str:
        blocks = self._replay.blocks(2, self._replay.tables.entries[2][0].point)
        errors = (abs(R - blocks.R).max() for R in blocks.substitutions())
        (early,) = islice(errors, PRINTED_STEPS.exponential, PRINTED_STEPS.exponential + 1)
        later = enumerate(errors, PRINTED_STEPS.exponential + 1)
        needed = next(steps for steps, error in later if error < _HALF_UNIT)
        return (
            f"In the first row of Table 2, R is still off by {early:.2f} after "
            f"{PRINTED_STEPS.exponential} substitutions. It takes {needed} to come within "
            f"{_HALF_UNIT:.5f}."
        )

    def _outside_the_tables(self) -> str:
        printed = OPTIMA["optimum-servers"]
        cost = self._replay.measures(printed.table, printed.policy)["cost"]
        return (
            f"For the cost {printed.cost} in the text of Section 4.6.2, which stands in no table "
            f"and was not used to find the replay, it gives {cost:.4f}."
        )

    def _size_of_the_misses(self) -> str:
        near = [k for k in self.misses if abs(float(k.printed) - float(k.replayed)) < _NEAR]
        return f"It misses {len(self.misses)} cells, {len(near)} of them by less than {_NEAR}."

    @property
    def illustration(self) -> Illustration:
        caption = (
            "The error falls with the number of substitutions for R. The rings are printed cells, "
            "and the curves are the replay, continued."
        )
        return Illustration(caption, partial(_draw, self._replay))

    def section(self) -> Section:
        """Why the tables differ."""
        return Section(
            "Why the tables differ",
            [
                Paragraph(
                    f"One calculation, which we call the replay, reproduces {self.score}. "
                    f"{CAUTION} It uses the paper's own blocks and captions, and departs from the "
                    "paper's text in five ways."
                ),
                Numbered([Paragraph(k.description, f"{k.name}.") for k in INGREDIENTS]),
                Paragraph(
                    "The costs use these measures, with c - E_BS idle servers. Table 11 takes the "
                    f"cost at the printed c*, and seeks c* among 2 to 11. {self._convergence()}"
                ),
                self.illustration,
                Paragraph(
                    "The replay was found among about 180 discrete variants, and no continuous "
                    "parameter was fitted. The table shows what is left of the match when one "
                    f"thing is changed. {self._outside_the_tables()}",
                    "The match is no accident.",
                ),
                self.controls,
                Paragraph(
                    "It also supports three of our readings: both matrices T were used as "
                    "printed, the row of zeros in our copy of Table 10's T is stray, and Table 9 "
                    "has δ = 0.8."
                ),
                Paragraph(self._size_of_the_misses(), "What it leaves unexplained."),
                self.missed,
                Paragraph(flow_balance.overall(self._replay.tables), "A test by hand."),
            ],
        )


def _short(replayed: str) -> str:
    """One decimal more than is printed, which shows a near miss."""
    return replayed if replayed.isdigit() else f"{float(replayed):.{DECIMALS + 1}f}"


def _draw(replay: Replay) -> "Figure":
    from qbdlab.checks.paper.replay.figure import convergence  # Matplotlib is slow to import

    return convergence(replay)
