"""qbdlab's time and memory over those of LINE's `qbd_cr`, in one run. Run `make bench`.

    python tests/benchmarks/speed.py [docs/speed.md] [--only TABLE ...]

The tables are printed. If a page is given, they also replace that page's tables of the same names.
"""

import argparse
import itertools
import multiprocessing
import os
import re
import resource
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import mpmath
import numpy as np
from line_solver.lib.thirdparty.smc import qbd_cr
from most_queue.theory.matrix.qbd import logarithmic_reduction_g
from threadpoolctl import threadpool_limits

from qbdlab.numeric import optimize, solve
from qbdlab.numeric.choice.planner import rates_of
from qbdlab.symbolic import QBD, ProductionInventory
from qbdlab.symbolic.model import chain_of

RATES = {"mu": 7, "delta": 0.8, "gamma": 0.1, "eta": 2.6}
COSTS = {"K": 2000, "h_cust": 0.5, "h_inv": 5, "C_PR": 100, "C_ER": 250, "C_idle": 40, "C_busy": 5}
STOCKS = {57: (12, 35), 114: (25, 70), 164: (35, 100), 329: (70, 200), 579: (120, 350)}
SLACKS = ("0.5", "0.1", "1e-3", "1e-6", "1e-100")
TARGETS = {57: 1.25, 164: 1, 329: 1, 579: 1}  # of the time, at slack 0.1 to 1e-6
LIGHT_TARGET, DENSE_TARGET, MEMORY_TARGET = 0.33, 2, 3
SECONDS = 0.3  # spent on each job, unless its fewest rounds take longer
FEWEST_ROUNDS = 3
SETTLING = 0.1  # seconds for which a BLAS pool spins after its work
_calls = itertools.count(1)


def inventory(s, S, slack, digits=None):
    """The whole job, from parameters to all measures, with rates never seen before."""
    rates = {name: value + next(_calls) * 1e-8 for name, value in RATES.items()}
    return solve(ProductionInventory(c=5, s=s, S=S, slack=slack, **rates), digits).measures


def with_diagonal(down, local, up):
    local = local - np.diag(local.diagonal())
    return down, local - np.diag((down + local + up).sum(axis=1)), up


def inventory_blocks(s, S, slack):
    """(down, local, up) for the peers. In floats, a slack of 1e-100 is none."""
    model = ProductionInventory(c=5, s=s, S=S, slack=slack, **RATES)
    rates = rates_of(chain_of(model))
    return with_diagonal(*(rates.block(model.repeating_level, step) for step in (-1, 0, 1)))


def dense_blocks(order, slack):
    """Seeded uniform entries, with the rates up scaled to the slack."""
    down, local, up = np.random.default_rng(order).random((3, order, order))
    for _ in range(5):  # pi moves a little with the scale
        equations = sum(with_diagonal(down, local, up))
        equations[:, 0] = 1
        pi = np.linalg.solve(equations.T, np.eye(order)[0])
        up = up * (1 - float(slack)) * (pi @ down).sum() / (pi @ up).sum()
    return with_diagonal(down, local, up)


def from_blocks(down, local, first, up):
    return solve(QBD.from_blocks(down=[down], local=[first, local], up=[up])).measures


