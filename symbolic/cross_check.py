"""Holding a compiled chain against the plain reader, around and far above the repeating level."""

import math
import random
from collections import defaultdict
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
import sympy

from qbdlab.symbolic.aliases import Expr, State
from qbdlab.symbolic.binding import Binding
from qbdlab.symbolic.chain import Chain
from qbdlab.symbolic.compiling.layout import Layout, state_text
from qbdlab.symbolic.compiling.terms import Term
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.plain_reader import Firing, PlainReader
from qbdlab.symbolic.declaring.rewards import TransitionReward
from qbdlab.symbolic.errors import AccuracyError
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

_PHASES_SAMPLED = 3  # at each level; a check then takes about as long as a small certified solve
_ABOVE = (1, 2, 7, 1000, 10**6 + 3, 10**12 + 1)  # of both parities, near and far
_passed: WeakKeyDictionary[Layout, frozenset[int]] = WeakKeyDictionary()  # with which rewards


def cross_check(subject: Chain | Binding) -> None:
    """Refuse a chain whose states, rates or rewards are not those of its declaration.

    Rates may be symbols. Blocks that were given as such have no second reading, and pass.
    """
    compiled, layout = subject.compiled, subject.layout
    if not isinstance(compiled.source, Declaration):
        return
    known = subject.values.keys() | compiled.rate_parameters
    rewards = frozenset(
        index
        for index, needs in enumerate(compiled.reward_parameters)
        if needs <= known and compiled.thresholds[index] <= subject.shape.keys()
    )
    if _passed.get(layout) != rewards:
        _Comparison(subject, compiled.source, rewards).run()
    if all(moves.tail is None for moves in layout.moves):  # else other values may differ
        _passed[layout] = rewards


class _Comparison:
    def __init__(
        self, subject: Chain | Binding, declaration: Declaration, rewards: frozenset[int]
    ) -> None:
        self.compiled, self.layout, self.values = subject.compiled, subject.layout, subject.values
        self.tails, self.rewards = subject.tail_rates, sorted(rewards)
        self.reader = PlainReader(declaration, subject.values)
        self.top = self.layout.repeating_level
        self.chance = random.Random(0)

    def run(self) -> None:
        levels = {0, 1, self.top // 2, self.top - 1, self.top}
        if not self.layout.is_finite:
            levels |= {self.top + more for more in _ABOVE}
        for level in sorted(filter(self.layout.has_level, levels)):
            self._compare_states(level)
            numbers = self._numbers(level)
            for number in self.chance.sample(numbers, min(len(numbers), _PHASES_SAMPLED)):
                state = self._state(number, level)
                jumps = self.reader.jumps(state)
                self._compare_jumps(state, number, jumps)
                self._compare_rewards(state, number, jumps)

    def _numbers(self, level: int) -> range:
        like = min(level, self.top)
        return range(*self.layout.starts[like : like + 2])

    def _state(self, number: int, level: int) -> State:
        return (level, *list(self.layout.state(number).values())[1:])

    def _require(self, holds: bool, what: str, state: State) -> None:
        if not holds:
            place = state_text(dict(zip(self.compiled.variables, state, strict=True)))
            raise AccuracyError(
                f"qbdlab's two readings of the declaration differ on {what} at {place}, so no "
                "result is vouched for. Writing that rule more plainly may help."
            )

    def _compare_states(self, level: int) -> None:
        numbers = self._numbers(level)
        for _ in range(_PHASES_SAMPLED):
            phase = {name: self.chance.choice(span) for name, span in self.reader.ranges.items()}
            alike = np.ones(len(numbers), dtype=bool)
            for name, value in phase.items():
                alike &= self.layout.columns[name][numbers.start : numbers.stop] == value
            state = (level, *phase.values())
            self._require(self.reader.is_state(state) == alike.any(), "the states", state)

    def _values_of(self, term: Term, number: int) -> Iterator[tuple[int, Expr]]:
        """A term's rows at a state, each with its value as the engine puts it together."""
        rows = np.flatnonzero(term.states == number)
        part = term.only(rows)
        factors = [each.expr for each in (term.factors.constant, *term.factors.varying)]
        for index, row in enumerate(rows.tolist()):
            point = {**self.values, **{k: int(v[index]) for k, v in part.columns.items()}}
            count = exact.expression(part.counts[index], "a count")
            yield row, count * sympy.Mul(*(substitute(each, point) for each in factors))

    def _compare_jumps(self, state: State, number: int, jumps: list[Firing]) -> None:
        difference: dict[tuple[str, State], Expr] = defaultdict(lambda: sympy.S.Zero)
        for jump in jumps:
            difference[jump.name, jump.target] += jump.rate
        first = 0
        for moves in self.layout.moves:
            for row, rate in self._values_of(moves.rate, number):
                if state[0] > self.top and first + row in self.tails:
                    rate = substitute(self.tails[first + row], {self.compiled.level.name: state[0]})
                level = state[0] + int(self.layout.steps[first + row])
                difference[moves.name, self._state(moves.targets[row], level)] -= rate
            first += len(moves.targets)
        for (name, _), left in difference.items():
            self._require(_may_vanish(left), f"transition {name!r}", state)

    def _compare_rewards(self, state: State, number: int, jumps: list[Firing]) -> None:
        above = max(state[0] - self.top, 0)
        for index in self.rewards:
            reward = self.compiled.rewards[index]
            if above and self.tails and isinstance(reward, TransitionReward):
                continue  # its rate was compared, and is no sum of differences
            left = self.reader.earned(reward, state, jumps)
            for _, degree, term in (k for k in self.layout.earnings if k.reward == index):
                carrier = self.layout.moves[term].rate if isinstance(term, int) else term
                if weight := math.comb(above, degree):
                    left -= weight * sum(value for _, value in self._values_of(carrier, number))
            self._require(_may_vanish(left), str(reward), state)


def _may_vanish(difference: Expr) -> bool:
    """False only for a difference that is certainly not 0. Symbols are tried at positive values."""
    if difference.is_Rational:
        return bool(difference == 0)
    names = sympy.ordered(difference.atoms(sympy.Indexed) or difference.free_symbols)
    trial = {each: sympy.Rational(k + 2, 2 * k + 7) for k, each in enumerate(names)}
    if trial:
        return _may_vanish(difference.xreplace(trial))
    try:
        return not difference.evalf(5, strict=True).is_nonzero
    except sympy.core.evalf.PrecisionExhausted:
        return True
