"""The result of `sweep`."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from qbdlab.numeric.studies.columns import Column, JsonRecord, Record, plain_value
from qbdlab.numeric.studies.grid import Point
from qbdlab.numeric.studies.outcome import Outcome, Task, apart
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.references import symbols_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Measures: TypeAlias = str | Sequence[str] | None
_SHOWN = 40


class Sweep(tables.Tabular, list[Record]):
    """A list of records, one for each point; `pandas.DataFrame(sweep)` takes it as it is.

    A record has the varied parameters, `status` ("ok", "unstable", "invalid" or "refused"), `rho`,
    the measures, which are None unless the status is "ok", and a `note` that says why not. Where
    names meet, a parameter keeps its own before a measure, and a measure before `status`, `rho`
    and `note`; the other gains an underscore, as in `rho_`.
    """

    def __init__(
        self,
        task: Task,
        points: Sequence[Point],
        outcomes: Sequence[Outcome],
        measures: Sequence[str] = (),
    ) -> None:
        self._task, self._points, self._varied = task, points, list(points[0])
        self._outcomes = [_with_own_numbers(each, task) for each in outcomes]
        found = measures or dict.fromkeys(k for each in self._outcomes for k in each.numbers)
        self._columns = {
            apart(name, [*self._varied, *found]) if name in self._varied else name: Column(
                name, task
            )
            for name in found
        }
        taken = [*self._varied, *self._columns]
        self._status, self._note = apart("status", taken), apart("note", taken)
        super().__init__(map(self._record, points, self._outcomes))

    def _record(self, point: Point, outcome: Outcome) -> Record:
        record: Record = {name: plain_value(value) for name, value in point.items()}
        record[self._status] = outcome.status
        for name, column in self._columns.items():
            text = outcome.numbers.get(column.measure)
            record[name] = None if text is None else column.number(text)
        return record | {self._note: outcome.note}

    def _chosen(self, measures: Measures) -> dict[str, Column]:
        """Columns by their headings, each asked for by its heading or by its measure."""
        headings = {k.measure: name for name, k in self._columns.items()}
        headings |= {name: name for name in self._columns}
        chosen = {}
        for name in [measures] if isinstance(measures, str) else measures or self._columns:
            if name in headings:
                chosen[headings[name]] = self._columns[headings[name]]
            elif any(each.status == "ok" for each in self._outcomes):
                raise unknown("measure", name, self._columns)
            else:
                chosen[name] = Column(name, self._task)
        return chosen

    def _rows(self, measures: Measures, for_people: bool) -> list[list[str]]:
        """The header and the rows. For people, rho is written short and the notes are left out."""
        columns, write = self._chosen(measures), Column.short_text if for_people else Column.text
        rows = [[*self._varied, self._status, *columns, self._note]]
        for point, (status, numbers, note, _) in zip(self._points, self._outcomes, strict=True):
            cells = (
                write(column, numbers[column.measure]) if column.measure in numbers else ""
                for column in columns.values()
            )
            rows.append([*map(exact.written, point.values()), status, *cells, note])
        return [row[:-1] for row in rows] if for_people else rows

    @property
    def _fixed(self) -> dict[str, exact.Value]:
        binding = binding_of(self._task.model)
        replaced = {k for name in self._varied for k in (name, *binding.rivals(name))}
        formulas = {name: value for name, value in binding.given.items() if symbols_in(value)}
        shown = {**binding.parameters, **formulas}
        return {name: value for name, value in shown.items() if name not in replaced}

    def to_text(self, measures: Measures = None) -> str:
        """A plain table of every row, with all the measures or those named."""
        return tables.as_text(self._rows(measures, for_people=True))

    def to_csv(self, measures: Measures = None) -> str:
        return tables.as_csv(self._rows(measures, for_people=False))

    def to_latex(self, measures: Measures = None) -> str:
        return tables.as_latex(self._rows(measures, for_people=True))

    def to_json(self, measures: Measures = None) -> str:
        """What `qbdlab sweep --json` prints. Computed numbers are decimal strings."""
        header, *rows = self._rows(measures, for_people=False)
        records: list[JsonRecord] = [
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

    def plot(self, measures: Measures = None) -> "Figure":
        """Curves for one varying parameter and heat maps for two, a panel for each measure."""
        from qbdlab.numeric.studies.plots import draw

        chosen = self._chosen(measures).values()
        names = [k.measure for k in chosen if measures or not k.is_rho or len(chosen) == 1]
        return draw(self._points, self._outcomes, names, parameter_text(self._fixed))

    def _table(self) -> tuple[str, tables.Rows]:
        rows = self._rows(None, for_people=True)
        if len(rows) > _SHOWN:
            rows = [*rows[: _SHOWN // 2], ["⋮"] * len(rows[0]), *rows[-_SHOWN // 2 :]]
        return f"{len(self)} points; {parameter_text(self._fixed)}", rows


def _with_own_numbers(outcome: Outcome, task: Task) -> Outcome:
    """A format-1 journal may hold an unstable point's rho under the name of a measure."""
    if outcome.status != "ok" and "rho" in outcome.numbers and "rho" in task.model.measures:
        return outcome._replace(numbers={})
    return outcome


def fitted_text(rows: Sweep, width: int) -> str:
    """The columns, split into as many tables as the width needs."""
    groups = [list[str]()]
    for name in rows._columns:
        if groups[-1] and max(map(len, rows.to_text([*groups[-1], name]).splitlines())) > width:
            groups.append([])
        groups[-1].append(name)
    return "\n\n".join(map(rows.to_text, groups))


def failures(rows: Sweep) -> list[str]:
    """A line for each kind of point that lacks some numbers."""
    notes: dict[str, list[str]] = {}
    for outcome in rows._outcomes:
        if outcome.status != "ok":
            notes.setdefault(outcome.status, []).append(outcome.note)
        elif outcome.note:
            notes.setdefault("lack a measure", []).append(outcome.note)
    return [f"{len(v)} of {len(rows)} points {k}. The first: {v[0]}" for k, v in notes.items()]
