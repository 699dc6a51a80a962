"""`optimize`: the least cost over a grid, by solving every point. Equations (38) and (39)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from os import PathLike
from typing import Any

import sympy

from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.choice.planner import Target
from qbdlab.numeric.methods.rates import require_model
from qbdlab.numeric.solution import solve
from qbdlab.numeric.studies.grid import Grid, Point
from qbdlab.numeric.studies.journal import key_of
from qbdlab.numeric.studies.outcome import Outcome, Task
from qbdlab.numeric.studies.records import number_of, plain_value, rounded_text
from qbdlab.numeric.studies.runner import Options, Progress, first_valid, run
from qbdlab.symbolic import QBD, AccuracyError, ParameterError, QbdlabError, UnstableError
from qbdlab.symbolic.compiling.lambdified import names_in
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.reading import exact

NEAR_TIE = Fraction(1, 10_000)
_FINE_DIGITS = 30  # to rank points that floats cannot tell apart
_MOST_REFINED = 20


def optimize(
    model: QBD,
    values: Mapping[Any, Any],
    digits: int | None = None,
    *,
    objective: str = "cost",
    relax: bool = False,
    top: int = 5,
    executor: Any = None,
    workers: int | None = None,
    journal: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> "Optimum":
    """The combination of `values` at which a measure is least, with `top` runners-up.

    The paper's model keeps to c < s < S unless `relax`, and tries every s if none is given. The
    other arguments are those of `sweep`.

    >>> from qbdlab.symbolic import ProductionInventory
    >>> model = ProductionInventory(c=2, lam=2, mu=7, delta=0.8, eta=2.6, K=50, h_inv=1, C_ER=90)
    >>> best = optimize(model, {"S": range(4, 21)}).best
    >>> best["s"], best["S"]
    (4, 14)
    """
    require_model(model)
    grid = Grid(model, model._search_space(Grid(model, values).axes if values else {}))
    wanted = Task(model, None if digits is None else Target.of(digits).digits, with_rho=False)
    top = exact.whole(top, "top", 0, 10_000)
    if objective not in model.measures:
        raise unknown("measure", objective, model.measures)
    points = [point for point in grid if model._is_admissible(point, relax)]
    if not points:
        raise ParameterError(f"no point of the search has {model._assumption(relax)}.")
    _require_prices(model, points, objective)
    task = wanted._replace(digits=None)
    outcomes = run(task, points, Options(executor, workers, journal, progress))
    return Optimum(wanted, grid, relax, objective, points, outcomes, top)


def _require_prices(model: QBD, points: Sequence[Point], objective: str) -> None:
    family, given = model._family, first_valid(model, points)._values.keys()
    if missing := family.measures[objective].parameters - family.rate_parameters - given:
        raise ParameterError(f"{objective} needs its prices: give {', '.join(sorted(missing))}.")


class Optimum(tables.Tabular):
    """The result of `optimize`.

    `best` is a record of the sizes and varied parameters, and the least value. `runners_up` are the
    next best, and `near_ties` all others within 0.01 percent, to ten digits. `components` splits
    the least value by its terms. `warnings` name an optimum on the edge of the search and points
    that could not be solved. `evaluated` counts the points.
    """

    def __init__(
        self,
        task: Task,
        grid: Grid,
        relax: bool,
        objective: str,
        points: Sequence[Point],
        outcomes: Sequence[Outcome],
        top: int,
    ) -> None:
        self._task, self._objective, self.evaluated = task, objective, len(points)
        self._statuses = Counter(each.status for each in outcomes)
        pairs = zip(points, outcomes, strict=True)
        ranked = [(k, each.numbers[objective]) for k, each in pairs if each.status == "ok"]
        if not ranked:
            kind = UnstableError if self._statuses.keys() == {"unstable"} else AccuracyError
            raise kind(f"no point could be solved. At {key_of(points[0])}: {outcomes[0].note}")
        ranked.sort(key=lambda pair: Fraction(pair[1]))
        blurred = self._within(ranked, 2 * Fraction(max(each.error for each in outcomes)))
        tied = blurred if blurred > _MOST_REFINED else 1
        if 1 < blurred <= _MOST_REFINED:
            ranked[:blurred] = self._refined(ranked[:blurred], max(_FINE_DIGITS, task.shown_digits))
            tied = self._within(ranked, Fraction(1, 10**_FINE_DIGITS))
        self._near, self._leading = ranked[1 : self._within(ranked, NEAR_TIE)], ranked[: top + 1]
        if task.digits:
            self._leading = self._refined(self._leading, max(_FINE_DIGITS, task.digits))
        self._point = self._leading[0][0]
        self._model = task.model.subs(self._point)
        self.best, *self.runners_up = (self._record(*pair, task) for pair in self._leading)
        self._floats = task._replace(digits=None)
        self.near_ties = [self._record(*pair, self._floats) for pair in self._near]
        self.components = self._components()
        self.warnings = self._edges(grid, relax) + [
            f"{self._statuses[status]} points are {status} and take no part; the first: "
            + next(each.note for each in outcomes if each.status == status)
            for status in ("refused", "invalid")
            if status in self._statuses
        ]
        if tied > 1:
            self.warnings.append(
                f"{tied} points are too close to rank; the best shown is one of them."
            )

    @staticmethod
    def _within(ranked: list[tuple[Point, str]], share: Fraction) -> int:
        least = Fraction(ranked[0][1])
        beyond = (
            k for k, pair in enumerate(ranked) if Fraction(pair[1]) - least > share * abs(least)
        )
        return next(beyond, len(ranked))

    def _refined(self, ranked: list[tuple[Point, str]], digits: int) -> list[tuple[Point, str]]:
        points = [point for point, _ in ranked]
        outcomes = self._task._replace(digits=digits).run(points)
        for point, outcome in zip(points, outcomes, strict=True):
            if outcome.status != "ok":
                raise AccuracyError(f"to rank {key_of(point)}: {outcome.note}")
        texts = (outcome.numbers[self._objective] for outcome in outcomes)
        return sorted(zip(points, texts, strict=True), key=lambda pair: Fraction(pair[1]))

    def _described(self, point: Point) -> Point:
        """The point with the sizes that stay fixed, in the model's order of parameters."""
        model = self._task.model
        sizes = {k: v for k, v in model.parameters.items() if k in model._family.sizes} | point
        return {name: sizes[name] for name in model._names if name in sizes} | point

    def _record(self, point: Point, text: str, task: Task) -> dict[str, Any]:
        record = {name: plain_value(value) for name, value in self._described(point).items()}
        return record | {self._objective: number_of(text, task)}

    def _components(self) -> dict[str, Any]:
        """Each term of the objective, named by its price where it has one of its own."""
        terms = {}
        for term in sympy.Add.make_args(self._model.measures[self._objective]):
            prices = names_in(term.xreplace(dict.fromkeys(term.atoms(Reward), sympy.S.One)))
            name = min(prices) if len(prices) == 1 and min(prices) not in terms else str(term)
            terms[name] = term
        named = {f"#{name}": term for name, term in terms.items()}
        found = solve(self._model.with_measures(named), self._task.digits).measures
        return dict(sorted(((k, found[f"#{k}"]) for k in terms), key=lambda pair: -pair[1]))

    def _edges(self, grid: Grid, relax: bool) -> list[str]:
        warnings, model = [], self._task.model
        for name, values in grid.axes.items():
            if len(values) < 2 or isinstance(values[0], tuple):
                continue
            first, second, *_ = ordered = sorted(values)
            beyond = {first: 2 * first - second, ordered[-1]: 2 * ordered[-1] - ordered[-2]}
            if (value := self._point[name]) not in beyond:
                continue
            step = (1 if beyond[value] > value else -1) * (1 if isinstance(value, int) else 0)
            outside = self._point | {name: value + (step or (beyond[value] - value) / 1000)}
            try:
                model.subs(outside)
            except QbdlabError:
                continue
            if model._is_admissible(outside, relax):
                warnings.append(
                    f"{name} = {exact.written(value)} is on the edge of the searched range; "
                    f"a {'larger' if beyond[value] > value else 'smaller'} {name} may do better."
                )
        return warnings

    def _text(self, number: Any) -> str:
        return decimal.text(decimal.raw_of(number), self._task.shown_digits)

    def to_dict(self) -> dict[str, Any]:
        """What `qbdlab optimize --json` prints. Computed numbers are decimal strings."""

        def written(point: Point, text: str, task: Task) -> dict[str, Any]:
            record: dict[str, Any] = exact.as_json(self._described(point))
            return record | {self._objective: rounded_text(text, task)}

        best, *others = (written(*pair, self._task) for pair in self._leading)
        return {
            "best": best,
            "runners_up": others,
            "near_ties": [written(*pair, self._floats) for pair in self._near],
            "components": {name: self._text(value) for name, value in self.components.items()},
            "warnings": self.warnings,
            "evaluated": self.evaluated,
            "unstable": self._statuses["unstable"],
        }

    def _table(self) -> tuple[str, tables.Rows]:
        found, best = self.to_dict(), self._described(self._point)
        lines = [
            f"Least {self._objective} of {self.evaluated} points ({found['unstable']} unstable): "
            f"{found['best'][self._objective]} at {parameter_text(best)}",
            *(
                f"  {line}"
                for line in tables.as_text(list(found["components"].items())).splitlines()
            ),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        if self.near_ties:
            lines.append(f"Near ties, within {float(NEAR_TIE):.2%}: {len(self.near_ties)}")
        marks = ["best", *["near tie"] * len(self.near_ties), *[""] * len(self.runners_up)]
        records = [found["best"], *found["runners_up"]]
        rows = [[*map(str, k.values()), mark] for k, mark in zip(records, marks, strict=False)]
        return "\n".join(lines), [[*found["best"], ""], *rows]
