"""The states are listed without listing the product of the ranges."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from sympy import Abs, Eq, IndexedBase, Max, Min, Mod, Ne, Piecewise, floor, sqrt, symbols

from qbdlab import QBD, Declaration, Probability, Transition, solve
from qbdlab.symbolic import LimitError, limits
from qbdlab.symbolic.compiling import admitted, box
from support import agrees
from support.networks import erlang_service, ring, ring_constants

n, x, y, z, c = symbols("n x y z c")
w = IndexedBase("w")
TABLE = (4, -2, 0, 7, 1)


@pytest.mark.parametrize("stages", [24, 64])  # places pass 2**63 in the second
def test_many_stages_of_service(stages):
    found = solve(QBD(erlang_service(stages, 1))).measures["E_N"]
    waiting = Fraction(49, 100) * (1 + Fraction(1, stages)) / Fraction(6, 10)  # Pollaczek-Khinchine
    assert agrees(found, Fraction(7, 10) + waiting, 10)


def test_a_ring_of_16_stations():
    others = sum(symbols("x1:16"))
    measures = {"most": Probability(n > others)}  # a threshold in 15 variables
    found, G = solve(QBD(ring(16, 3, measures=measures))).measures, ring_constants(16, 3)
    assert agrees(found["E_N"], sum(G[:-1]) / G[-1], 10)
    assert agrees(found["most"], G[1] / G[3], 10)


TERMS = [
    (x + 2 * y - z, lambda x, y, z: x + 2 * y - z),
    (x * z, lambda x, y, z: x * z),
    (x**2 - c * y, lambda x, y, z: x**2 - Fraction(5, 2) * y),
    (Min(x, y) + Max(z, 1), lambda x, y, z: min(x, y) + max(z, 1)),
    (Abs(x - z), lambda x, y, z: abs(x - z)),
    (floor((x + z) / 3), lambda x, y, z: (x + z) // 3),
    (Mod(x, 3) + z, lambda x, y, z: x % 3 + z),
    (w[y] - z, lambda x, y, z: TABLE[y - 1] - z),
    (sqrt(y) + x, lambda x, y, z: math.sqrt(y) + x),
    (
        Piecewise((z, x > y), (-x, Eq(z, 0)), (2, True)),
        lambda x, y, z: z if x > y else 2 if z else -x,
    ),
]
RELATIONS = [
    (Eq, lambda a, b: a == b),
    (Ne, lambda a, b: a != b),
    (lambda a, b: a < b, lambda a, b: a < b),
    (lambda a, b: a >= b, lambda a, b: a >= b),
]


@pytest.mark.parametrize("seed", range(25))
def test_pruning_keeps_just_what_a_condition_admits(seed, monkeypatch):
    monkeypatch.setattr(admitted, "_BATCH", 64)
    monkeypatch.setattr(admitted, "_FEW_VALUES", 0)
    monkeypatch.setattr(admitted, "_SAMPLE", 30)
    draw = random.Random(seed)
    picked = [(draw.choice(TERMS), draw.choice(RELATIONS), draw.randint(0, 4)) for _ in range(3)]
    join = draw.choice(
        [lambda a, b, c: a & b & c, lambda a, b, c: (a & b) | c, lambda a, b, c: (a ^ b) & c]
    )
    where = join(*(relation[0](term[0], side) for term, relation, side in picked))
    expected = [
        point
        for point in itertools.product(range(-3, 6), range(1, 6), range(-2, 4))
        if join(*(relation[1](term[1](*point), side) for term, relation, side in picked))
    ]
    ranges = box.Box({"x": -3, "y": 1, "z": -2}, {"x": 9, "y": 5, "z": 6})
    columns = ranges.columns(admitted.admitted(ranges, where, {"c": Fraction(5, 2), "w": TABLE}))
    assert list(zip(*columns.values(), strict=True)) == expected


def test_the_limits_hold(monkeypatch):
    with pytest.raises(LimitError, match="the limit is 1,562,500"):
        QBD(ring(16, 30))
    with pytest.raises(LimitError, match="with these state variables is 1,562,500"):
        QBD(ring(16, 11))
    monkeypatch.setattr(limits, "MOVE_VALUES", 16_000)
    with pytest.raises(LimitError, match=r"number of moves.*limit is 1,000"):
        QBD(ring(16, 4))
    phases, rules = dict.fromkeys((x, y, z), (0, 999)), [Transition("in", 1, {n: n + 1})]
    with pytest.raises(LimitError, match="that `where` may keep"):
        sparse = Eq(Mod(x + y + z, 5000), 4000)
        QBD(Declaration("q", level=n, phases=phases, where=sparse, transitions=rules))


def test_a_drift_for_all_sizes_among_many_stages():
    stages = erlang_service(20, 1)
    extra = Transition("in", 0.1, {n: n + 1}, when=n >= c + 1)
    rules = [*stages.transitions, extra]
    declared = Declaration(
        "q", level=n, phases=stages.phases, where=stages.where, transitions=rules
    )
    assert QBD(declared).drift.args == (Fraction(8, 10), 1)
