"""`solve`."""

from collections.abc import Sequence
from decimal import Decimal

from qbdlab.cli.output import print_json
from qbdlab.numeric import Solution, heavy_traffic_limit
from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.numbers import Real
from qbdlab.symbolic.display.tables import as_text
from qbdlab.symbolic.reading import exact


def print_solution(
    solution: Solution,
    levels: Sequence[str],
    probabilities: Sequence[str],
    heavy: bool,
    as_json: bool,
) -> None:
    def text(number: Real) -> str:
        return decimal.written(number, solution.digits)

    tails = {k: text(solution.tail(exact.whole(k, "--tail"))) for k in levels}
    quantiles = {p: f"{Decimal(solution.quantile(p)):f}" for p in probabilities}
    more: dict[str, exact.Json] = {"tail": tails, "quantile": quantiles}
    rows = [[f"P(N > {k})", found] for k, found in tails.items()]
    rows += [[f"quantile {p} of N", found] for p, found in quantiles.items()]
    if heavy:
        decay, digits = decimal.raw_of(solution.decay_rate), solution.digits
        limit = text(heavy_traffic_limit(solution.model, digits))
        more |= {"decay_rate": decimal.text_near_one(decay, digits), "heavy_traffic_limit": limit}
        rows += [["decay rate", decimal.near_one(decay, digits)], ["lim (1 - ρ)·E_N", limit]]
    if as_json:
        return print_json({**solution.to_dict(), **{key: k for key, k in more.items() if k}})
    print(repr(solution))
    if rows:
        print(f"\n{as_text(rows)}")
