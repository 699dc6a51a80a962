"""The extension that the paper announces: Markovian arrivals, and phase-type service for any c.

The MAP/PH/c queue comes first, and then the same with the paper's production inventory. Run it
with python or with pytest.
"""

from sympy import Eq, Min, Piecewise, symbols

from qbdlab.checks import as_pytest, audit, identity
from qbdlab.numeric import solve
from qbdlab.symbolic import (
    QBD,
    Declaration,
    Flow,
    MarkovianArrivals,
    Mean,
    PhaseType,
    ProductionInventory,
    Servers,
    Transition,
)

n, i, on, a, x, c, s, S, gamma, delta, eta = symbols("n i on a x c s S gamma delta eta")
BURSTY = MarkovianArrivals(a, D0=[[-7, 1], [0.5, -1.5]], D1=[[6, 0], [0, 1]])


def queue(source, service):
    servers = Servers(x, service, busy=Min(n, c), most=c)
    rules = source.changes + source.arrivals("arrival", {n: n + 1})
    rules += servers.changes + servers.completions("service", {n: n - 1})
    return Declaration(
        "MAP/PH/c",
        level=n,
        phases=source.phases | servers.phases,
        where=servers.where,
        transitions=servers.starting(rules),
    )


def production_inventory(source, service):
    busy, producing = Min(n, i, c), Eq(on, 1)  # a server needs a customer and an item
    servers = Servers(x, service, busy=busy, most=c)
    sold = {n: n - 1, i: i - 1, on: Piecewise((1, Eq(i, s + 1)), (on, True))}
    rules = [
        *source.changes,
        *source.arrivals("arrival", {n: n + 1}, factor=i**gamma),
        *servers.changes,
        *servers.completions("no sale", {n: n - 1}, factor=1 - delta),
        *servers.completions("sale", sold, when=i > 1, factor=delta),
        *servers.completions("emergency", {n: n - 1}, when=Eq(i, 1), factor=delta),
        Transition("production", eta, {i: i + 1}, when=producing & (i < S - 1)),
        Transition("switch off", eta, {i: S, on: 0}, when=producing & Eq(i, S - 1)),
    ]
    return Declaration(
        "MAP/PH/c production inventory",
        level=n,
        phases={i: (1, S), on: (0, 1)} | source.phases | servers.phases,
        where=servers.where & ((producing & (i < S)) | (Eq(on, 0) & (i > s))),
        transitions=servers.starting(rules),
        measures={
            "E_I": Mean(i),
            "E_BS": Mean(busy),
            "E_PR": Flow("production", "switch off"),
            "E_off": Flow("switch off"),
            "E_ER": Flow("emergency"),
        },
    )


ERLANG = PhaseType(alpha=[1, 0], T=[[-14, 14], [0, -14]])
SHARED = {"c": 3, "s": 4, "S": 6, "gamma": 0.1, "delta": 0.8, "eta": 2.6}
model = QBD(production_inventory(BURSTY, ERLANG), **SHARED)

supplied = Flow("production", "switch off", "emergency")
sold = delta * model.measures["E_BS"] / ERLANG.mean
claims = [identity("each-sale-takes-an-item", model, supplied, sold, cases=[{}, {"c": 2}])]
test_claims = as_pytest(claims)


def test_map_e2_3():
    slow = PhaseType(alpha=[1, 0], T=[[-2.5, 2.5], [0, -2.5]])
    assert abs(solve(QBD(queue(BURSTY, slow), c=3)).measures["E_N"] - 5.653676708) < 1e-9


def test_one_phase_each_is_the_papers_model():
    poisson, exponential = MarkovianArrivals(a, [[-4]], [[4]]), PhaseType([1], [[-7]])
    found = solve(QBD(production_inventory(poisson, exponential), **SHARED)).measures
    expected = solve(ProductionInventory(lam=4, mu=7, **SHARED)).measures
    assert all(abs(found[name] / expected[name] - 1) < 1e-10 for name in found)


if __name__ == "__main__":
    print(solve(model), audit(claims), sep="\n\n")
