"""A stationary law's formula, tried on one model with a number for every parameter."""

from contextlib import suppress
from functools import cached_property
from itertools import islice

import sympy
from flint import arb

from qbdlab.checks.claims import Finding, Verdict
from qbdlab.checks.proving.domain import Domain, Point, given_values
from qbdlab.checks.proving.drift import without_slack
from qbdlab.checks.proving.dynamics import Place
from qbdlab.checks.proving.rewards import padded
from qbdlab.checks.trying.enclosing import (
    Encloser,
    NotReal,
    Undefined,
    bits_for,
    differ,
    shown_apart,
    to_digits,
)
from qbdlab.checks.trying.floats import Blurred
from qbdlab.numeric import Solution, solve
from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.symbolic import QbdlabError
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.compiling.layout import state_text
from qbdlab.symbolic.deriving.time_limit import within
from qbdlab.symbolic.kernel.solver import Unsettled
from qbdlab.symbolic.model import binding_of

_DIGITS = 400  # for a balance equation, which needs no solving
_SOLVED_DIGITS = 25
_BLAMING_SECONDS = 2
_LEVELS_PAST_THE_BOUNDARY, _MOST_STATES = 3, 200  # that are held against the engine


class LawTrial:
    """`point` gives the free parameters of `states`, and one state."""

    def __init__(self, states: Domain, point: Point, formula: Expr) -> None:
        self._given = states.member(point)
        self._dynamics = Domain(without_slack(self._given), {}).dynamics
        self._state = tuple(sympy.Integer(point[name]) for name in self._dynamics.variables)
        self._blurred = Blurred(formula)
        self._levels: dict[int, dict[Place, arb]] = {}
        with FLINT.working(bits_for(_DIGITS)):
            self._reader = Encloser(self._blurred.balls(), _DIGITS)

    def _weight(self, state: Place) -> Expr:
        return self._reader.value(self._blurred.formula, self._dynamics.at(state))

    @property
    def is_zero(self) -> bool:
        with suppress(QbdlabError), FLINT.working(bits_for(_DIGITS)):
            return bool(self._weight(self._state) == 0)
        return False

    def _named(self, state: Place) -> dict[str, int]:
        return dict(zip(self._dynamics.variables, map(int, state), strict=True))

    def _refuted(self, state: Place, fault: str) -> Finding:
        named = self._named(state)
        summary = f"in state {state_text(named)} {fault}."
        return Finding(Verdict.REFUTED, summary, counterexample=given_values(self._given) | named)

    def fault_nearby(self, undefined_counts: bool, blaming: bool = False) -> Finding | None:
        """What is wrong in the point's state. A division by 0 may only hide a limit."""
        with FLINT.working(bits_for(_DIGITS)):
            try:
                weight = self._reader.ball(self._weight(self._state))
            except Undefined as error:
                if undefined_counts or isinstance(error, NotReal):
                    return self._refuted(self._state, f"the formula {error}")
                raise
            if weight < 0:
                return self._refuted(
                    self._state, f"the formula is {shown_apart(weight, arb(0))[0]}"
                )
            if not differ(*self._flows(self._state)):
                return None
            state = self._culprit() if blaming else self._state
            inflow, outflow = shown_apart(*self._flows(state))
            return self._refuted(
                state, f"the formula gives a flow of {inflow} in and {outflow} out"
            )

    def _flows(self, state: Place) -> tuple[arb, arb]:
        inflow, outflow = self._dynamics.flows(self._reader, state, self._weight)
        return self._reader.ball(inflow), self._reader.ball(outflow)

    def _culprit(self) -> Place:
        """One wrong value upsets its neighbours' equations too. The solved law tells them apart."""
        near = (self._state, *self._dynamics.neighbours(self._reader, self._state))
        wrong = (k for k in near if differ(*self._flows(k)) and differ(*self._ratios(k)))
        with suppress(QbdlabError):
            return within(_BLAMING_SECONDS, "the search", lambda: next(wrong, self._state))
        return self._state

    def fault_against_the_engine(self) -> Finding | None:
        """The first state in which the formula is out of proportion to the solved law."""
        with FLINT.working(bits_for(_DIGITS)):
            unit = self._unit
            if (weight := self._ball(unit)) <= 0:
                shown, chance = shown_apart(weight, self._chance(unit))
                return self._refuted(unit, f"the formula is {shown}, and the probability {chance}")
            for state in self._low_states:
                if differ(*self._ratios(state)):
                    claimed, true = shown_apart(*self._ratios(state))
                    times = f"{claimed} times that in {state_text(self._named(unit))}"
                    return self._refuted(state, f"the formula is {times}, and the law {true} times")
        return None

    def _ball(self, state: Place) -> arb:
        ball = self._reader.ball(self._weight(state))
        if not ball.is_finite():
            raise Unsettled("the formula cannot be evaluated.")
        return ball

    def _ratios(self, state: Place) -> tuple[arb, arb]:
        """A state against the unit, by the formula and by the solved law."""
        unit = self._unit
        return self._ball(state) / self._ball(unit), self._chance(state) / self._chance(unit)

    @cached_property
    def _solution(self) -> Solution:
        return solve(self._given, _SOLVED_DIGITS)

    def _level(self, level: int) -> dict[Place, arb]:
        if level not in self._levels:
            length, found = len(self._dynamics.phases), {}
            phases = self._given.phases(level)
            for phase, chance in zip(phases, self._solution.level(level), strict=True):
                ball = FLINT.from_raw(decimal.raw_of(chance))
                found[sympy.Integer(level), *padded(phase, length)] = to_digits(
                    ball, _SOLVED_DIGITS
                )
            self._levels[level] = found
        return self._levels[level]

    def _chance(self, state: Place) -> arb:
        return self._level(int(state[0]))[state]

    @cached_property
    def _low_states(self) -> list[Place]:
        layout = binding_of(self._given).layout
        levels = filter(layout.has_level, range(layout.repeating_level + _LEVELS_PAST_THE_BOUNDARY))
        return list(
            islice((state for level in levels for state in self._level(level)), _MOST_STATES)
        )

    @cached_property
    def _unit(self) -> Place:
        """The likeliest of the low states."""
        unit = max(self._low_states, key=lambda state: self._chance(state).mid())
        if not self._chance(unit) > 0:
            raise Unsettled("the chain leaves its low states for good.")
        return unit
