"""Users' models whose journals, own_*.jsonl, were written by the release of format 1."""

from sympy import Eq, IndexedBase, Min, Ne, Symbol, symbols

from qbdlab.symbolic import QBD, Declaration, Flow, Mean, Probability, Transition

j, k, c, m, lam, mu = symbols("j k c m lam mu")
n, T = Symbol("n", integer=True, nonnegative=True), IndexedBase("T")

MODULATED = Declaration(
    "M/M/c in a random environment",
    level=n,
    phases={j: (1, m)},
    where=(n >= 0) & (j <= m),
    transitions=[
        Transition("arrival", lam * j, {n: n + 1}),
        Transition("service", 0.5 * Min(n, c) * mu, {n: n - 1}, when=n >= 1),
        Transition("change", T[j, k], {j: k}, when=Ne(j, k), over={k: (1, m)}),
    ],
    measures={"P_empty": Probability(Eq(n, 0)), "stay": Mean(n) / Flow("arrival")},
    load=lam,
)
SWEEPS = {
    "declared": (QBD(MODULATED, m=2, mu=4, T=[[0, 1], ["1/3", 0]]), {"c": [1, 2], "lam": [1, 2]}),
    "blocks": (
        QBD.from_blocks(
            down=[[[0], [4.0]], [[0, 0], [4.0, 0]]],
            local=[[[-lam]], [[-lam - 4, 4], [0, -lam - 4]]],
            up=[[[lam, 0]], [[lam, 0], [0, lam]]],
        ),
        {"lam": [0.5, 1]},
    ),
    "floats": (
        QBD.from_blocks(
            down=[[[0.7, 0], [0.2, 2.5]]],
            local=[[[-0.4, 0.1], [0.3, -0.6]], [[-1.1, 0.1], [0.3, -3.3]]],
            up=[[[0.3, 0], [0, 0.3]]],
        ).with_measures({"priced": mu * Mean(Symbol("n"))}),
        {"mu": [1, 2]},
    ),
}
