"""Markovian arrivals and phase-type servers, as checked parts that write their own transitions."""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction

import sympy

from qbdlab.symbolic.aliases import Condition, Expr, Symbol
from qbdlab.symbolic.declaring.conditions import ALWAYS, Guard
from qbdlab.symbolic.declaring.symbols import plain
from qbdlab.symbolic.declaring.transition import Transition
from qbdlab.symbolic.errors import DeclarationError, ParameterError, quoted
from qbdlab.symbolic.reading import exact, phase_type, rounding


def _entries(matrix: phase_type.Square) -> Iterator[tuple[int, int, Expr]]:
    """The row, the column and the value of each entry that is not 0, counted from 0."""
    for j, row in enumerate(matrix):
        yield from ((j, k, exact.expression(x, "a rate")) for k, x in enumerate(row) if x != 0)


def _require_symbol(given: object, owner: str) -> None:
    if not isinstance(given, sympy.Symbol):
        raise DeclarationError(f"{owner} takes a SymPy symbol first, not {quoted(given)}.")


def _alongside(
    rule: Transition, rate: Expr, to: Mapping[Symbol, Expr], when: Condition
) -> Transition:
    """A rule with its rate multiplied, with more changes, and with a further condition."""
    given = rule._given
    rate, guard = rounding.protected(given.rate) * rate, given.when & when
    return Transition(rule.name, rate, {**given.to, **to}, when=guard, over=given.over)


class MarkovianArrivals:
    """A Markovian arrival process, whose phase 1, 2, ... is the state variable `phase`.

    `D1` has the rates that bring an arrival, and `D0` the others. Add `phases` to the declaration's
    phases, and `changes` and `arrivals(...)` to its transitions.
    """

    def __init__(self, phase: Symbol, D0: object, D1: object) -> None:
        _require_symbol(phase, "MarkovianArrivals")
        self._phase, self._D0, self._D1 = (
            phase,
            phase_type.square(D0, "D0"),
            phase_type.square(D1, "D1"),
        )
        self._check()
        self.phases = {phase: (1, len(self._D0))}
        self.changes = [
            Transition("arrival phase", rate, {phase: k + 1}, when=sympy.Eq(phase, j + 1))
            for j, k, rate in _entries(self._D0)
            if j != k
        ]

    def _check(self) -> None:
        D0, D1, fault = self._D0, self._D1, "D0 and D1 are no Markovian arrival process"
        if len(D0) != len(D1):
            raise ParameterError(f"{fault}: D0 has order {len(D0)}, and D1 order {len(D1)}.")
        phase_type.require_signs(D1, "D1 is no matrix of arrival rates", has_diagonal=False)
        for j, (hidden, arriving) in enumerate(zip(D0, D1, strict=True)):
            lack = phase_type.shortfall(hidden + arriving, hidden[j])
            is_exact = isinstance(lack, Fraction) and isinstance(hidden[j], Fraction)
            if lack != 0 and not (is_exact and 0 < lack <= -phase_type.ROUNDING_NOISE * hidden[j]):
                raise ParameterError(
                    f"{fault}: row {j + 1} of D0 + D1 sums to {exact.written(-lack)[:60]}, not 0."
                )
        phase_type.require_signs(D0, "D0 is no matrix of rates")
        if phase := phase_type.never_ending(D0, tuple(sum(row) for row in D1)):
            raise ParameterError(f"{fault}: from phase {phase} no arrival ever comes.")

    def arrivals(
        self,
        name: str,
        to: Mapping[Symbol, Expr | int],
        *,
        when: Guard = ALWAYS,
        factor: Expr | float = 1,
    ) -> list[Transition]:
        """At each arrival, change the variables in `to`. `factor` multiplies the rates of D1.

        An arrival that is lost still changes the phase: give it a rule of its own, with `to={}`.
        """
        rule, phase = Transition(name, factor, to, when=when), self._phase
        return [
            _alongside(rule, rate, {phase: k + 1}, sympy.Eq(phase, j + 1))
            for j, k, rate in _entries(self._D1)
        ]


class PhaseType:
    """The time to leave the phases of `T`, from a first phase that is drawn by `alpha`.

    >>> PhaseType([1, 0], [[-4, 4], [0, -4]]).mean
    1/2
    """

    def __init__(self, alpha: object, T: object) -> None:
        self.alpha = phase_type.probabilities(phase_type.vector(alpha, "alpha"), "alpha")
        self.T = phase_type.square(T, "T")
        if len(self.alpha) != len(self.T):
            raise ParameterError(
                f"alpha has {len(self.alpha)} entries, but T has order {len(self.T)}."
            )
        self.exits = phase_type.exit_rates(self.T, "the time")

    @property
    def mean(self) -> Expr:
        times = sympy.Matrix(self.T).LUsolve(-sympy.ones(len(self.T), 1))
        return sympy.factor(times.dot(sympy.Matrix(self.alpha)))


class Servers:
    """Up to `most` alike servers with phase-type times, of which `busy` are at work.

    They are counted by phase, in the state variables `count`_1, `count`_2, ... Add `phases` and
    `where` to the declaration's, and `changes` and `completions(...)` to its transitions. Then
    pass all the transitions through `starting`. One server also makes a repair or production time.
    """

    def __init__(
        self, count: Symbol, law: PhaseType, *, busy: Expr | int, most: Expr | int
    ) -> None:
        _require_symbol(count, "Servers")
        if not isinstance(law, PhaseType):
            raise DeclarationError(f"Servers takes a PhaseType, not {quoted(law)}.")
        self._law, self._busy = law, exact.expression(busy, "busy")
        self.counts = [sympy.Symbol(f"{count}_{k + 1}") for k in range(len(law.T))]
        self.phases = dict.fromkeys(self.counts, (0, most))
        self.where = sympy.Eq(sum(self.counts), self._busy)
        x = self.counts
        self.changes = [
            Transition(
                f"{count} phase", x[j] * rate, {x[j]: x[j] - 1, x[k]: x[k] + 1}, when=x[j] > 0
            )
            for j, k, rate in _entries(law.T)
            if j != k
        ]

    def completions(
        self,
        name: str,
        to: Mapping[Symbol, Expr | int],
        *,
        when: Guard = ALWAYS,
        factor: Expr | float = 1,
    ) -> list[Transition]:
        """When a server finishes, change the variables in `to`. `factor` is the chance of this."""
        rule, x = Transition(name, factor, to, when=when), self.counts
        return [
            _alongside(rule, x[k] * rate, {x[k]: x[k] - 1}, x[k] > 0)
            for _, k, rate in _entries((self._law.exits,))
        ]

    def starting(self, transitions: Iterable[Transition]) -> list[Transition]:
        """The same transitions, each starting a server wherever it makes work for one more."""
        found, lacking = [], plain(self._busy - sum(self.counts))
        for rule in transitions:
            changes = {plain(old): plain(new) for old, new in rule.to.items()}
            after = lacking.xreplace(changes)
            if after == lacking:
                found.append(rule)
                continue
            found.append(_alongside(rule, 1, {}, after < 1))
            for _, k, chance in _entries((self._law.alpha,)):
                count = self.counts[k]
                found.append(
                    _alongside(rule, chance, {count: changes.get(count, count) + 1}, after >= 1)
                )
        return [rule for rule in found if rule.when != sympy.false]
