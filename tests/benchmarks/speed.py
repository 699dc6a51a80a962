"""qbdlab against its peers, side by side in one process on one BLAS thread. Run `make bench`."""

import itertools
import multiprocessing
import statistics
import time
import tracemalloc

import mpmath
import numpy as np
from line_solver.lib.thirdparty.smc import qbd_cr
from most_queue.theory.matrix.qbd import logarithmic_reduction_g
from threadpoolctl import threadpool_limits

from qbdlab.numeric import optimize, solve
from qbdlab.symbolic import ProductionInventory

RATES = {"mu": 7, "delta": 0.8, "gamma": 0.1, "eta": 2.6}
COSTS = {"K": 2000, "h_cust": 0.5, "h_inv": 5, "C_PR": 100, "C_ER": 250, "C_idle": 40, "C_busy": 5}
_calls = itertools.count(1)


def ours(s, S, digits=None, slack=None):
    """The whole job, from parameters to all measures, with rates never seen before."""
    nudge = next(_calls) * 1e-7
    rates = {name: value + nudge for name, value in RATES.items()}
    load = {"lam": 2 + nudge} if slack is None else {"slack": slack}
    return solve(ProductionInventory(c=5, s=s, S=S, **rates, **load), digits).measures


def blocks(s, S, number=float):
    """(down, local, up) for the peers."""
    model = ProductionInventory(c=5, s=s, S=S, lam=2, **RATES)
    found = []
    for block in (model.A2(), model.A1(), model.A0):
        found.append(np.zeros(block.shape, dtype=float if number is float else object))
        for place, rate in block.todok().items():
            found[-1][place] = number(rate.evalf(60))
    return found


def plain_logarithmic_reduction(down, local, up):
    """Latouche and Ramaswami's algorithm on mpmath matrices, to the working precision."""
    identity = mpmath.eye(local.rows)
    stay = (-local) ** -1
    rise, fall = stay * up, stay * down
    G, reach = fall, rise
    while mpmath.mnorm(reach, "inf") > mpmath.mp.eps:
        stay = (identity - rise * fall - fall * rise) ** -1
        rise, fall = stay * (rise * rise), stay * (fall * fall)
        G, reach = G + reach * fall, reach * rise
    return G


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def medians(rounds, *jobs):
    """The jobs take turns, so that a slow spell of the machine hits them all."""
    for job in jobs:
        job()
    times = [[seconds(job) for job in jobs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def first_solve(s, S, trace):
    """In a new process: the seconds of the first solve, or its peak of allocated bytes."""
    with threadpool_limits(1):
        if not trace:
            return seconds(lambda: ours(s, S))
        ours(12, 35)
        tracemalloc.start()
        ours(s, S)
        return tracemalloc.get_traced_memory()[1]


def in_new_process(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(first_solve, arguments)


def report(work, found, target, met):
    print(f"| {work} | {found} | {target} | {'met' if met else 'MISSED'} |", flush=True)


def against(work, mine, theirs, limit):
    found = f"{mine * 1e3:.4g} ms / {theirs * 1e3:.4g} ms = {mine / theirs:.3g}"
    report(work, found, f"≤ {limit:.3g}", mine / theirs <= limit)


def main():
    print("| work | measured | target | |\n| --- | --- | --- | --- |")
    small, large = blocks(12, 35), blocks(120, 350)
    mine, line = medians(500, lambda: ours(12, 35), lambda: qbd_cr(*small)["R"])
    against("order 57, over `qbd_cr`", mine, line, 1)

    mine, *peers = medians(
        7,
        lambda: ours(120, 350),
        lambda: qbd_cr(*large)["R"],
        lambda: logarithmic_reduction_g(*large[::-1]),
    )
    against("order 579, over the faster peer", mine, min(peers), 1 / 3)

    against(
        "S = 3500 over S = 350, time",
        *medians(5, lambda: ours(1200, 3500), lambda: ours(120, 350)),
        15,
    )
    most, less = (in_new_process(s, S, True) / 2**20 for s, S in ((1200, 3500), (120, 350)))
    found = f"{most:.0f} MiB / {less:.1f} MiB = {most / less:.3g}"
    report(
        "S = 3500 over S = 350, memory", found, "≤ 15, under 1 GiB", most <= min(15 * less, 1024)
    )

    with mpmath.workdps(50):
        matrices = [mpmath.matrix(each.tolist()) for each in blocks(12, 35, mpmath.mpf)]
        jobs = [lambda: ours(12, 35, 50)] * 3
        mine = list(map(seconds, [*jobs, lambda: plain_logarithmic_reduction(*matrices), *jobs]))
    plain = mine.pop(3)
    against("order 57 at 50 digits, over mpmath matrices", statistics.median(mine), plain, 1 / 30)

    for digits, rounds in ((None, 100), (50, 3)):
        jobs = (lambda k=k, d=digits: ours(12, 35, d, k) for k in ("1e-100", "1e-3"))
        against(f"slack 1e-100 over 1e-3, {digits or 10} digits", *medians(rounds, *jobs), 2)

    first = in_new_process(120, 350, False)
    report("first solve at S = 350, SymPy included", f"{first:.2f} s", "< 1 s", first < 1)

    model = ProductionInventory(lam=4, **RATES, **COSTS)
    policies = {"c": range(2, 7), "s": range(3, 40), "S": range(4, 41)}
    start = time.perf_counter()
    count = optimize(model, policies, workers=1).evaluated
    each = (time.perf_counter() - start) / count
    against(
        f"one of {count} policies, over `qbd_cr`", each, *medians(500, lambda: qbd_cr(*small)), 2
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
