"""The production inventory system with emergency replenishment: Sections 3.2, 3.3 and 3.7.

The level n counts customers. The phase is the stock i, whether production is `on`, and for
phase-type production its phase j, which is 0 while production is off.
"""

from functools import cache

from sympy import And, Eq, IndexedBase, Min, Ne, symbols

from qbdlab.symbolic.aliases import Expr, Symbol
from qbdlab.symbolic.binding import Customers
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.rewards import Flow, Mean, Probability
from qbdlab.symbolic.declaring.transition import Transition

n, i, on, j, k = symbols("n i on j k")
c, s, S, m = symbols("c s S m")
lam, gamma, mu, delta, eta = symbols("lam gamma mu delta eta")
rates, T, T0, beta = map(IndexedBase, ("rates", "T", "T0", "beta"))
COSTS = ("K", "h_cust", "h_inv", "C_PR", "C_ER", "C_idle", "C_busy")
K, h_cust, h_inv, C_PR, C_ER, C_idle, C_busy = symbols(COSTS)

busy = Min(n, i, c)  # a server needs a customer and an item
producing, idle = Eq(on, 1), Eq(on, 0)

E_N, E_I, E_BS = Mean(n), Mean(i), Mean(busy)
E_PR = Flow("production", "switch off")
E_on, E_off, E_ER = Flow("switch on"), Flow("switch off"), Flow("emergency")
MEASURES = {
    "E_N": E_N,
    "E_I": E_I,
    "E_PR": E_PR,
    "E_on": E_on,
    "E_off": E_off,
    "E_ER": E_ER,
    "E_BS": E_BS,
    "mean_emergency_cycle": 1 / E_ER,
    "mean_on_time": Probability(producing) / E_on,
    "mean_off_time": Probability(idle) / E_on,
    # Section 3.8. Idle servers are a reward of their own, since c - E_BS would cancel.
    "cost": h_cust * E_N
    + h_inv * E_I
    + C_PR * E_PR
    + K * E_on
    + C_ER * E_ER
    + C_idle * Mean(c - busy)
    + C_busy * E_BS,
}

CYCLES = {  # Sections 3.7.3 to 3.7.5
    "emergency": ("emergency", "emergency"),
    "on": ("switch on", "switch off"),
    "off": ("switch off", "switch on"),
}
CUSTOMERS = Customers(("arrival",), ("no sale", "sale", "emergency", "switch on"), busy)


@cache
def declare(phase_type: bool = False, listed_rates: bool = False) -> Declaration:
    """The model with exponential or phase-type production, and arrivals by (37) or from a list."""
    arrival = rates[i] if listed_rates else lam * i**gamma
    serving, sale = n >= 1, delta * busy * mu
    last_idle = idle & Eq(i, s + 1)
    phases: dict[Symbol, tuple[Expr, Expr]] = {i: (1, S), on: (0, 1)}
    where = (idle & (i > s)) | (producing & (i < S))
    finish, drawn, draw, start, stop, inner = eta, 1, {}, {}, {}, []
    if phase_type:
        phases[j] = (0, m)
        where &= (idle & Eq(j, 0)) | (producing & (j >= 1))
        finish, drawn, draw, start, stop = T0[j], beta[k], {k: (1, m)}, {j: k}, {j: 0}
        inner = [Transition("phase change", T[j, k], {j: k}, when=producing & Ne(j, k), over=draw)]
    transitions = [
        Transition("arrival", arrival, {n: n + 1}),
        Transition("no sale", (1 - delta) * busy * mu, {n: n - 1}, when=serving),
        Transition("sale", sale, {n: n - 1, i: i - 1}, when=serving & (i > 1) & ~last_idle),
        Transition("emergency", sale, {n: n - 1}, when=serving & Eq(i, 1)),
        Transition(
            "switch on",
            sale * drawn,
            {n: n - 1, i: s, on: 1, **start},
            when=serving & last_idle,
            over=draw,
        ),
        *inner,
        Transition(
            "production",
            finish * drawn,
            {i: i + 1, **start},
            when=producing & (i < S - 1),
            over=draw,
        ),
        Transition("switch off", finish, {i: S, on: 0, **stop}, when=producing & Eq(i, S - 1)),
    ]
    # parameters.py holds given values to the same conditions, and tables to theirs.
    valid = [
        c >= 1,
        s >= 1,
        s < S,
        mu > 0,
        delta > 0,
        delta <= 1,
        m >= 1 if phase_type else eta > 0,
    ]
    valid += [symbol >= 0 for symbol in symbols(COSTS)]
    if not listed_rates:
        valid.append(lam > 0)
    return Declaration(
        "Production inventory with emergency replenishment",
        level=n,
        phases=phases,
        where=where,
        transitions=transitions,
        measures=MEASURES,
        assume=And(*valid),
        load=None if listed_rates else lam,
    )
