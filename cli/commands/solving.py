"""`solve`, and the times: `wait` and `cycles`."""

from typing import Annotated

from typer import Option

from qbdlab.cli.commands.options import Digits, Improper, Json, Words
from qbdlab.cli.refusals import refusals


def solve(
    words: Words = None,
    digits: Digits = None,
    certify: Annotated[bool, Option("--certify", help="Prove bounds for each measure.")] = False,
    backend: Annotated[
        str, Option(metavar="NAME", help="auto, float64, flint or mpmath.")
    ] = "auto",
    tail: Annotated[list[str] | None, Option(metavar="K", help="Add P(N > K).")] = None,
    quantile: Annotated[list[str] | None, Option(metavar="P", help="Add a quantile of N.")] = None,
    heavy_traffic: Annotated[
        bool, Option("--heavy-traffic", help="Add the tail's decay rate and lim (1 - rho) E_N.")
    ] = False,
    improper: Improper = False,
    as_json: Json = False,
) -> None:
    """Compute every measure of one model.

    \b
    Examples:
      qbdlab solve c=3 s=4 S=8 lam=4 gamma=0.1 mu=7 delta=0.8 eta=2.6
      qbdlab solve c=3 s=4 S=8 slack=1e-30 mu=7 delta=0.8 eta=2.6 --digits 50 --certify
    """
    from qbdlab.cli import arguments, solving
    from qbdlab.numeric import solve

    with refusals():
        solution = solve(arguments.model(words, improper), digits, certify=certify, backend=backend)
        solving.print_solution(solution, tail or [], quantile or [], heavy_traffic, as_json)


def cycles(
    words: Words = None,
    quantile: Annotated[
        list[str] | None, Option(metavar="P", help="A quantile; 0.5 and 0.95 by default.")
    ] = None,
    at: Annotated[list[str] | None, Option(metavar="T", help="Add the cdf and pdf at T.")] = None,
    tolerance: Annotated[str, Option(metavar="X", help="The relative error allowed.")] = "1e-10",
    as_json: Json = False,
) -> None:
    """Describe the emergency, on and off cycles.

    \b
    Example:
      qbdlab cycles c=3 s=4 S=6 lam=4 gamma=0.1 mu=7 delta=0.8 eta=2.6 --at 1
    """
    from qbdlab.cli import arguments, timing

    with refusals():
        chances = quantile or ["0.5", "0.95"]
        timing.print_cycles(arguments.model(words), chances, at or [], tolerance, as_json)
