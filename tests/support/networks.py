"""Small chains whose ranges have a vast product."""

import itertools
from fractions import Fraction

import numpy as np
from sympy import Eq, Min, symbols

from qbdlab import Declaration, PhaseType, Servers, Transition

n, x = symbols("n x")


def erlang_service(stages, count):
    """M/E_stages/count, with mean service 1 and load 0.7."""
    T = stages * (np.eye(stages, k=1) - np.eye(stages))
    servers = Servers(x, PhaseType(np.eye(stages)[0], T), busy=Min(n, count), most=count)
    rules = [Transition("in", Fraction(7 * count, 10), {n: n + 1})]
    rules = servers.starting(rules + servers.changes + servers.completions("out", {n: n - 1}))
    return Declaration("q", level=n, transitions=rules, phases=servers.phases, where=servers.where)


def ring(stations, jobs, by_start=False, **options):
    """Station k serves at the rate k + 1. The level counts the jobs at the first."""
    at = [n, *symbols(f"x1:{stations}")]
    rules = [
        Transition(f"serve {k}", k + 1, {here: here - 1, there: there + 1}, when=here > 0)
        for k, (here, there) in enumerate(itertools.pairwise([*at, n]))
    ]
    if by_start:
        options["start"] = dict.fromkeys(at, 0) | {n: jobs}
    else:
        options["where"] = Eq(sum(at), jobs)
    phases = dict.fromkeys(at[1:], (0, jobs))
    return Declaration("ring", level=n, phases=phases, transitions=rules, **options)


def ring_constants(stations, jobs):
    """G(0), ..., G(jobs), by Buzen's convolution. P(n >= j) is G(jobs - j) / G(jobs)."""
    G = [Fraction(1)] + [Fraction(0)] * jobs
    for rate, count in itertools.product(range(1, stations + 1), range(1, jobs + 1)):
        G[count] += G[count - 1] / rate
    return G
