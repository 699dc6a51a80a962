"""Random declarations that make sense only in some states, and their chains by a plain search.

Each part of a rule is drawn as a pair: a SymPy expression, and the same in Python.
"""

import random
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from sympy import Eq, IndexedBase, Max, Min, Mod, Ne, Piecewise, symbols, true

from qbdlab import QBD, Declaration, DeclarationError, Mean, ParameterError, Transition
from support.declarations import stationary

n, j, k, K, p = symbols("n j k K p")
w = IndexedBase("w")
TABLE = (2, 0, 1)
CUT = 60  # from level 12 on, the level falls at least five times as fast as it rises


class Drawn(NamedTuple):
    model: object  # a function, since making the model may be refused
    origins: list
    moves: object  # from a state to its (target, rate) pairs
    reward: object


class Mistake(Exception):
    """The chain reaches a state in which the declaration makes no sense."""


def entry(index):
    if not 1 <= index <= len(TABLE):
        raise Mistake
    return TABLE[index - 1]


def inverse(value):
    if value == 0:
        raise Mistake
    return Fraction(1, value)


def drawn(seed):
    draw = random.Random(seed)
    room, zero = draw.choice([2, 3, 5]), draw.choice([0, 1])
    always = (true, lambda n, j, k: True)
    guards = [
        *[always] * 4,
        (Eq(j, 0), lambda n, j, k: j == 0),
        (j > 0, lambda n, j, k: j > 0),
        (k < 2, lambda n, j, k: k < 2),
        (Ne(n, K), lambda n, j, k: n != room),
        (n > k + 2, lambda n, j, k: n > k + 2),
        (n + j + k < K, lambda n, j, k: n + j + k < room),
        ((k > 0) & (n >= w[k]), lambda n, j, k: k > 0 and n >= entry(k)),
    ]
    rates = [
        *[(1, lambda n, j, k: 1)] * 5,
        (p, lambda n, j, k: zero),
        (k * p, lambda n, j, k: k * zero),
        (1 - j, lambda n, j, k: 1 - j),
        (w[k + 1], lambda n, j, k: entry(k + 1)),
        (1 / (3 - k), lambda n, j, k: inverse(3 - k)),
    ]
    by_level = {
        1: [(1 - n / K, lambda n, j, k: 1 - Fraction(n, room))],
        0: [(Max(n - K, 0) / (n + 1), lambda n, j, k: Fraction(max(n - room, 0), n + 1))],
        -1: [((n - 2) ** 2, lambda n, j, k: (n - 2) ** 2), (n * j, lambda n, j, k: n * j)],
    }
    changes = [
        *[({}, lambda n, j, k: (j, k))] * 2,
        ({j: 1 - j}, lambda n, j, k: (1 - j, k)),
        ({k: Mod(k + 1, 3)}, lambda n, j, k: (j, (k + 1) % 3)),
        ({k: Min(k + 1, 2)}, lambda n, j, k: (j, min(k + 1, 2))),
        ({k: Max(k - 1, 0)}, lambda n, j, k: (j, max(k - 1, 0))),
        ({j: k, k: j}, lambda n, j, k: (k, j)),
        ({k: Min(n, 2)}, lambda n, j, k: (j, min(n, 2))),
        ({j: Piecewise((1, n > 6), (j, True))}, lambda n, j, k: (1 if n > 6 else j, k)),
    ]
    rules, plain = [], []

    def rule(step, rate, guard, change, lowest=0, capped=False):
        to = {**change[0], n: Min(n + 1, K) if capped else n + step}
        when = guard[0] if not lowest else (n >= lowest) & guard[0]
        rules.append(Transition(f"rule {len(rules)}", rate[0], to, when=when))
        plain.append((step, rate[1], guard[1], change[1], lowest, capped))

    shared = draw.choice(changes)  # with it on every change of level, the phases may cycle
    rise = draw.choice([rates[0], rates[0], *by_level[1]])
    rule(1, rise, draw.choice(guards), shared, capped=draw.random() < 0.15)
    rule(-1, (3, lambda n, j, k: 3), always, shared, lowest=draw.choice([1, 1, 3]))
    rule(-1, (15, lambda n, j, k: 15), always, shared, lowest=12)
    for step in draw.choices([1, 0, 0, -1], k=draw.randint(0, 3)):
        rate = draw.choice([*rates, *by_level[step] * 2])
        rule(step, rate, draw.choice(guards), draw.choice(changes), lowest=int(step < 0))

    def moves(state):
        for step, rate, guard, change, lowest, capped in plain:
            if state[0] >= lowest and guard(*state) and (value := rate(*state)):
                target = (min(state[0] + 1, room) if capped else state[0] + step, *change(*state))
                if value < 0 or not is_state(*target) or abs(target[0] - state[0]) > 1:
                    raise Mistake
                yield target, value

    def is_state(n, j, k):
        return 0 <= j <= 2 and 0 <= k <= 3 and (has_start or n > 0 or (j, k) == (0, 0))

    has_start = draw.random() < 0.6
    first = (draw.choice([0, 0, 1, 4]), draw.randint(0, 1), draw.randint(0, 2))
    reward = draw.choice([(n * j + k, lambda n, j, k: n * j + k), *rates[-2:]])
    options = {"start": dict(zip((n, j, k), first, strict=True))}
    if not has_start:
        options = {"where": (n > 0) | Eq(j + k, 0)}
    declaration = Declaration(
        "drawn",
        level=n,
        phases={j: (0, 2), k: (0, 3)},
        transitions=rules,
        measures={"reward": Mean(reward[0])},
        **options,
    )
    values = {"K": room, "p": zero, "w": TABLE}
    values = {name: value for name, value in values.items() if name in declaration.symbols}
    origins = [first if has_start else (0, 0, 0)]
    return Drawn(lambda: QBD(declaration, **values), origins, moves, reward[1])


def truncated(chain):
    """The stationary distribution by state, of the chain below CUT; None if it is not unique."""
    states, edges = list(chain.origins), []
    numbers = {state: index for index, state in enumerate(states)}
    for state in states:
        chain.reward(*state)
        for target, rate in chain.moves(state):
            if target[0] <= CUT:
                if target not in numbers:
                    numbers[target] = len(states)
                    states.append(target)
                edges.append((numbers[state], numbers[target], rate))
    rates = np.zeros((len(states),) * 2)
    for source, target, rate in edges:
        rates[source, target] += rate
    if (found := stationary(rates)) is None:
        return None
    return dict.fromkeys(states, 0.0) | {states[k]: x for k, x in found.items()}


def outcome(seed, solve):
    """Holds the solution, or the refusal, against the plain search. Says which it was."""
    chain = drawn(seed)
    try:
        expected = truncated(chain)
    except Mistake:
        expected = "mistake"
    try:
        model = chain.model()
        found = solve(model)
    except (DeclarationError, ParameterError) as refusal:
        assert expected == "mistake" or (expected is None and "unique" in str(refusal)), refusal
        return expected or "not unique"
    assert isinstance(expected, dict), expected
    for name, amount in (("E_N", lambda n, j, k: n), ("reward", chain.reward)):
        mean = sum(x * amount(*state) for state, x in expected.items())
        assert abs(float(found.measures[name]) - mean) < 1e-9, name
    for level in range(9):
        listed = dict(zip(model.phases(level), found.level(level), strict=True))
        assert {state[1:] for state in expected if state[0] == level} <= listed.keys()
        assert all(abs(float(x) - expected.get((level, *k), 0)) < 1e-9 for k, x in listed.items())
    return found.method.split(",")[0].split(" up to")[0]
