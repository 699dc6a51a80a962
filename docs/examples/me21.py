"""M/E2/1, against the Pollaczek-Khinchine mean. Run it with python or with pytest."""

from sympy import Eq, Rational, symbols

from qbdlab.checks import as_pytest, audit, closed_form, printed_table
from qbdlab.symbolic import QBD, Declaration, Probability, Transition

n, stage, lam, mu = symbols("n stage lam mu")

# A service of mean 1 / mu has two stages of rate 2 mu. Level 0 has one phase, the others two.
ME21 = Declaration(
    "M/E2/1",
    level=n,
    phases={stage: (1, 2)},
    where=(n >= 1) | Eq(stage, 1),
    transitions=[
        Transition("arrival", lam, {n: n + 1}),
        Transition("first stage", 2 * mu, {stage: 2}, when=(n >= 1) & Eq(stage, 1)),
        Transition("departure", 2 * mu, {n: n - 1, stage: 1}, when=Eq(stage, 2)),
    ],
    measures={"P_empty": Probability(Eq(n, 0))},
    load=lam,
)
model = QBD(ME21)

rho, squared_variation = lam / mu, Rational(1, 2)
pollaczek_khinchine = rho + rho**2 * (1 + squared_variation) / (2 * (1 - rho))

cases = [{"lam": 1, "mu": 2}, {"lam": 0.001, "mu": 7}, {"slack": "1e-40", "mu": 3}]
claims = [
    closed_form("mean", model, "E_N", pollaczek_khinchine, cases=cases),
    closed_form("empty", model, "P_empty", 1 - rho, cases=cases),
    closed_form("phases", model, "pi", [0.5, 0.5]),
    printed_table(
        "table",
        model.subs(mu=1),
        [{"lam": 0.2, "E_N": "0.2375"}, {"lam": 0.5, "E_N": "0.875"}, {"lam": 0.9, "E_N": "6.975"}],
    ),
]
test_claims = as_pytest(claims)

if __name__ == "__main__":
    print(audit(claims, title="M/E2/1"))
