"""Random declarations from the whole documented grammar, and their measures by the plain reader."""

from fractions import Fraction
from traceback import walk_tb
from typing import NamedTuple

import numpy as np
import sympy
from hypothesis import reject
from hypothesis import strategies as st
from scipy.sparse import csgraph
from sympy import Abs, Eq, Max, Min, Mod, Ne, Piecewise, Rational, ceiling, exp, floor, log, sqrt

from qbdlab.symbolic import QBD, Declaration, Flow, Mean, Probability, Transition
from qbdlab.symbolic.declaring.conditions import ALWAYS
from qbdlab.symbolic.declaring.plain_reader import PlainReader, value_at
from qbdlab.symbolic.declaring.rewards import Reward

KINDS = ("repeating", "level-dependent", "finite by guard", "finite by where", "discrete")
TOP = 70  # the level falls at least thrice as fast as it rises from level 12 on, and 3**-58 < 1e-27

n, j, k, drawn, kind, c, m, t, g, mu = sympy.symbols("n j k drawn kind c m t g mu")
twin = sympy.Symbol("n", integer=True, nonnegative=True)
w, N, P = map(sympy.IndexedBase, "wNP")  # weights, thresholds and a matrix
RELATIONS = (sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge)


class Generated(NamedTuple):
    kind: str
    declaration: Declaration
    values: dict

    @property
    def model(self):
        return QBD(self.declaration, **self.values)

    @property
    def reader(self):
        return PlainReader(self.declaration, self.values)


