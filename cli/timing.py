"""`cycles`."""

from collections.abc import Sequence
from typing import Any

from qbdlab.cli.output import print_json
from qbdlab.numeric import cycle_time
from qbdlab.symbolic import QBD
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.display.tables import as_text
from qbdlab.symbolic.model import binding_of


def print_cycles(
    model: QBD, chances: Sequence[str], times: Sequence[str], tolerance: str, as_json: bool
) -> None:
    found: dict[str, dict[str, Any]] = {}
    for name in binding_of(model).conventions.cycles:
        cycle = cycle_time(model, name, tolerance=tolerance)
        asked = {"quantile": chances, "cdf": times, "pdf": times}
        found[name] = {
            "mean": cycle._text(cycle.mean),
            "second_moment": cycle._text(cycle.moment(2)),
            **{key: {x: cycle._text(getattr(cycle, key)(x)) for x in asked[key]} for key in asked},
            "cut": cycle.cut,
        }
    if as_json:
        return print_json({"cycles": found})
    rows = [["", *found]]
    for key, example in found[name].items():
        if isinstance(example, dict):
            rows += [[f"{key} at {x}", *(k[key][x] for k in found.values())] for x in example]
        else:
            rows.append([key.replace("_", " "), *(str(k[key]) for k in found.values())])
    print(f"{parameter_text(model.parameters)}\n{as_text(rows)}")
