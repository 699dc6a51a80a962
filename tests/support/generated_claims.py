"""Claims that are true by construction, each with a mutant that is false somewhere in its domain.

A maker takes a `random.Random`. The truths come from algebra, from the balance of a birth-death
chain and from the conservation of flow, never from qbdlab.
"""

import sympy
from sympy import Abs, Eq, Max, Min, Piecewise, Product, Rational, Sum, floor, sqrt

from qbdlab.checks import identity, stability, stationary_law
from qbdlab.symbolic import Flow, Mean, Probability, Transition
from qbdlab.symbolic.declaring.conditions import ALWAYS
from support.laws import c, j, k, lam, mu, n, nu, queue, theta

g = sympy.Symbol("g")  # of either sign
MODEL = queue(lam, Min(n, c) * mu * 2**g)


def _fraction(draw):
    return Rational(draw.randint(1, 9), draw.choice([1, 2, 3, 7]))


def _expression(draw, depth=2):
    if depth == 0:
        return draw.choice([lam, mu, c, g, _fraction(draw)])
    a, b = _expression(draw, depth - 1), _expression(draw, depth - 1)
    return draw.choice([a + b, a - b, a * b, a / (lam + c), a * mu**c, a**2 + b])


def _bump(draw, symbols):
    """Not 0 somewhere: everywhere but tiny, or only far out, or only at one size."""
    places = {
        lam: [lam > 10 ** draw.randint(1, 6), lam < Rational(1, 10**5)],
        c: [Eq(c, draw.randint(1, 45)), c > draw.randint(3, 45)],
        g: [g < -draw.randint(0, 9)],
        n: [Eq(n, draw.randint(1, 90)), n > draw.randint(1, 90)],
    }
    where = draw.choice([True, *(each for symbol in symbols for each in places[symbol])])
    return Piecewise((Rational(1, 10 ** draw.choice([0, 3, 12, 25, 70])), where), (0, True))


def _smooth_bump(draw, count):
    """0 up to an edge and on it, with no condition that shows where."""
    edge = draw.randint(9, 45)
    return draw.choice(
        [count - Min(count, edge), sympy.binomial(count, edge + 1), floor(count / (edge + 1))]
    )


def explicit(draw):
    a, b = _expression(draw), _expression(draw, 1)
    left, right = draw.choice(
        [
            ((a + b) ** 2, sympy.expand((a + b) ** 2)),
            (Min(a, b) + Max(a, b), a + b),
            (Abs(a - b), 2 * Max(a, b) - a - b),
            (sqrt(b**2), Abs(b)),
            (a * floor(c + Rational(1, 3)), a * c),
            (Sum(b * j, (j, 1, c)), b * c * (c + 1) / 2),
            (
                Sum((lam / (lam + mu)) ** j, (j, 0, c - 1)) * mu,
                (lam + mu) - lam**c / (lam + mu) ** (c - 1),
            ),
            (a * 2 ** Abs(g), a * Max(2**g, 2**-g)),
        ]
    )
    mutant = right + _bump(draw, [lam, c, g])
    return identity("true", MODEL, left, right), identity("false", MODEL, left, mutant)


def with_floats(draw):
    scale, a = _fraction(draw) * draw.choice([1, sqrt(2), sympy.pi]), _expression(draw)
    return (
        identity("true", MODEL, scale * (a**2 + lam), float(scale) * (a**2 + lam)),
        identity("false", MODEL, scale * (a**2 + lam), float(scale) * 1.00000001 * (a**2 + lam)),
    )


def _birth_and_death(draw):
    """Rates up and down in the level, and the condition for stability."""
    slow, edge = _fraction(draw), draw.randint(1, 4)
    up, high_up = draw.choice(
        [
            (lam, lam),
            (Piecewise((lam, n < edge), (slow * lam, True)), slow * lam),
            (lam / (n + 1), 0),
        ]
    )
    down, high_down = draw.choice(
        [
            (mu, mu),
            (Min(n, c) * mu, c * mu),
            (Min(n, edge) * mu, edge * mu),
            (Piecewise((mu, n <= c), (mu + nu, True)), mu + nu),
            (mu + n * theta, sympy.oo),
        ]
    )
    return up, down, sympy.true if high_up == 0 or high_down == sympy.oo else high_up < high_down