class _Grammar:
    def __init__(self, draw):
        self.pick = lambda *options: draw(st.sampled_from(options))
        low = self.pick(0, 1, -1)
        self.phases = self.pick(
            {k: (low, low + 1)}, {}, {k: (low, low + m)}, {k: (0, 1), j: (1, 2)}
        )
        self.place = k - self.phases[k][0] + 1 if self.phases else sympy.S.One  # 1, 2 or 3

    def phase(self):
        return self.pick(*self.phases) if self.phases else sympy.S.One

    def level(self):
        return self.pick(n, n, twin)

    def slope(self):
        return self.pick(self.phase(), 2 * self.phase() - 1, g, -self.phase(), g * self.phase())

    def threshold(self):
        plain = c, t, 2, Rational(5, 2), sympy.pi, sqrt(2), t / mu, c + self.phase()
        return self.pick(*plain, N[self.place], N[2] * P[self.place, 1])

    def comparison(self):
        relation, level = self.pick(*RELATIONS), self.level()
        return self.pick(
            lambda: relation(level, self.threshold()),
            lambda: relation(self.slope() * level, self.pick(0, 2, -1, t)),
            lambda: self.pick(Eq, Ne)(level, self.pick(0, 1, c, 3 + self.phase())),
            lambda: self.pick(Eq, Ne, *RELATIONS)(self.phase(), self.pick(0, 1)),
            lambda: relation(level**2, t * level + 3),
            lambda: relation(Abs(level - t), Min(level, c)),
            lambda: relation(1 / (n + 1), 1 / self.pick(t, c + 1)),
            lambda: relation(self.pick(floor, ceiling)((n + self.phase()) / 2), self.pick(2, t)),
            lambda: relation(self.pick(sqrt(n), log(n + 1)), self.pick(2, t / 2, self.phase())),
            lambda: w[self.place] > 1,
        )()

    def condition(self):
        join = self.pick(None, None, sympy.And, sympy.Or, sympy.Xor)
        return self.comparison() if join is None else join(self.comparison(), ~self.comparison())

    def possible_condition(self):
        """A condition that SymPy has found false would get a warning."""
        condition = self.condition()
        return n < 0 if condition == sympy.false else condition

    def factor(self):
        """Between 0 and 4, and the same at all high levels."""
        level = self.level()
        return self.pick(
            lambda: Min(level, c),
            lambda: Min(level * mu, self.pick(c, c * mu / 2, sympy.pi)),
            lambda: Piecewise((self.pick(0, 2, mu), self.condition()), (Rational(1, 2), True)),
            lambda: Min(Max(self.slope() * level + t, 0), 3),
            lambda: Min(Abs(level - self.threshold()), 4),
            lambda: self.pick(floor, ceiling)(Min(n, 7) / 2),
            lambda: Mod(Min(n, c) + self.phase(), 3),
            lambda: exp(-Min(level, 2)) + log(1 + self.phase() ** 2),
            lambda: sympy.binomial(3, self.place),
            lambda: w[self.place],
            lambda: w[Min(n + 1, 3)],
            lambda: sqrt(self.place) * 2 ** (g / 2),
            lambda: Rational(1, 3),
        )()

    def varying(self, step):
        """A rate that goes on depending on the level. Upwards it is at most 4."""
        if step > 0:
            return self.pick(4 / (n + 1), (n + 4) / (n + self.place), 4 * n / (n**2 + t))
        return self.pick(n * mu, Max(n - c, 0) * self.place, n**2 / (n + t), 1 / (n + 1), n**2 / 9)

    def by_class(self):
        """A threshold that depends on the index `kind`, which is 1, 2 or 3."""
        return self.pick(
            N[kind], 3 * kind, c + kind * self.phase(), N[kind] / mu, 4 * P[self.place, kind], t
        )

    def of_a_class(self):
        """A condition on the state and the index `kind`."""
        relation, level = self.pick(*RELATIONS, Eq, Ne), self.level()
        if relation in (Eq, Ne):
            return relation(level, self.pick(N[kind], kind + c))
        return self.pick(
            lambda: relation(level, self.by_class()),
            lambda: relation(kind * level, self.pick(7, t)),
            lambda: relation(w[kind] * level, 2),
            lambda: relation(level, self.by_class()) & (kind > self.phase()),
        )()

    def weight(self):
        """Of a flow whose rules all run over the index `kind`."""
        level = self.level()
        return self.pick(
            lambda: Piecewise((1, self.of_a_class()), (0, True)),
            lambda: Piecewise((level * kind, self.of_a_class()), (w[kind], True)),
            lambda: Max(level - self.by_class(), 0),
            lambda: Min(level, self.by_class()) * P[self.place, kind],
            lambda: Abs(level * w[kind] - 5),
            lambda: (level + kind) ** 2,
        )()

    def reward(self):
        level = self.level()
        return self.pick(
            lambda: Probability(self.possible_condition()),
            lambda: Mean(Max(self.slope() * level, self.pick(0, t))),
            lambda: Mean(Piecewise((level**2, self.condition()), (self.factor(), True))),
            lambda: Mean(Abs(level - self.threshold()) * self.factor()),
            lambda: Mean((level + self.place) ** 3) / Flow("in"),
            lambda: Flow("out", "other", weight=self.pick(1, level, Min(level, c), self.place)),
            lambda: Flow("out", weight=Piecewise((level, self.condition()), (1, True))),
        )()

    def change(self):
        """New values for some phases, and the indices that the rule runs over."""
        if not self.phases:
            return {}, {}
        first, last = self.phases[k]
        return self.pick(
            ({}, {}),
            ({k: k + 1}, {}),
            ({k: first + last - k}, {}),
            ({k: drawn}, {drawn: (first, last)}),
            ({k: Piecewise((first, self.comparison()), (last, True))}, {}),
            ({k: Min(first + n, last)}, {}),
        )


@st.composite
def declarations(draw, kinds=KINDS):
    try:
        return _drawn(draw, kinds)
    except RecursionError as error:  # SymPy's Piecewise loops on a few conditions of its own accord
        if any(
            "qbdlab" in frame.f_globals["__name__"] for frame, _ in walk_tb(error.__traceback__)
        ):
            raise
        reject()


