"""`solve` and `cycles`."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from qbdlab.cli.output import print_json
from qbdlab.numeric import Solution, cycle_time, heavy_traffic_limit
from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.symbolic import QBD
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.display.tables import as_text


def print_solution(
    solution: Solution, tails: Sequence[Any], chances: Sequence[str], heavy: bool, as_json: bool
) -> None:
    more: dict[str, Any] = {
        "tail": {k: solution._text(solution.tail(k)) for k in tails},
        "quantile": {p: f"{Decimal(solution.quantile(p)):f}" for p in chances},
    }
    rows = [[f"P(N > {k})", text] for k, text in more["tail"].items()]
    rows += [[f"quantile {p} of N", text] for p, text in more["quantile"].items()]
    if heavy:
        decay, digits = decimal.raw_of(solution.decay_rate), solution.digits
        limit = heavy_traffic_limit(solution.model, digits)
        more["decay_rate"] = decimal.text_near_one(decay, digits)
        more["heavy_traffic_limit"] = solution._text(limit)
        rows += [["decay rate", decimal.near_one(decay, digits)]]
        rows += [["lim (1 - ρ)·E_N", more["heavy_traffic_limit"]]]
    if as_json:
        print_json(solution.to_dict() | {key: found for key, found in more.items() if found})
    else:
        print(repr(solution) + f"\n\n{as_text(rows)}" * bool(rows))


def print_cycles(
    model: QBD, chances: Sequence[str], times: Sequence[str], tolerance: str, as_json: bool
) -> None:
    found: dict[str, dict[str, Any]] = {}
    for name in model._cycles:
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