def _modulated(draw, up, down):
    """With a phase that moves on its own, and that phase's law."""
    assume = sympy.And(*(k > 0 for k in (c, nu) if down.has(k))) if down.has(c) else ALWAYS
    if draw.random() < 0.5:
        return queue(up, down, assume=assume), 1
    top, ratio = draw.randint(1, 3), _fraction(draw)
    rules = Transition("rise", ratio, {k: k + 1}, when=k < top), Transition("fall", k, {k: k - 1})
    model = queue(up, down, *rules, phases={k: (0, top)}, assume=assume)
    return model, ratio**k / sympy.factorial(k)


def law(draw):
    up, down, _ = _birth_and_death(draw)
    model, phase_law = _modulated(draw, up, down)
    formula = Product(up.subs(n, j - 1) / down.subs(n, j), (j, 1, n)) * phase_law
    bump = _bump(draw, [n, lam, *down.free_symbols & {c}])
    mutant = formula * (1 + bump * Min(n, 1) * Piecewise((1, n < 200), (2, True)))
    if draw.random() < 0.4:
        mutant = formula * (1 + _smooth_bump(draw, c if down.has(c) else n)) ** n
    return stationary_law("true", model, formula), stationary_law("false", model, mutant)


def condition(draw):
    up, down, truth = _birth_and_death(draw)
    if draw.random() < 0.3:  # the same ratio at high levels, in rates that never repeat
        up, down = up * (n + draw.randint(1, 3)), down * n
    model, _ = _modulated(draw, up, down)
    if truth == sympy.true:
        mutant = lam < mu * 10 ** draw.randint(0, 1)
    elif draw.random() < 0.3:
        mutant = 1 / 3 * truth.lts <= truth.gts / 3
    elif down.has(c) and draw.random() < 0.5:
        mutant = truth.lts < truth.gts * (1 + _smooth_bump(draw, c))
    else:
        off = 1 + draw.choice([-1, 1]) * Rational(1, 10 ** draw.choice([1, 6, 30]))
        mutant = draw.choice([truth.lts <= truth.gts, truth.lts < off * truth.gts])
    return stability("true", model, truth), stability("false", model, mutant)


def measures(draw):
    up, down, _ = _birth_and_death(draw)
    model, _ = _modulated(draw, up, down)
    if down.has(c) and draw.random() < 0.7:
        model = model.subs(c=draw.randint(1, 3))
    edge = draw.randint(1, 4)
    left, right = draw.choice(
        [
            (Flow("in"), Flow("out")),
            (Flow("in", weight=2 * n + 1), Flow("out", weight=2 * n - 1)),
            (Sum(Probability(n > j), (j, 0, edge - 1)), Mean(Min(n, edge))),
            (
                Probability(Eq(n, j)) * up.subs(n, j),
                Probability(Eq(n, j + 1)) * down.subs(n, j + 1),
            ),
            (Mean((n + edge) ** 2) - Mean(n + edge) ** 2, Mean(n**2) - Mean(n) ** 2),
        ]
    )
    bump = Piecewise(
        (Rational(1, 10 ** draw.choice([1, 12, 40])), draw.choice([True, lam > 50])), (0, True)
    )
    if j in left.free_symbols and draw.random() < 0.7:
        size = c if down.has(c) and "c" not in model.parameters else j
        bump = _smooth_bump(draw, size) * Piecewise((1, j > draw.randint(9, 70)), (0, True))
    return identity("true", model, left, right), identity("false", model, left, right * (1 + bump))


MAKERS = [explicit, with_floats, law, condition, measures]
