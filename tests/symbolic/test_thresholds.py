"""Thresholds that depend on phases, on indices and on tables. The level is M/M/1 at load 1/2."""

from fractions import Fraction

import pytest
from sympy import Eq, IndexedBase, Max, Min, Mod, Piecewise, Rational, floor, sqrt, symbols

from qbdlab.numeric import solve
from qbdlab.symbolic import (
    QBD,
    Declaration,
    DeclarationError,
    Flow,
    Mean,
    ParameterError,
    Probability,
    Transition,
)
from support import agrees

n, i, k, c = symbols("n i k c")
N = IndexedBase("N")
RULES = [
    Transition("in", Rational(1, 2), {n: n + 1}, over={k: (1, 2)}),
    Transition("out", 2, {n: n - 1}, when=n > 0),
    Transition("flip", 1, {i: 1 - i}),
]


def if_(condition):
    return Piecewise((1, condition), (0, True))


def queue(measure, *more, **values):
    declared = Declaration(
        "q", level=n, phases={i: (0, 1)}, transitions=[*RULES, *more], measures={"m": measure}
    )
    return QBD(declared, **values)


@pytest.mark.parametrize(
    ("weight", "values", "plainly"),
    [
        (if_(n >= N[k]), {"N": [3, 5]}, lambda n, i, k: n >= [3, 5][k - 1]),
        (if_(n + k > 10), {}, lambda n, i, k: n + k > 10),
        (if_(n * k > c), {"c": 9}, lambda n, i, k: n * k > 9),
        (if_(Eq(n, 4 * k + i)), {}, lambda n, i, k: n == 4 * k + i),
        (if_(n**2 > 20 * k), {}, lambda n, i, k: n**2 > 20 * k),
        (if_(n > sqrt(30 * k)), {}, lambda n, i, k: n**2 > 30 * k),
        (
            Min(n, N[k, i + 1]),
            {"N": [[1, 2], [9, 4]]},
            lambda n, i, k: min(n, [1, 2, 9, 4][2 * k + i - 2]),
        ),
        (Max(n - 6 * k, 0), {}, lambda n, i, k: max(n - 6 * k, 0)),
        (if_((k > 1) & (n > c / (k - 1))), {"c": 7}, lambda n, i, k: k > 1 and n > 7),
        (if_((i > 0) & (n >= N[i])), {"N": [8]}, lambda n, i, k: i > 0 and n >= 8),
        (
            Piecewise((1, Eq(k, 1)), (Min(n, N[k - 1]), True)),
            {"N": [6]},
            lambda n, i, k: 1 if k == 1 else min(n, 6),
        ),
    ],
)
def test_a_threshold_in_a_weight(weight, values, plainly):
    terms = ((n, i, k) for n in range(120) for i in (0, 1) for k in (1, 2))
    expected = sum(Fraction(plainly(*each), 2 ** (each[0] + 3)) for each in terms)
    found = solve(queue(Flow("in", weight=weight), **values), certify=True)
    assert agrees(found.measures["m"], expected, 10)


def test_rules_of_one_name_run_over_ranges_of_their_own():
    seen = Transition("in", 1, {}, over={k: (7, 9)}, when=k > 7)
    found = solve(queue(Flow("in", weight=if_(n >= k)), seen)).measures["m"]
    assert agrees(found, Fraction(3, 8) + Fraction(3, 512), 10)


def test_a_table_needs_entries_only_where_its_rule_fires():
    seen = Transition("seen", 1, {}, over={k: (0, 2)}, when=(k > 0) & (n >= N[k]))
    found = solve(queue(Flow("seen", weight=Min(n, N[k] + 1)), seen, N=[2, 6])).measures["m"]
    assert agrees(found, Fraction(5, 8) + Fraction(13, 128), 10)


def test_batches_that_take_the_count_above_10():
    def by(change):
        return {n: n + floor((i + change) / 3), i: Mod(i + change, 3)}

    rules = [
        Transition("batch", Rational(1, 3), by(k), over={k: (1, 3)}),
        Transition("out", 4, by(-1), when=3 * n + i > 0),
    ]
    over = {"over": Flow("batch", weight=if_(3 * n + i + k > 10))}
    model = QBD(Declaration("q", level=n, phases={i: (0, 2)}, transitions=rules, measures=over))
    p = [Fraction(1, 2)]  # by the balance of the flows across each count
    for _ in range(10):
        p.append(sum(x * Fraction(3 - back, 12) for back, x in enumerate(p[:-4:-1])))
    expected = sum(1 - sum(p[: 11 - size]) for size in (1, 2, 3)) / 3
    assert agrees(solve(model).measures["over"], expected, 10)


@pytest.mark.parametrize(
    ("measure", "values", "fault"),
    [
        (Flow("in", weight=if_(n >= N[k])), {"N": [3]}, r"N has no entry \[2\]"),
        (Flow("in", weight=if_(n > c / (k - 1))), {"c": 3}, "undefined at c=3, k=1"),
        (Probability(n > N[i]), {"N": [3]}, r"N has no entry \[0\]"),
        (Mean(Min(n, sqrt(c - 2 * i))), {"c": 1}, "undefined at i=1"),
    ],
)
def test_a_threshold_that_cannot_be_read_is_refused(measure, values, fault):
    with pytest.raises((DeclarationError, ParameterError), match=fault):
        solve(queue(measure, **values))
