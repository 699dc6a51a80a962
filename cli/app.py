"""The commands and their options. Each imports its work when it runs, so --help needs no SymPy."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Words = Annotated[
    list[str] | None,
    Argument(
        metavar="FILE | NAME=VALUE", help="A TOML or JSON model, and values that override it."
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON, with numbers as decimal strings.")]
Digits = Annotated[
    int | None, Option(metavar="N", help="Correct significant digits; 10 by default.")
]
Improper = Annotated[
    bool, Option("--allow-improper-T", help="Accept a T with a positive row sum, as Table 8 has.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Processes; all cores for a long run.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Journal = Annotated[
    Path | None, Option(metavar="FILE", help="Keep finished points here, and resume from them.")
]


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # the paper's notation, whatever the locale
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    app(prog_name="qbdlab")


@contextmanager
def _refusals() -> Iterator[None]:
    from qbdlab.symbolic import QbdlabError, UnstableError

    try:
        yield
    except (QbdlabError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory. Try a smaller model.'}", file=sys.stderr)
        raise typer.Exit(3 if isinstance(error, UnstableError) else 2) from None


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qbdlab {version('qbdlab')}")
        raise typer.Exit


@app.callback()
def qbdlab(
    _version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Verify and solve the multi-server production inventory model of doi:10.3390/math10203839.

    \b
    Parameters:
      c s S            servers, restart level, highest stock
      lam gamma        arrivals at rate lam * stock^gamma; or slack = 1 - rho; or rates=[...]
      mu delta         service rate, chance of a sale
      eta              production rate; or T=[[...]] with beta=[...]
      K h_cust h_inv C_PR C_ER C_idle C_busy    costs

    \b
    Example:
      qbdlab solve c=3 s=4 S=8 lam=4 gamma=0.1 mu=7 delta=0.8 eta=2.6

    Exit status: 0 done, 1 a check failed, 2 bad input or out of reach, 3 unstable model.
    """


@app.command()
def verify(
    claim: Annotated[
        list[str] | None, Option(metavar="ID", help="Run only this claim, and show its evidence.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="DIR", help="Write an HTML report, and the corrected tables.")
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if a claim is refuted.")] = False,
    listing: Annotated[
        bool, Option("--list", help="List the claims without running them.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Audit the paper's formulas, tables, optima and trends.

    \b
    Examples:
      qbdlab verify --report report
      qbdlab verify --claim eq14
    """
    from qbdlab.cli import auditing

    with _refusals():
        if listing:
            return auditing.list_claims(as_json)
        if not auditing.run_verify(claim, report, strict, as_json):
            raise typer.Exit(1)


@app.command()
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

    with _refusals():
        solution = solve(arguments.model(words, improper), digits, certify=certify, backend=backend)
        solving.print_solution(solution, tail or [], quantile or [], heavy_traffic, as_json)


@app.command()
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
    from qbdlab.cli import arguments, solving

    with _refusals():
        chances = quantile or ["0.5", "0.95"]
        solving.print_cycles(arguments.model(words), chances, at or [], tolerance, as_json)


@app.command()
def show(
    words: Annotated[
        list[str] | None,
        Argument(
            metavar="PART | FILE | NAME=VALUE",
            help=(
                "PART is A0, A1, A2, A, Q, pi, drift or critical_lam. Rates left out stay symbols."
            ),
        ),
    ] = None,
    level: Annotated[
        int | None, Option(metavar="N", help="The level of A1, A2 or a picture, or the top of Q.")
    ] = None,
    stock: Annotated[
        int | None, Option(metavar="I", help="Only the states with this stock.")
    ] = None,
    to_stock: Annotated[
        int | None, Option(metavar="I", help="Only the columns with this stock.")
    ] = None,
    state: Annotated[
        str | None, Option(metavar="n,i,on[,j]", help="List the transitions out of this state.")
    ] = None,
    to: Annotated[
        str | None, Option(metavar="n,i,on[,j]", help="With --state: just this rate.")
    ] = None,
    full: Annotated[bool, Option("--full", help="Leave nothing out of a large matrix.")] = False,
    latex: Annotated[bool, Option("--latex", help="Print a LaTeX document.")] = False,
    plot_blocks: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the pattern of Q.")
    ] = None,
    plot_phases: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the phase diagram.")
    ] = None,
    improper: Improper = False,
    as_json: Json = False,
) -> None:
    """Inspect the symbolic generator and what is derived from it.

    \b
    Examples:
      qbdlab show A2 pi drift c=2 s=3 S=5
      qbdlab show c=2 s=3 S=5 m=2 --state 2,4,0
    """
    from qbdlab.cli import showing

    with _refusals():
        style = showing.style(full, latex, as_json)
        choice = showing.Choice(level, stock, to_stock, state, to)
        showing.show(words or [], improper, choice, style, plot_blocks, plot_phases)


@app.command()
def sweep(
    words: Words = None,
    digits: Digits = None,
    measure: Annotated[
        list[str] | None, Option(metavar="NAME", help="Show and plot only these measures.")
    ] = None,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    as_json: Json = False,
    latex: Annotated[bool, Option("--latex", help="Print a LaTeX table.")] = False,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Write the rows here, as .csv, .json or .tex.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw curves or heat maps, as .png, .svg or .pdf.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    journal: Journal = None,
    improper: Improper = False,
) -> None:
    """Solve over ranges or lists of parameters.

    Values are written c=2,3,4 or S=6..16 or delta=0.1..1:0.1 or slack=1e-1..1e-12:log. After an
    interruption, the same command resumes the run.

    \b
    Example:
      qbdlab sweep c=3 s=4 S=8 lam=1..9 mu=7 delta=0.8 eta=2.6 --measure E_N --plot queue.png
    """
    from qbdlab.cli import studies

    with _refusals():
        form = studies.form({"csv": as_csv, "json": as_json, "latex": latex}, output)
        where = studies.Where(workers, scheduler, journal)
        studies.run_sweep(words, improper, digits, measure or [], form, output, plot, where)


@app.command()
def optimize(
    words: Words = None,
    digits: Digits = None,
    relax: Annotated[bool, Option("--relax", help="Lift the paper's assumption c < s.")] = False,
    top: Annotated[int, Option(metavar="N", help="How many runners-up to show.")] = 5,
    workers: Workers = None,
    scheduler: Scheduler = None,
    journal: Journal = None,
    improper: Improper = False,
    as_json: Json = False,
) -> None:
    """Find the cheapest c, s and S.

    Give ranges as for sweep. Without s, every s is tried.

    \b
    Example:
      qbdlab optimize c=2..4 S=6..16 lam=2 mu=7 delta=0.8 eta=2.6 K=50 h_inv=1 C_ER=90 C_idle=2
    """
    from qbdlab.cli import studies

    with _refusals():
        where = studies.Where(workers, scheduler, journal)
        studies.run_optimize(words, improper, digits, relax, top, as_json, where)


@app.command()
def simulate(
    words: Words = None,
    events: Annotated[str, Option(metavar="N", help="The length of the run.")] = "1e6",
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same run.")] = 1,
    confidence: Annotated[str, Option(metavar="P", help="The level of the intervals.")] = "0.95",
    as_json: Json = False,
) -> None:
    """Estimate the measures by simulation.

    It shares no code with the solver, and gives confidence intervals.

    \b
    Example:
      qbdlab simulate c=3 s=4 S=8 lam=4 gamma=0.1 mu=7 delta=0.8 eta=2.6 --events 200000
    """
    from qbdlab.cli import arguments, auditing

    with _refusals():
        auditing.run_simulate(arguments.model(words), events, seed, confidence, as_json)
