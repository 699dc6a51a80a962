"""Models from the literature that have formulas."""

from sympy import Eq, Min, symbols

from qbdlab.symbolic import Declaration, Mean, Probability, Transition

n, k, on, c, N, r, Q, s, S = symbols("n k on c N r Q s S")
lam, mu, nu, eta, theta, fail, repair = symbols("lam mu nu eta theta fail repair")


def queue(*more, arrival=None, service=None, name="a queue", **details):
    """M/M/1, unless `arrival` or `service` replaces a rule."""
    arrival = arrival or Transition("in", lam, {n: n + 1})
    service = service or Transition("out", mu, {n: n - 1}, when=n >= 1)
    details = {"load": lam} | details
    return Declaration(name, level=n, transitions=[arrival, service, *more], **details)


MM1 = queue()
MMC = queue(
    service=Transition("out", Min(n, c) * mu, {n: n - 1}, when=n >= 1),
    measures={"P_wait": Probability(n >= c)},
)
MM1N = queue(arrival=Transition("in", lam, {n: n + 1}, when=n < N))
ERLANG_SERVICE = queue(
    Transition("stage", N * mu, {k: k + 1}, when=(n >= 1) & (k < N)),
    service=Transition("out", N * mu, {n: n - 1, k: 1}, when=Eq(k, N) & (n >= 1)),
    phases={k: (1, N)},
    where=(n >= 1) | Eq(k, 1),
)
ERLANG_ARRIVALS = queue(
    Transition("stage", N * lam, {k: k + 1}, when=k < N),
    arrival=Transition("in", N * lam, {n: n + 1, k: 1}, when=Eq(k, N)),
    phases={k: (1, N)},
)
BREAKDOWNS = queue(
    Transition("fail", fail, {on: 0}, when=Eq(on, 1)),
    Transition("repair", repair, {on: 1}, when=Eq(on, 0)),
    service=Transition("out", mu, {n: n - 1}, when=(n >= 1) & Eq(on, 1)),
    phases={on: (0, 1)},
)
WORKING_VACATIONS = queue(
    Transition("slow", nu, {n: n - 1}, when=(n >= 1) & Eq(on, 0)),
    Transition("last", mu, {n: 0, on: 0}, when=Eq(n, 1) & Eq(on, 1)),
    Transition("back", theta, {on: 1}, when=(n >= 1) & Eq(on, 0)),
    service=Transition("out", mu, {n: n - 1}, when=(n >= 2) & Eq(on, 1)),
    phases={on: (0, 1)},
    where=(n >= 1) | Eq(on, 0),
)
CONSTANT_RETRIALS = queue(
    Transition("start", lam, {k: k + 1}, when=k < c),
    Transition("retry", theta, {n: n - 1, k: k + 1}, when=(n >= 1) & (k < c)),
    arrival=Transition("in", lam, {n: n + 1}, when=Eq(k, c)),
    service=Transition("out", k * mu, {k: k - 1}, when=k >= 1),
    phases={k: (0, c)},
)


def with_stock(*more, **details):
    """Each service takes an item, and arrivals are lost while there is none."""
    return queue(
        *more,
        arrival=Transition("in", lam, {n: n + 1}, when=k >= 1),
        service=Transition("out", mu, {n: n - 1, k: k - 1}, when=(n >= 1) & (k >= 1)),
        measures={"E_stock": Mean(k)},
        **details,
    )


FIXED_ORDERS = with_stock(Transition("order", nu, {k: k + Q}, when=k <= r), phases={k: (0, r + Q)})
ORDER_UP_TO = with_stock(Transition("order", nu, {k: S}, when=k <= s), phases={k: (0, S)})
PRODUCTION = queue(
    Transition("switch on", mu, {n: n - 1, k: s, on: 1}, when=(n >= 1) & Eq(on, 0) & Eq(k, s + 1)),
    Transition("make", eta, {k: k + 1}, when=Eq(on, 1) & (k < S - 1)),
    Transition("switch off", eta, {k: S, on: 0}, when=Eq(on, 1) & Eq(k, S - 1)),
    arrival=Transition("in", lam, {n: n + 1}, when=k >= 1),
    service=Transition(
        "out", mu, {n: n - 1, k: k - 1}, when=(n >= 1) & (k >= 1) & (Eq(on, 1) | (k > s + 1))
    ),
    phases={k: (0, S), on: (0, 1)},
    where=(Eq(on, 0) & (k > s)) | (Eq(on, 1) & (k < S)),
)
REPAIR_CREW = queue(
    Transition("fail", k * fail, {k: k - 1}),
    Transition("repair", Min(N - k, c) * repair, {k: k + 1}),
    service=Transition("out", Min(n, k) * mu, {n: n - 1}, when=n >= 1),
    phases={k: (0, N)},
)
