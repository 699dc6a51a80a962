"""Models from the literature, each with its stationary law up to a factor."""

from sympy import Eq, Min, Piecewise, Sum, factorial, rf, symbols

from qbdlab.symbolic import QBD, Declaration, ProductionInventory, Transition

n, c, N, k, r, Q, i, j, s, S, on, b = symbols("n c N k r Q i j s S on b")
lam, mu, nu, eta, delta, theta, p, q = symbols("lam mu nu eta delta theta p q")
rho = lam / mu


def queue(up=lam, down=mu, *rules, **more):
    moves = [Transition("in", up, {n: n + 1}), Transition("out", down, {n: n - 1}, when=n > 0)]
    return QBD(Declaration("queue", level=n, transitions=[*moves, *rules], **more))


def model(*rules, **more):
    named = [
        Transition(f"t{place}", rate, to, **({} if when is True else {"when": when}))
        for place, (rate, to, when) in enumerate(rules)
    ]
    return QBD(Declaration("model", level=n, transitions=named, **more))


MM1 = queue(load=lam)
MMC = queue(lam, Min(n, c) * mu, load=lam)
MMC_LAW = Piecewise((rho**n / factorial(n), n <= c), (rho**n / (factorial(c) * c ** (n - c)), True))

N_POLICY = model(
    (lam, {n: n + 1, on: Piecewise((1, Eq(n, N - 1)), (on, True))}, True),
    (mu, {n: n - 1, on: Piecewise((0, Eq(n, 1)), (1, True))}, Eq(on, 1) & (n >= 1)),
    phases={on: (0, 1)},
    assume=N >= 1,
)
N_POLICY_LAW = Piecewise(
    (1, Eq(on, 0) & (n < N)),
    (0, Eq(on, 0)),
    (rho * (1 - rho**n) / (1 - rho), n <= N),
    (rho ** (n - N + 1) * (1 - rho**N) / (1 - rho), True),
)

LOST_SALES = model(
    (lam, {n: n + 1}, k >= 1),
    (mu, {n: n - 1, k: k - 1}, (n >= 1) & (k >= 1)),
    (nu, {k: k + Q}, k <= r),
    phases={k: (0, r + Q)},
    assume=(r >= 0) & (r < Q),
    load=lam,
)
_B = (lam + nu) / lam
LOST_SALES_LAW = rho**n * Piecewise(
    (lam / nu, Eq(k, 0)),
    (_B ** (k - 1), k <= r),
    (_B**r, k <= Q),
    (_B**r - _B ** (k - Q - 1), True),
)

PRODUCTION = model(
    (lam, {n: n + 1}, i >= 1),
    (mu, {n: n - 1, i: i - 1, on: Piecewise((1, Eq(i, s + 1)), (on, True))}, (n >= 1) & (i >= 1)),
    (eta, {i: i + 1, on: Piecewise((0, Eq(i, S - 1)), (1, True))}, Eq(on, 1)),
    phases={i: (0, S), on: (0, 1)},
    where=(Eq(on, 1) & (i < S)) | (Eq(on, 0) & (i > s)),
    assume=(s >= 0) & (s < S),
)


def production_law(a):
    def alpha(stock):
        return Sum(a**j, (j, 1, S - stock))

    return rho**n * Piecewise((1, Eq(on, 0)), (alpha(i), i >= s), (alpha(s) * a ** (s - i), True))


RETRIAL = model(
    (lam, {b: 1}, Eq(b, 0)),
    (lam, {n: n + 1}, Eq(b, 1)),
    (mu, {b: 0}, Eq(b, 1)),
    (n * theta, {n: n - 1, b: 1}, Eq(b, 0) & (n >= 1)),
    phases={b: (0, 1)},
)
RETRIAL_LAW = rho ** (n + b) * rf(lam / theta + b, n) / factorial(n)

DISCRETE = queue(
    Piecewise((p, Eq(n, 0)), (p * (1 - q), True)),
    q * (1 - p),
    time="discrete",
    assume=(p < 1) & (q < 1),
)
SET_UP = model(
    (lam, {n: n + 1}, True),
    (theta, {on: 1}, Eq(on, 0) & (n > 0)),
    (mu, {n: n - 1, on: Min(n - 1, 1)}, Eq(on, 1) & (n > 0)),
    phases={on: (0, 1)},
)
_Y = lam / (lam + theta)
SET_UP_LAW = Piecewise((_Y**n, Eq(on, 0)), (rho * (rho**n - _Y**n) / (rho - _Y), True))
FINITE = queue(where=n <= N)
ORDER_UP_TO = model(
    (lam, {n: n + 1}, k >= 1),
    (mu, {n: n - 1, k: k - 1}, (n >= 1) & (k >= 1)),
    (nu, {k: S}, k <= s),
    phases={k: (0, S)},
    assume=(s >= 0) & (s < S),
)

LAWS = {
    "M/M/c": (MMC, MMC_LAW),
    "N-policy": (N_POLICY, N_POLICY_LAW),
    "lost sales": (LOST_SALES, LOST_SALES_LAW),
    "the paper's": (ProductionInventory(c=1, gamma=0), production_law(delta * lam / eta)),
    "retrial": (RETRIAL, RETRIAL_LAW),
    "finite": (FINITE, rho**n),
    "order up to": (
        ORDER_UP_TO,
        rho**n * Piecewise((lam / nu, Eq(k, 0)), (_B ** (k - 1), k <= s), (_B**s, True)),
    ),
}
