"""`simulate`: it checks the arguments, picks the system that stands for the model, and runs it."""

from collections.abc import Iterable
from fractions import Fraction

from qbdlab.checks.paper.simulation import PaperSystem, is_the_papers
from qbdlab.checks.simulation.result import Simulation
from qbdlab.checks.simulation.systems import System, tallies_of
from qbdlab.checks.simulation.times import Thresholds, time_estimates
from qbdlab.checks.simulation.walk import Walk
from qbdlab.numeric.choice.planner import Planner, Target
from qbdlab.numeric.studies.runner import Progress
from qbdlab.numeric.times.customers import customers_of
from qbdlab.numeric.times.recipes import Names
from qbdlab.symbolic import QBD, ParameterError, limits
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.declaring.plain_reader import Point
from qbdlab.symbolic.model import binding_of, chain_of
from qbdlab.symbolic.reading import exact

_FEWEST_EVENTS = 10_000
_LONGEST_TIME = 10**300

Number = float | str | Fraction


def simulate(
    model: QBD,
    *,
    events: int | str = 1_000_000,
    seed: int = 1,
    confidence: Number = 0.95,
    progress: Progress | None = None,
    arrival: Names = (),
    departure: Names = (),
    in_service: Expr | None = None,
    at: Number | Iterable[Number] = (),
) -> Simulation:
    """Simulate `events` transitions of any model, after a warm-up of a tenth as many.

    Customers' waiting and sojourn times are recorded too, given `arrival`, `departure` and
    `in_service` as for `waiting_time`; the paper's model needs none of them. For each t in `at`,
    P(wait > t) and P(sojourn > t) are estimated.

    >>> from qbdlab.symbolic import QBD
    >>> mm1 = QBD.from_blocks(down=[[[2]]], local=[[[-1]], [[-3]]], up=[[[1]]])
    >>> _, low, high, _ = simulate(mm1, events=50_000).estimates["E_N"]
    >>> low < 1 < high
    True
    """
    count = exact.whole(events, "events", _FEWEST_EVENTS, limits.EVENTS)
    seed, level = exact.whole(seed, "seed"), exact.number(confidence, "confidence")
    if not Fraction(1, 2) <= level <= Fraction(999_999, 10**6):
        raise ParameterError("confidence must be between 0.5 and 0.999999.")
    thresholds, customers = _thresholds(at), None
    usual = binding_of(model).conventions.customers
    if usual or arrival or departure or in_service is not None or thresholds:
        customers = customers_of(model, arrival, departure, in_service)
    values = _values(model)
    system: System
    if is_the_papers(model) and customers == usual:
        system = PaperSystem(values, seed)
    else:
        system = Walk(model, values, customers, seed)
    tallies = tallies_of(system, count, thresholds, progress)
    estimates, times = system.measures(tallies, float(level)), {}
    if customers:
        is_exact = not thresholds or system.shows_who_leaves()
        times = time_estimates(tallies, thresholds, float(level), is_exact)
    return Simulation(model, count, seed, float(level), estimates, times)


def _thresholds(at: Number | Iterable[Number]) -> Thresholds:
    listed = at if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    times = [exact.number(each, "a time in at") for each in listed]
    if not all(0 <= time < _LONGEST_TIME for time in times):
        raise ParameterError("each time in at must be between 0 and 1e300.")
    return {exact.written(time): float(time) for time in times}


def _values(model: QBD) -> Point:
    """A number for every parameter. The engine's only part is here: stability, and slack."""
    chain = chain_of(model)
    if chain.caveat is not None:
        raise ParameterError(
            f"{chain.caveat.cause} gives no Markov chain, so it cannot be simulated."
        )
    if chain.is_level_dependent or chain.layout.is_finite:
        return chain.values
    load = Planner(chain, Target.of()).drift().load
    if load is None:
        return chain.values
    return {**chain.values, str(chain.compiled.load): exact.number(float(load), "the load")}