def medians(*jobs, clock=time.process_time):
    """The jobs take turns, so that a slow spell of the machine hits them all."""

    def seconds(job):
        start = clock()
        job()
        return clock() - start

    times = [list(map(seconds, jobs))]
    rounds = max(int(SECONDS * len(jobs) / sum(times[0])), FEWEST_ROUNDS)
    times += [list(map(seconds, jobs)) for _ in range(rounds - 1)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def on_all_threads(job, alone):
    """Wall time. A job that the threads make far slower than it is `alone` is not repeated."""
    time.sleep(SETTLING)
    with threadpool_limits(os.cpu_count()):
        start = time.perf_counter()
        job()
        first = time.perf_counter() - start
        return first if first > 3 * alone + SETTLING else medians(job, clock=time.perf_counter)[0]


def both_ways(ours, theirs, target=None):
    """On all threads the peer counts with its better time, since its two BLAS pools can clash."""
    mine, peer = medians(ours, theirs)
    threaded = on_all_threads(ours, mine), min(peer, on_all_threads(theirs, peer))
    return Ratio(mine, peer, target), Ratio(*threaded)


def peak_bytes(job):
    """What Python and NumPy allocate at most."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_growth(*arguments):
    """In bytes. Unlike `peak_bytes`, it sees FLINT's memory, and needs a new process."""
    inventory(2, 4, "0.1", 50)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    inventory(*arguments)
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return growth if sys.platform == "darwin" else 1024 * growth


def first_solve(*arguments):
    with threadpool_limits(1):
        start = time.process_time()
        inventory(*arguments)
        return time.process_time() - start


def in_new_process(job, *arguments):
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(job, arguments)


def short(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:#.3g}"


class Ratio(NamedTuple):
    ours: float
    theirs: float
    target: float | None = None

    @property
    def value(self):
        return self.ours / self.theirs

    def text(self, unit=1e-3):
        value = f"{self.value:,.0f}" if self.value >= 20 else f"{self.value:.2f}"
        value = f"{self.value:.2g}" if self.value < 0.1 else value
        missed = " MISSED" if self.target and self.value > self.target else ""
        return f"{short(self.ours / unit)} / {short(self.theirs / unit)} = **{value}**{missed}"


class Compared(NamedTuple):
    work: str
    one_thread: Ratio
    all_threads: Ratio
    memory: Ratio

    @classmethod
    def of(cls, work, ours, blocks, target):
        jobs = ours, partial(qbd_cr, *blocks)
        times = both_ways(*jobs, target)
        return cls(work, *times, Ratio(*map(peak_bytes, jobs), MEMORY_TARGET))

    def cells(self):
        one, target = self.one_thread, self.one_thread.target or ""
        return self.work, one.text(), target, self.all_threads.text(), self.memory.text(2**20)


@cache
def inventory_point(order, slack):
    target = TARGETS[order] if slack in SLACKS[1:-1] else None
    if (order, slack) == (579, "0.5"):
        target = LIGHT_TARGET
    setting = *STOCKS[order], slack
    ours, blocks = partial(inventory, *setting), inventory_blocks(*setting)
    return Compared.of(f"order {order}, slack {slack}", ours, blocks, target)


@cache
def dense_point(order, slack):
    down, local, up = blocks = dense_blocks(order, slack)
    ours = partial(from_blocks, down, local, local + np.diag(down.sum(axis=1)), up)
    return Compared.of(f"dense, order {order}, slack {slack}", ours, blocks, DENSE_TARGET)


def inventory_points():
    return (inventory_point(order, slack) for order in TARGETS for slack in SLACKS)


def dense_points():
    return (dense_point(order, slack) for order in (150, 300) for slack in ("0.5", "0.1", "1e-3"))


def grid(points):
    yield "work", "one thread, ms", "target", "all threads, ms", "peak memory, MiB"
    yield from (point.cells() for point in points())


def extremes():
    yield "over `qbd_cr`", "best", "worst"
    for kind, points in (("the paper's model", inventory_points), ("dense blocks", dense_points)):
        for field in Compared._fields[1:]:
            ranked = sorted((getattr(k, field).value, k.work) for k in points())
            ends = (f"**{value:.2f}** ({work})" for value, work in (ranked[0], ranked[-1]))
            yield f"{kind}, {field.replace('_', ' ')}", *(k.replace("dense, ", "") for k in ends)


def fifty_digits():
    yield "50 digits", "one thread, ms", "all threads, ms", "resident memory, MiB"
    for order, slack in itertools.product((57, 114), ("0.5", "1e-3", "1e-100")):
        setting = *STOCKS[order], slack
        jobs = partial(inventory, *setting, 50), partial(qbd_cr, *inventory_blocks(*setting))
        times = (each.text() for each in both_ways(*jobs))
        growth = in_new_process(resident_growth, *setting, 50)
        yield f"order {order}, slack {slack}", *times, short(growth / 2**20)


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


def others():
    yield "on one thread", "measured"
    for order in (57, 579):
        heavy, heavier = (partial(inventory, *STOCKS[order], k) for k in ("1e-3", "1e-100"))
        yield f"order {order}, slack 1e-100 over 1e-3, ms", Ratio(*medians(heavier, heavy)).text()

    down, local, up = inventory_blocks(*STOCKS[579], "0.5")
    large, larger = partial(inventory, 120, 350, "0.5"), partial(inventory, 1200, 3500, "0.5")
    times = medians(large, partial(logarithmic_reduction_g, up, local, down))
    yield "order 579, slack 0.5, over most-queue's G, ms", Ratio(*times).text()
    yield "order 5,799 over 579, slack 0.5, ms", Ratio(*medians(larger, large)).text()
    yield "the same, peak memory, MiB", Ratio(peak_bytes(larger), peak_bytes(large)).text(2**20)
    first = in_new_process(first_solve, 120, 350, "0.5")
    yield "a process's first solve at order 579, slack 0.5, ms", short(first * 1e3)

    small = inventory_blocks(*STOCKS[57], "0.5")
    with mpmath.workdps(50):
        start = time.process_time()
        plain_logarithmic_reduction(*(mpmath.matrix(each.tolist()) for each in small))
        plain = time.process_time() - start
    times = *medians(partial(inventory, *STOCKS[57], "0.5", 50)), plain
    yield "order 57, slack 0.5, 50 digits, over G on mpmath matrices, s", Ratio(*times).text(1)

    model = ProductionInventory(lam=4, **RATES, **COSTS)
    policies = {"c": range(2, 7), "s": range(3, 40), "S": range(4, 41)}
    start = time.process_time()
    count = optimize(model, policies, workers=1).evaluated
    times = (time.process_time() - start) / count, *medians(partial(qbd_cr, *small))
    yield f"`optimize`: one of {count:,} policies over `qbd_cr` at 57, ms", Ratio(*times).text()


TABLES: dict[str, Callable] = {
    "inventory": partial(grid, inventory_points),
    "dense": partial(grid, dense_points),
    "extremes": extremes,
    "digits": fifty_digits,
    "others": others,
}


def markdown(rows):
    header = next(rows)
    for cells in itertools.chain([header, ["---"] * len(header)], rows):
        yield f"| {' | '.join(map(str, cells))} |\n"


def replace_table(page, name, table):
    """The page has a line <!-- name --> before each table."""
    pattern = rf"(<!-- {name} -->\n\n)(\|.*\n)+"
    text, count = re.subn(pattern, lambda found: found[1] + table, page.read_text("utf-8"))
    if count != 1:
        sys.exit(f"{page} must have one table after <!-- {name} -->.")
    page.write_text(text, "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("page", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES)
    options = parser.parse_args()
    inventory(2, 4, "0.1")  # SymPy's work on the declaration
    for name in options.only:
        table = ""
        for line in markdown(TABLES[name]()):
            print(line, end="", flush=True)
            table += line
        print()
        if options.page:
            replace_table(options.page, name, table)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
