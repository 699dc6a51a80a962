"""That a formula is non-negative in every state, and positive in some."""

from collections.abc import Iterator
from contextlib import suppress

import sympy

from qbdlab.checks.proving.attempts import Attempt, Gap
from qbdlab.checks.proving.domain import Domain
from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.kernel.cases import Case
from qbdlab.symbolic.kernel.solver import Unsettled, relation


class SignAttempt:
    """Iterate to make the attempt and see the gaps. `domain` has no state among its indices."""

    def __init__(self, domain: Domain, law: Expr) -> None:
        self._domain, self._law, self._dynamics = domain, law, domain.dynamics
        self._positive: list[list[Condition]] = []
        self.proved = False
        self.doubtful: dict[Expr, None] = {}  # the constant factors whose signs were not proved

    def __iter__(self) -> Iterator[Gap]:
        states, state = self._domain.with_states(), self._dynamics.state
        attempt = Attempt(states, self._goal)
        yield from attempt
        if attempt.proved and self._positive:
            exists = [fact for fact in states.facts if fact.has(*state)]
            cells = [[*exists, *conditions] for conditions in self._positive]
            with suppress(Unsettled):
                zero_everywhere = states.solver.example_missing(self._domain.facts, cells, state)
                self.proved = zero_everywhere is None

    def _goal(self, case: Case) -> Gap | None:
        state = self._dynamics.state
        value = case.value(self._law, self._dynamics.at(state))
        defined = [relation(divisor, "!=") for divisor in case.divisors]
        if value != 0 and case.has_sign(value, ">", *defined):
            self._positive.append(case.conditions)
            return None
        for factor in sympy.Mul.make_args(sympy.factor_terms(value)):
            base = factor.base if factor.is_Pow else factor
            if base.free_symbols and not base.has(*state) and not case.has_sign(base, ">"):
                self.doubtful[base] = None
        if case.has_sign(value, ">=", *defined) or case.vanishes(value):
            return None
        return Gap([*case.conditions, relation(value, "<")])
