"""A float within rounding of a short decimal means that decimal, and a Fraction is no float."""

from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from sympy import Eq, IndexedBase, Piecewise, Rational, floor, symbols

from qbdlab import (
    QBD,
    Declaration,
    Flow,
    Mean,
    Probability,
    Transition,
    identity,
    solve,
    stability,
)
from qbdlab.symbolic.model import binding_of

n, k, lam, mu = symbols("n k lam mu")
r = IndexedBase("r")
NEARLY = Fraction(3333333333333333, 10**16)


def queue(arrival=lam, service=mu, room=n >= 0, **declared):
    rules = [
        Transition("in", arrival, {n: n + 1}, when=room),
        Transition("out", service, {n: n - 1}, when=n > 0),
    ]
    return QBD(Declaration("queue", level=n, transitions=rules, **declared))


def verdict(kind, *arguments, **options):
    return str(kind("claim", *arguments, **options).check().verdict)


def mean_with_room(room, load=3):
    return sum(j * load**j for j in range(room + 1)) / sum(load**j for j in range(room + 1))


UP_TO_SEVEN = [
    (n + 3) * 0.1 <= 1,
    (n + 2) / 0.9 <= 10,
    n < 0.1 * 3 * 10 + 5,
    n * (1 - 0.99) <= 0.07,
    floor((n + 1) / 3.0) < 3,
]


@pytest.mark.parametrize("condition", UP_TO_SEVEN, ids=str)
def test_noise_moves_no_threshold(condition):
    rate = Piecewise((3, condition), (0, True))
    assert solve(queue(3, 1, condition)).measures["E_N"] == approx(mean_with_room(8))
    assert solve(queue(rate, 1)).measures["E_N"] == approx(mean_with_room(8))
    assert solve(queue(3, 1, where=condition)).measures["E_N"] == approx(mean_with_room(7))
    model = queue(1, 2).with_measures({"low": Probability(condition)})
    assert solve(model).measures["low"] == approx(1 - 2**-8)
    assert verdict(identity, model, Probability(condition), Probability(n <= 7)) == "proved"


def test_noise_leaves_rates_targets_and_ranges():
    rule = Transition("in", 0.1 * 3 * lam, {n: n + 0.1 * 3 / 0.3}, over={k: (1, 0.1 * 3 * 10)})
    assert (rule.rate, rule.to, rule.over) == (3 * lam / 10, {n: n + 1}, {k: (1, 3)})
    model = queue().with_measures({"m": (1 - 0.9) * Flow("in", weight=0.1 + 0.2)})
    assert model.measures["m"] == Flow("in", weight=Rational(3, 10)) / 10


@pytest.mark.parametrize("rate", [1 - 1e-15, 1 + 1e-15, 1 / 3, 2**0.5, 0.1234567890123])
def test_other_floats_are_their_shortest_decimals(rate):
    assert Transition("in", rate, {n: n + 1}).rate == Rational(repr(rate))


def test_a_guard_on_a_parameter_meets_the_same_float():
    model = queue(1, 2, room=Eq(lam, 1 / 3)).subs(lam=1 / 3)
    assert solve(model).measures["E_N"] == approx(1)
    assert verdict(identity, model, "E_N", 1) == "proved"


def test_a_journal_hashes_the_floats_as_they_were_written():
    binding = binding_of(queue(0.1 * 3, 1, n < 0.1 * 3 * 10, measures={"m": Mean(0.1 * 3 * n)}))
    noisy = "7500000000000001"
    assert binding.conventions.identity(binding.compiled)[0] == (
        "Declaration 'queue' on states (n)\n"
        f"  Transition('in', {noisy}/25000000000000000, {{n: n + 1}}, "
        f"when=n < {noisy}/2500000000000000)\n"
        "  Transition('out', 1, {n: n - 1}, when=n > 0) {} True "
        f"{{'E_N': Mean(n), 'm': Mean({noisy}*n/25000000000000000)}}"
    )


def places_of(third):
    """Each is a claim that holds just if `third` is a third."""
    exactly, half = Rational(1, 3), Rational(1, 2)
    number = Rational(third) if isinstance(third, str) else third
    measured = queue(1, 2).with_measures({"m": Mean(number * n)})
    return {
        "value": (queue().subs(lam=third).subs(mu=1), "E_N", half, ()),
        "formula": (queue().subs(lam=number * mu), "E_N", half, ()),
        "table": (queue(r[1], r[2]).subs(r=[third, 1]), "E_N", half, ()),
        "array": (queue(r[1], 1).subs(r=np.array([third])), "E_N", half, ()),
        "case": (queue(), "E_N", half, [{"lam": third, "mu": 1}]),
        "rate": (queue(third, 1), "E_N", half, ()),
        "mean": (queue(1, 2), Mean(number * n), exactly, ()),
        "flow": (queue(1, 2), Flow("in", weight=third), exactly, ()),
        "measure": (measured, "m", exactly, ()),
    }


@pytest.mark.parametrize("place", places_of(1))
@pytest.mark.parametrize("third", [1 / 3, NEARLY, "0.3333333333333333"], ids=repr)
def test_claims_read_only_a_float_as_a_third(third, place):
    *claim, cases = places_of(third)[place]
    expected = ("proved", "confirmed") if isinstance(third, float) else ("refuted",)
    assert verdict(identity, *claim, cases=cases) in expected


def test_a_float_that_is_replaced_leaves_no_trace():
    model = queue().subs(lam=1 / 3, mu=Fraction(1, 3))
    assert verdict(stability, model, False) == "proved"
    assert verdict(stability, model.subs(lam=NEARLY), True) == "proved"
