"""Seeded models that strain float64, and how far its answers are from proved ones."""

import random

import mpmath
import numpy as np

from qbdlab.numeric import solve
from qbdlab.numeric.choice import table
from qbdlab.symbolic import QBD, ProductionInventory, UnstableError

SLACKS = "0.999999", "0.9", "0.5", "0.1", "1e-3", "1e-8", "1e-16", "1e-100"


def stiff(chance, stock=12):
    """The paper's model with rates from 1e-12 to 1e12."""
    s = chance.randint(1, stock)
    return ProductionInventory(
        c=chance.randint(1, 6),
        s=s,
        S=s + chance.randint(1, stock),
        delta=f"{10 ** chance.uniform(chance.choice([-12, -1]), 0):.3g}",
        gamma=chance.choice([0, 0.1, 0.5, 1, 2]),
        slack=chance.choice(SLACKS),
        **{name: f"{10 ** chance.uniform(-12, 12):.3g}" for name in ("mu", "eta")},
    )


def tiny(chance, stock=30):
    """Stock levels whose probabilities span 100 to 600 orders of magnitude, either way."""
    S, c = chance.randint(stock // 2, stock), chance.randint(1, 5)
    ratio = 10 ** (chance.choice([-1, -1, 1]) * chance.uniform(100, 600) / S)
    return ProductionInventory(
        c=c,
        s=chance.randint(S // 3, S - 1),
        S=S,
        mu=7,
        delta=0.8,
        eta=f"{5.6 * c * ratio:.3g}",
        gamma=chance.choice([0, 0.1, 1]),
        slack=chance.choice(SLACKS),
    )


def blocks(chance, order=30):
    """Float blocks, dense or sparse, whose entries span up to 24 orders of magnitude."""
    numbers, size = np.random.default_rng(chance.getrandbits(32)), chance.randint(order // 3, order)
    decades, share = chance.choice([0.5, 3, 12]), chance.choice([1, 1, 0.3, 2 / size])
    shape = chance.choice([(4, size, size), (4, size, 1), (1, size, 1)])  # what shares a magnitude
    rates = numbers.random((4, size, size)) * 10 ** numbers.uniform(-decades, decades, shape)
    rings = [np.roll(np.eye(size, dtype=bool), shift, axis=1) for shift in (0, 1, 1, 0)]
    down, first, local, up = rates * ((numbers.random(rates.shape) < share) | rings)

    def model(load):
        lists = {"down": [down], "local": [first, local], "up": [load * up]}
        return QBD.from_blocks(**lists, diagonal="rebuild")

    def excess(load):
        try:
            return -float(solve(model(load)).slack)
        except UnstableError as error:
            return float(error.rho - 1)

    # The rates up move the phase too, so rho need not rise with them: keep the best load seen.
    wanted, load, stable = chance.choice([0.9, 0.3, 1e-2, 1e-5, 1e-10]), 1.0, {}
    for _ in range(8):
        if (found := excess(load)) < 0:
            stable[abs(found + wanted)] = load
        load *= (1 - wanted) / max(1 + found, 1e-16)
    return model(stable[min(stable)] if stable else 1e-60)


KINDS = {"stiff": stiff, "tiny": tiny, "blocks": blocks}


def prefer_truncation(monkeypatch):
    """Small models are then truncated as large ones are, since dense matrices seem costly."""
    monkeypatch.setattr(table, "_TRUNCATION_ORDER", 0)
    monkeypatch.setattr(table, "_TAIL", table.Cost(seconds=1e5, numbers=20))


def largest_error(kind, seed, *size):
    """Of a default solve's measures, two levels, a moment and the slack; and its method."""
    model = KINDS[kind](random.Random(seed), *size)
    found, proved = solve(model), solve(model, 20, certify=True)

    def values(solution):
        levels = (each for n in (0, model.repeating_level) for each in solution.level(n))
        return [*solution.measures.values(), *levels, solution.level_moment(2), solution.slack]

    with mpmath.workdps(40):
        pairs = zip(values(found), values(proved), strict=True)
        errors = [
            abs(mpmath.mpf(a) / b - 1) if b else abs(a) * mpmath.inf for a, b in pairs if a or b
        ]
    return float(max(errors)), found.method
