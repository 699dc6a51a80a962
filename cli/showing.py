"""`show`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from qbdlab.cli import arguments
from qbdlab.cli.output import print_json, require_place, save_picture
from qbdlab.symbolic import QBD, LabelledMatrix, ParameterError
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.display import notation, tables
from qbdlab.symbolic.display.listings import DriftCondition, Jumps
from qbdlab.symbolic.display.matrices import SHORTENED
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact

_PART = re.compile(r"(A0|A1|A2|A|Q|pi|drift|critical_lam)(?:\(([0-9]{1,9})\))?")
_LONGEST = 1500  # characters of one formula, unless --full

Style: TypeAlias = Literal["text", "full", "latex", "json"]
Shown: TypeAlias = "QBD | LabelledMatrix | Jumps | DriftCondition | Expr"


class Choice(NamedTuple):
    level: int | None
    stock: int | None
    to_stock: int | None
    select: Sequence[str]
    state: str | None
    to: str | None

    def of(self, matrix: LabelledMatrix) -> LabelledMatrix:
        rows: dict[str, object] = {} if self.stock is None else {"i": self.stock}
        for option in self.select:
            name, _, values = option.partition("=")
            if not values or name == "to":
                raise ParameterError(f"--select takes NAME=I, such as k=2, not {quoted(option)}.")
            rows[name] = values.split(",")
        if not rows and self.to_stock is None:
            return matrix
        return matrix.select(to=None if self.to_stock is None else {"i": self.to_stock}, **rows)


def style(full: bool, latex: bool, as_json: bool) -> Style:
    if latex and as_json:
        raise ParameterError("choose --latex or --json, not both.")
    return "latex" if latex else "json" if as_json else "full" if full else "text"


def show(
    words: Sequence[str],
    improper: bool,
    choice: Choice,
    style: Style,
    blocks: Path | None,
    phases: Path | None,
) -> None:
    require_place(blocks, picture=True)
    require_place(phases, picture=True)
    parts = [word for word in words if _PART.fullmatch(word)]
    model = arguments.model([word for word in words if word not in parts], improper)
    if choice.to and not choice.state:
        raise ParameterError("--to needs --state, the state that the rate leaves.")
    shown: dict[str, Shown] = {}
    if not (parts or choice.state or blocks or phases):
        if style in ("text", "full"):
            shown["model"] = model
        if binding_of(model).has_sizes or not shown:
            parts = ["A0", "A1"] if choice.level == 0 else ["A0", "A1", "A2"]
    shown |= {part: _part(model, part, choice) for part in parts}
    if choice.state and choice.to:
        shown["transitions"] = model.rate(_state(choice.state), _state(choice.to))
    elif choice.state:
        shown["transitions"] = model.transitions(_state(choice.state))
    for path, draw in ((blocks, model.plot_blocks), (phases, model.plot_phases)):
        if path:
            save_picture(draw(choice.level), path)
    if style == "json":
        print_json({name: _as_json(each) for name, each in shown.items()})
    elif shown and style == "latex":
        print(notation.latex_document(*(_as_latex(*pair) for pair in shown.items())), end="")
    elif shown:
        hint = "--stock" if "i" in model.variables else "--select"
        text = "\n\n".join(_as_text(*pair, full=style == "full") for pair in shown.items())
        print(text.replace(SHORTENED, f"shortened: use {hint} or --full"))


def _state(text: str) -> list[int]:
    values = [exact.number(each, "a state variable") for each in text.strip("() ").split(",")]
    if any(each.denominator != 1 for each in values):
        raise ParameterError(f"a state is whole numbers with commas between, not {quoted(text)}.")
    return list(map(int, values))


def _part(model: QBD, word: str, choice: Choice) -> Shown:
    name, _, own = word.rstrip(")").partition("(")
    level = int(own) if own else choice.level
    if name == "Q":
        found = model.Q(model.repeating_level + 1 if level is None else level)
    else:
        found = getattr(model, name)(level) if name in ("A1", "A2") else getattr(model, name)
    return choice.of(found) if isinstance(found, LabelledMatrix) else found


def _as_text(name: str, shown: Shown, full: bool) -> str:
    if isinstance(shown, LabelledMatrix):
        return shown.to_text(full)
    if isinstance(shown, DriftCondition):
        condition = " < ".join(map(notation.text, shown.args)) if full else repr(shown)
        return f"stable if and only if\n{condition}"
    if isinstance(shown, tables.Tabular):
        return repr(shown)
    text = notation.text(shown)
    return f"{name} = {text if full else notation.shortened(text, _LONGEST)}"


def _as_latex(name: str, shown: Shown) -> str:
    if isinstance(shown, tables.Tabular):
        return tables.as_array(shown)
    formula = shown.to_latex() if hasattr(shown, "to_latex") else notation.latex(shown, True)
    return rf"\text{{{notation.latex_escaped(name)}:}}\quad {formula}"


def _as_json(shown: Shown) -> exact.Json:
    """Expressions are in SymPy's own text form."""
    if isinstance(shown, LabelledMatrix):
        entries = [[*place, exact.written(entry)] for place, entry in sorted(shown.todok().items())]
        return {"rows": shown.row_states, "columns": shown.column_states, "entries": entries}
    if isinstance(shown, Jumps):
        return [jump._asdict() | {"rate": exact.written(jump.rate)} for jump in shown]
    if isinstance(shown, DriftCondition):
        return {"up": exact.written(shown.lhs), "down": exact.written(shown.rhs)}
    return exact.written(shown)