def _drawn(draw, kinds):
    grammar, sort = _Grammar(draw), draw(st.sampled_from(kinds))
    pick, phases = grammar.pick, grammar.phases
    where = sympy.true
    if phases and pick(False, False, True):
        where = Ne(k, phases[k][1]) | (n >= pick(1, c))
    room = pick(c + 2, t + 1, 6 + grammar.phase())
    if sort == "finite by where":
        where &= n <= room

    def rule(name, rate, step, when=sympy.true, change=None):
        to, over = change or grammar.change()
        to = {**to, n: n + step}
        inside = [(to.get(v, v) >= a) & (to.get(v, v) <= b) for v, (a, b) in phases.items()]
        when = sympy.And(when, n + step >= 0, where.xreplace(to), *inside)
        if sort == "finite by guard" and step > 0:
            when &= n < room
        if sort.startswith("finite"):
            rate *= pick(1, 1, exp(-n / 3), sqrt(n + 1), 1 + Mod(n, 2))
        if when == sympy.false:
            rate, when = 0, n < 0
        when = ALWAYS if when == sympy.true else when
        return Transition(
            name, rate / 200 if sort == "discrete" else rate, to, when=when, over=over
        )

    stay = ({}, {})
    rules = [rule("in", pick(1, 4, mu), 1, change=stay), rule("out", 1 + grammar.factor(), -1)]
    rules.append(rule("out", 48, -1, n >= pick(1, 12), stay))
    for variable, (first, last) in phases.items() if pick(True, True, False) else ():
        turn = {variable: Piecewise((variable + 1, variable < last), (first, True))}
        rules.append(rule("turn", pick(1, mu), 0, change=(turn, {})))
    for step in (1, 0, -1)[pick(0, 1, 2) :]:
        varies = sort == "level-dependent" and step != 0
        rate = grammar.varying(step) if varies else grammar.factor()
        rules.append(rule("other", rate, step, grammar.condition()))
    for step in pick((1,), (-1,), (0, -1)):
        rate = pick(w[kind], P[grammar.place, kind], Min(n, grammar.by_class()) ** 2)
        to, over = grammar.change()
        when, over = pick(sympy.true, grammar.of_a_class()), over | {kind: (1, pick(3, m))}
        rules.append(rule("classes", Min(rate, 3) / 9, step, when, (to, over)))
    measures = {f"measure {index}": grammar.reward() for index in range(2)}
    measures["by class"] = Flow("classes", weight=grammar.weight())
    declaration = Declaration(
        "generated",
        level=n,
        phases=phases,
        where=ALWAYS if where == sympy.true else where,
        transitions=[each for each in rules if each.when != sympy.false],
        measures=measures,
        time="discrete" if sort == "discrete" else "continuous",
    )
    values = {
        "c": pick(1, 2, 4),
        "m": pick(1, 2),
        "t": pick(Fraction(1, 2), Fraction(3), Fraction(37, 10)),
        "g": pick(Fraction(1), Fraction(0), Fraction(-1, 2)),
        "mu": pick(Fraction(3, 2), Fraction(1), Fraction(7, 10)),
        "w": (Fraction(1, 2), Fraction(3), Fraction(0)),
        "N": pick((3, 9, 5), (0, 1, 14)),
        "P": ((1, 0, 2), (Fraction(1, 3), 1, 0), (0, Fraction(5, 2), 1)),
    }
    used = declaration.symbols.keys()
    return Generated(sort, declaration, {name: values[name] for name in values if name in used})


def plain_measures(generated):
    """Each measure of the chain truncated at TOP, or None if it has several closed classes."""
    reader = generated.reader
    states = list(reader.states(0))
    numbers, jumps = {state: index for index, state in enumerate(states)}, []
    for state in states:
        jumps.append(reader.jumps(state))
        for jump in jumps[-1]:
            if jump.target not in numbers and jump.target[0] <= TOP:
                numbers[jump.target] = len(states)
                states.append(jump.target)
    rates = np.zeros((len(states),) * 2)
    for row, found in enumerate(jumps):
        for jump in found:
            rates[row, numbers.get(jump.target, row)] += float(jump.rate)
    pi = stationary(rates)
    if pi is None:
        return None
    found = {}
    for name, formula in generated.declaration.measures.items():
        means = {
            reward: sympy.Float(
                sum(p * float(reader.earned(reward, states[k], jumps[k])) for k, p in pi.items())
            )
            for reward in formula.atoms(Reward)
        }
        found[name] = value_at(formula.xreplace(means), generated.values)
    return found


def stationary(rates):
    """By GTH elimination on the one closed class, as {state: probability}."""
    _, labels = csgraph.connected_components(rates > 0, connection="strong")
    sources, targets = np.nonzero(rates)
    closed = set(labels) - set(labels[sources][labels[sources] != labels[targets]])
    if len(closed) > 1:
        return None
    kept = np.flatnonzero(labels == closed.pop())
    rates = rates[np.ix_(kept, kept)]
    for last in range(len(kept) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    pi = np.ones(len(kept))
    for state in range(1, len(kept)):
        pi[state] = pi[:state] @ rates[:state, state]
    return dict(zip(kept.tolist(), pi / pi.sum(), strict=True))
