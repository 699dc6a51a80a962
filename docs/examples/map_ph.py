"""The paper's model with Markovian arrivals and phase-type service, for two servers.

Arrivals follow the MAP (D0, D1), whose arrival rates grow with the stock as i^gamma. A service has
the phase-type law (alpha, U), with exit rates U0. Run it with python or with pytest.
"""

from sympy import Eq, IndexedBase, Min, Ne, Piecewise, symbols

from qbdlab.numeric import solve
from qbdlab.symbolic import QBD, Declaration, Flow, Mean, ProductionInventory, Transition

n, i, on, a, x, y, k = symbols("n i on a x y k")  # a: arrival phase; x, y: service phases
s, S, p, q, gamma, delta, eta = symbols("s S p q gamma delta eta")
D0, D1, alpha, U, U0 = map(IndexedBase, ("D0", "D1", "alpha", "U", "U0"))

# A customer's first service phase is drawn when the server's last customer leaves, and waits
# until that server works: x's server when there is one customer and item, y's when there are two.
busy, each_phase = Min(n, i, 2), {k: (1, q)}
producing = Eq(on, 1)
sold = {i: Piecewise((i - 1, i > 1), (1, True)), on: Piecewise((1, Eq(i, s + 1)), (on, True))}
rules = [
    Transition("arrival", D1[a, k] * i**gamma, {n: n + 1, a: k}, over={k: (1, p)}),
    Transition("arrival phase", D0[a, k], {a: k}, when=Ne(a, k), over={k: (1, p)}),
    Transition("production", eta, {i: i + 1}, when=producing & (i < S - 1)),
    Transition("switch off", eta, {i: S, on: 0}, when=producing & Eq(i, S - 1)),
]
for rank, phase in ((1, x), (2, y)):
    works, ends = busy >= rank, U0[phase] * alpha[k]
    # When x's customer leaves, y's takes its place, so that a lone service is always x.
    after = {n: n - 1, y: k} | ({x: y} if rank == 1 else {})
    rules += [
        Transition("stage", U[phase, k], {phase: k}, when=works & Ne(phase, k), over=each_phase),
        Transition("no sale", (1 - delta) * ends, after, when=works, over=each_phase),
        Transition("sale", delta * ends, after | sold, when=works & (i > 1), over=each_phase),
        Transition("emergency", delta * ends, after, when=works & Eq(i, 1), over=each_phase),
    ]

MAP_PH = Declaration(
    "MAP/PH/2 production inventory",
    level=n,
    phases={i: (1, S), on: (0, 1), a: (1, p), x: (1, q), y: (1, q)},
    where=(producing & (i < S)) | (Eq(on, 0) & (i > s)),
    transitions=rules,
    measures={
        "E_I": Mean(i),
        "E_BS": Mean(busy),
        "E_PR": Flow("production", "switch off"),
        "E_off": Flow("switch off"),
        "E_ER": Flow("emergency"),
    },
)
SHARED = {"s": 3, "S": 5, "gamma": 0.1, "delta": 0.8, "eta": 2.6}
BURSTY = {"p": 2, "D0": [[-7, 1], [0.5, -1.5]], "D1": [[6, 0], [0, 1]]}
ERLANG = {"q": 2, "alpha": [1, 0], "U": [[-14, 14], [0, -14]], "U0": [0, 14]}


def test_one_phase_each_is_the_papers_model():
    single = QBD(MAP_PH, **SHARED, p=1, D0=[[-4]], D1=[[4]], q=1, alpha=[1], U=[[-7]], U0=[7])
    paper = ProductionInventory(c=2, lam=4, mu=7, **SHARED)
    assert single.A0 == paper.A0
    assert all(single.A1(level) == paper.A1(level) for level in range(4))
    assert all(single.A2(level) == paper.A2(level) for level in range(1, 4))
    found, expected = solve(single).measures, solve(paper).measures
    assert all(abs(found[name] / expected[name] - 1) < 1e-10 for name in found)


def test_each_sale_takes_an_item_and_a_mean_service_time():
    found = solve(QBD(MAP_PH, **SHARED, **BURSTY, **ERLANG)).measures
    assert abs(0.8 * 7 * found["E_BS"] / (found["E_PR"] + found["E_ER"]) - 1) < 1e-10


if __name__ == "__main__":
    print(solve(QBD(MAP_PH, **SHARED, **BURSTY, **ERLANG)))
