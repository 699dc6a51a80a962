"""`show`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qbdlab.cli import arguments
from qbdlab.cli.output import print_json, require_place, save_picture
from qbdlab.symbolic import QBD, LabelledMatrix, ParameterError
from qbdlab.symbolic.display import notation, tables
from qbdlab.symbolic.display.listings import DriftCondition, Jumps
from qbdlab.symbolic.display.matrices import SHORTENED

_PART = re.compile(r"(A0|A1|A2|A|Q|pi|drift|critical_lam)(?:\(([0-9]{1,9})\))?")


class Choice(NamedTuple):
    level: int | None
    stock: int | None
    to_stock: int | None
    state: str | None
    to: str | None


def style(full: bool, latex: bool, as_json: bool) -> str:
    if latex and as_json:
        raise ParameterError("choose --latex or --json, not both.")
    return "latex" if latex else "json" if as_json else "full" if full else "text"


def show(
    words: Sequence[str],
    improper: bool,
    choice: Choice,
    style: str,
    blocks: Path | None,
    phases: Path | None,
) -> None:
    require_place(blocks, picture=True)
    require_place(phases, picture=True)
    parts = [word for word in words if _PART.fullmatch(word)]
    model = arguments.model([word for word in words if word not in parts], improper)
    if choice.to and not choice.state:
        raise ParameterError("--to needs --state, the state that the rate leaves.")
    shown: dict[str, Any] = {}
    if not (parts or choice.state or blocks or phases):
        sized = model._family.sizes <= model._values.keys()
        shown = {"model": model} if style in ("text", "full") else {}
        parts = ["A0", "A1", "A2"][: 3 - (choice.level == 0)] if sized or not shown else []
    shown |= {part: _part(model, part, choice) for part in parts}
    if choice.state:
        source, target = ((k or "").strip("() ").split(",") for k in (choice.state, choice.to))
        states: Any = [source, target] if choice.to else [source]
        shown["transitions"] = (model.rate if choice.to else model.transitions)(*states)
    for path, draw in ((blocks, model.plot_blocks), (phases, model.plot_phases)):
        if path:
            save_picture(draw(choice.level), path)
    if style == "json":
        print_json({name: _as_json(each) for name, each in shown.items()})
    elif shown and style == "latex":
        print(notation.latex_document(*(_as_latex(*pair) for pair in shown.items())), end="")
    elif shown:
        print("\n\n".join(_as_text(*pair, full=style == "full") for pair in shown.items()))


def _part(model: QBD, word: str, choice: Choice) -> Any:
    name, _, own = word.rstrip(")").partition("(")
    level = int(own) if own else choice.level
    if name == "Q":
        found = model.Q(model.repeating_level + 1 if level is None else level)
    else:
        found = getattr(model, name)(level) if name in ("A1", "A2") else getattr(model, name)
    if isinstance(found, LabelledMatrix) and (choice.stock, choice.to_stock) != (None, None):
        rows = {} if choice.stock is None else {"i": choice.stock}
        return found.select(to=None if choice.to_stock is None else {"i": choice.to_stock}, **rows)
    return found


def _as_text(name: str, shown: Any, full: bool) -> str:
    if isinstance(shown, LabelledMatrix):
        return shown.to_text(full).replace(SHORTENED, "shortened: use --stock or --full")
    if isinstance(shown, DriftCondition):
        condition = " < ".join(map(notation.text, shown.args)) if full else repr(shown)
        return f"stable if and only if\n{condition}"
    if isinstance(shown, tables.Tabular):
        return repr(shown)
    text = notation.text(shown)
    return f"{name} = {text if full else notation.shortened(text, 1500)}"


def _as_latex(name: str, shown: Any) -> str:
    if isinstance(shown, tables.Tabular):
        return tables.as_latex(shown._table()[1], "array")
    formula = shown.to_latex() if hasattr(shown, "to_latex") else notation.latex(shown, True)
    return rf"\text{{{notation.latex_escaped(name)}:}}\quad {formula}"


def _as_json(shown: Any) -> Any:
    """Expressions are in SymPy's own text form."""
    if isinstance(shown, LabelledMatrix):
        entries = [[row, col, str(entry)] for (row, col), entry in sorted(shown.todok().items())]
        return {"rows": shown.row_states, "columns": shown.column_states, "entries": entries}
    if isinstance(shown, Jumps):
        return [jump._asdict() | {"rate": str(jump.rate)} for jump in shown]
    if isinstance(shown, DriftCondition):
        return {"up": str(shown.lhs), "down": str(shown.rhs)}
    return str(shown)
