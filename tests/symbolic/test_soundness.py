"""Claims that are false only where a step of algebra is not allowed, beside their true twins."""

import pytest
import sympy
from sympy import Abs, Eq, Rational, Sum, factorial, floor, log, sqrt

from qbdlab.checks import identity, inequality
from qbdlab.checks.trying.enclosing import digits_to_see
from qbdlab.symbolic import Mean, Probability, Transition
from support.laws import MM1, N, S, j, k, lam, mu, n, nu, queue

x, m = sympy.Symbol("x"), sympy.Symbol("m", integer=True)
ROOM, LOSS = queue(where=n <= N), queue(lam, n * mu, where=n <= N)
JUMPING = queue(lam, mu, Transition("jump", nu, {k: j}, over={j: (1, S)}), phases={k: (1, S)})
POWERS, FROM_ONE = Sum(x**j, (j, 0, m)), Sum(x ** (j - 1), (j, 1, m))
POISSON = Sum(j * lam**j / factorial(j), (j, 0, m))


def holds(condition, given, model=MM1):
    return inequality("x", model, condition, given=given)


# A claim that is true, and then one that is false.
TWINS = {
    "a geometric sum at ratio 1": lambda wrong: holds(
        POWERS < 0 if wrong else m < POWERS, Eq(x, 1) & (m >= 1)
    ),
    "a geometric sum at ratio 0": lambda wrong: holds(
        FROM_ONE > 1 if wrong else FROM_ONE >= 0, Eq(x, 0) & (m >= 1)
    ),
    "a uniform distribution": lambda wrong: holds(
        Probability(Eq(n, 0)) > (Rational(1, 1000) if wrong else 1 / (N + 2)), Eq(lam, mu), ROOM
    ),
    "its mean": lambda wrong: holds(Mean(n) < (600 if wrong else N + 1), Eq(lam, mu), ROOM),
    "an empty sum": lambda wrong: holds(POISSON > 0, m >= (0 if wrong else 1)),
    "an empty sum in a mean": lambda wrong: holds(
        Mean(n**2) > Mean(n), (1 if wrong else 2) <= N, LOSS
    ),
    "a limit that is not whole": lambda wrong: identity(
        "x", ROOM, Sum(1, (j, 0, N / 2)), (N / 2 if wrong else floor(N / 2)) + 1
    ),
    "a sum of means to a limit that is not whole": lambda wrong: identity(
        "x",
        ROOM,
        Sum(j * Probability(n >= 0), (j, 1, N / 2)),
        (half := N / 2 if wrong else floor(N / 2)) * (half + 1) / 2,
    ),
    "a sum of means, state by state": lambda wrong: identity(
        "x",
        JUMPING,
        Sum(Probability(n > j), (j, 0, 2)),
        Mean(sympy.Min(n, 4 if wrong else 3)),
    ),
    "a logarithm": lambda wrong: holds(log(x) ** 2 >= 0, x < 1 if wrong else x > 0),
    "a root": lambda wrong: identity(
        "x", MM1, Abs(sqrt(x)) ** 2, x, given=x < 1 if wrong else x >= 0
    ),
    "a sum of means": lambda wrong: identity(
        "x", ROOM, Mean(n), Sum(Probability(n >= j), (j, 0 if wrong else 1, N))
    ),
    "a jump to any phase": lambda wrong: identity(
        "x", JUMPING, Mean(k), (S + (2 if wrong else 1)) / 2
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_only_the_true_twin_passes(name):
    true, false = (TWINS[name](wrong).check() for wrong in (False, True))
    assert true.verdict == "proved", true.summary
    assert false.verdict == "refuted", false.summary


def test_a_residual_with_an_endless_series_is_summed_only_by_counted_work():
    gap = Sum(Rational(1, 2) ** j, (j, 0, sympy.oo)) - 2 + Rational(1, 10**60)
    assert digits_to_see(gap, {}) > 60
    assert digits_to_see(Sum(1 / (j**2 * factorial(j)), (j, 1, sympy.oo)), {}) == 0
