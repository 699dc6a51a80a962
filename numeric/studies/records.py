"""The rows of a study, as numbers for programs and as text for tables."""

import json
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from mpmath import libmp

from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.studies.grid import Point
from qbdlab.numeric.studies.outcome import Outcome, Task, raw_number
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.reading import exact

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 40


def plain_value(value: exact.Value) -> Any:
    """A parameter for a data frame: a whole number, a float, or text for a matrix."""
    if isinstance(value, Fraction):
        return decimal.as_float(libmp.from_rational(value.numerator, value.denominator, 53, "n"))
    return value if isinstance(value, int) else exact.written(value)


def number_of(text: str, task: Task, near_one: bool = False) -> Any:
    """A float, unless digits were asked for or a float would lose the value or its gap from 1."""
    rounded = float(text)
    if task.digits or (near_one and abs(rounded - 1) < 1e-5):
        return decimal.as_mpf(raw_number(text))
    return rounded if 1e-300 < abs(rounded) < 1e300 else decimal.as_float(raw_number(text))


def rounded_text(text: str, task: Task, near_one: bool = False) -> str:
    write = decimal.text_near_one if near_one else decimal.text
    return write(raw_number(text), task.shown_digits)


class Sweep(tables.Tabular, list[dict[str, Any]]):
    """A list of records, one for each point; `pandas.DataFrame(sweep)` takes it as it is.

    A record has the varied parameters, `status` ("ok", "unstable", "invalid" or "refused"), `rho`,
    the measures, which are None unless the status is "ok", and a `note` that says why not.
    """

    def __init__(self, task: Task, points: Sequence[Point], outcomes: Sequence[Outcome]) -> None:
        self._task, self._points, self._outcomes = task, points, outcomes
        self._varied = list(points[0])
        self._columns = list(dict.fromkeys(k for each in outcomes for k in each.numbers))
        super().__init__(
            {name: plain_value(value) for name, value in point.items()}
            | {"status": outcome.status}
            | dict.fromkeys(self._columns)
            | {k: number_of(text, task, k == "rho") for k, text in outcome.numbers.items()}
            | {"note": outcome.note}
            for point, outcome in zip(points, outcomes, strict=True)
        )

    def _chosen(self, measures: str | Sequence[str] | None) -> list[str]:
        names = [measures] if isinstance(measures, str) else list(measures or self._columns)
        for name in names:
            if name not in self._columns and any(k.status == "ok" for k in self._outcomes):
                raise unknown("measure", name, self._columns)
        return names

    def _rows(self, measures: Any = None, notes: bool = True) -> list[list[str]]:
        """The header and the rows. Without `notes` it is for people, and rho is written short."""
        columns = self._chosen(measures)

        def cell(name: str, text: str | None) -> str:
            if text and name == "rho" and not notes:
                return decimal.near_one(raw_number(text), self._task.shown_digits)
            return rounded_text(text, self._task, name == "rho") if text else ""

        rows = [[*self._varied, "status", *columns, *["note"] * notes]]
        for point, (status, numbers, note, _) in zip(self._points, self._outcomes, strict=True):
            cells = [cell(name, numbers.get(name)) for name in columns]
            rows.append([*map(exact.written, point.values()), status, *cells, *[note] * notes])
        return rows

    @property
    def _fixed(self) -> dict[str, exact.Value]:
        model = self._task.model
        replaced = {k for name in self._varied for k in (name, *model._rivals(name))}
        return {name: value for name, value in model.parameters.items() if name not in replaced}

    def to_text(self, measures: Sequence[str] | None = None) -> str:
        """A plain table of every row, with all the measures or those named."""
        return tables.as_text(self._rows(measures, notes=False))

    def to_csv(self, measures: Sequence[str] | None = None) -> str:
        return tables.as_csv(self._rows(measures))

    def to_latex(self, measures: Sequence[str] | None = None) -> str:
        return tables.as_latex(self._rows(measures, notes=False))

    def to_json(self, measures: Sequence[str] | None = None) -> str:
        """What `qbdlab sweep --json` prints. Computed numbers are decimal strings."""
        header, *rows = self._rows(measures)
        records = [
            {name: cell or None for name, cell in zip(header, row, strict=True)}
            | exact.as_json(point)
            for point, row in zip(self._points, rows, strict=True)
        ]
        found = {
            "model": self._task.model.name,
            "parameters": exact.as_json(self._fixed),
            "digits": self._task.shown_digits,
            "varied": self._varied,
            "rows": records,
        }
        return json.dumps(found, indent=2)

    def plot(self, measures: str | Sequence[str] | None = None) -> "Figure":
        """Curves for one varying parameter and heat maps for two, a panel for each measure."""
        from qbdlab.numeric.studies.plots import draw

        names = self._chosen(measures) if measures else [k for k in self._columns if k != "rho"]
        return draw(self._points, self._outcomes, names, parameter_text(self._fixed))

    def _table(self) -> tuple[str, tables.Rows]:
        rows = self._rows(notes=False)
        if len(rows) > _SHOWN:
            rows = [*rows[: _SHOWN // 2], ["⋮"] * len(rows[0]), *rows[-_SHOWN // 2 :]]
        return f"{len(self)} points; {parameter_text(self._fixed)}", rows
