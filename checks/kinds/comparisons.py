"""Judging an equation: by algebra on its whole domain, or else at seeded points."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import sympy

from qbdlab.checks.kinds.equations import Equation
from qbdlab.checks.proving.attempts import Attempt, Gap
from qbdlab.checks.proving.domain import Domain, Point
from qbdlab.checks.proving.equalities import by_formulas, state_by_state
from qbdlab.checks.proving.rewards import is_linear
from qbdlab.checks.proving.sides import shape
from qbdlab.checks.trying import floats
from qbdlab.checks.trying.enclosing import NotReal, Undefined, digits_to_see
from qbdlab.checks.trying.identity_trials import DIGITS, Agreement, Compared, compared
from qbdlab.checks.trying.sampling import Sampler
from qbdlab.symbolic import QbdlabError
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.deriving.time_limit import TimeLimitError, within
from qbdlab.symbolic.kernel.reading import is_undefined
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

_PROOF_SECONDS, _SEARCH_SECONDS, _TRIAL_SECONDS = 20, 30, 8
_FIRST_DRAWS = 3  # tried before any derivation, since most false claims fail at once


class Trial(NamedTuple):
    """The sides at one point. `fault` says what is wrong with a side that has no value there."""

    example: Mapping[str, exact.Value]
    compared: Compared
    fault: str = ""

    @property
    def refutes(self) -> bool:
        return self.compared.agreement is Agreement.DIFFER

    @property
    def is_unclear(self) -> bool:
        return self.compared.agreement is Agreement.UNCLEAR

    @property
    def doubt(self) -> str:
        if self.compared.with_floats:
            return "the rounding of a float may explain the difference. Write it as a fraction."
        return self.fault or "a side cancels too much to compare."


class Comparison:
    """After `run`: the `trials` made, and the `scope` of a proof or the `obstacle` to one."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.trials: list[Trial] = []
        self.scope, self.obstacle = "", ""
        self._gaps: list[Gap] = []
        self._refusal = ""  # of the last point that could not be judged

    def run(self, deriving: bool) -> None:
        """Without `deriving`, no proof is sought for a claim about measures."""
        equation = self.equation
        whole = equation.pattern.sizes == sympy.true
        if whole and not (equation.is_stationary or equation.presumes_stability):
            self._attempt(by_formulas, equation.valid, _PROOF_SECONDS)
            if self.scope:
                return
        if equation.is_one_point:
            self.trials.append(self._trial(equation.valid, {}))
        else:
            self._search(self._sampler.points(draws=_FIRST_DRAWS))
        if self.refutation is None and (deriving or not equation.is_stationary):
            self.prove(_PROOF_SECONDS)
            for gap in () if self.scope else self._gaps:
                self._search(islice(self._sampler.points(gap.wishes), 2), gap.residual)
        if not equation.is_one_point and not (whole and self.scope):
            pair = equation.pattern
            self._search(self._sampler.all_round(sympy.Tuple(*pair.both, pair.sizes)))

    @property
    def refutation(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.refutes), None)

    @property
    def doubt(self) -> str:
        """Why trials that do not refute the claim do not confirm it either."""
        for trial in self.trials:
            if trial.is_unclear:
                return trial.doubt
        if not self.trials:
            return f"no case could be judged: {self._refusal or self._sampler.refusal}"
        if not self.equation.is_one_point and self._sampler.out_of_reach:
            return f"a case that may refute it is out of reach: {self._sampler.out_of_reach}"
        return ""

    def prove(self, seconds: float) -> None:
        equation = self.equation
        if equation.is_stationary and is_linear(equation.pattern.both):
            self._attempt(state_by_state, equation.domain, seconds / 4, most_gaps=1)
            self._gaps = []  # the amounts may differ in a state, and their means still agree
        if self.scope:
            return
        if equation.is_stationary and not binding_of(equation.model).has_sizes:
            self.obstacle = "measures are derived only where the sizes are given."
        else:
            self._attempt(by_formulas, equation.domain, seconds)

    def _attempt(
        self,
        way: Callable[[Domain, Sequence[Expr]], Attempt],
        domain: Domain,
        seconds: float,
        most_gaps: int | None = None,
    ) -> None:
        pair = self.equation.general
        if pair is None or shape(pair.left) != shape(pair.right):
            self.obstacle = self.equation.obstacle
            return
        domain, self._gaps = domain.where(substitute(pair.sizes, domain.symbols)), []

        def work() -> None:
            for both, remark in floats.readings(pair.both):
                attempt = way(domain, both)
                self._gaps += islice(attempt, most_gaps)
                self.obstacle = attempt.obstacle
                if attempt.proved:
                    self.scope = domain.text(attempt.excepted) + remark
                    return

        try:
            within(seconds, "the proof", work)
        except QbdlabError as error:
            self.obstacle = str(error)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.equation.domain)

    def _trial(self, domain: Domain, point: Point, digits: int = DIGITS) -> Trial:
        member, example = domain.member(point), domain.example(point) | self.equation.fixed
        left, right, _ = self.equation.pair(member) if point else self.equation.pattern
        try:
            return Trial(example, compared(member, left, right, domain.scope_at(point), digits))
        except Undefined as error:
            # A division by 0 may only hide a limit, as in (1 - a**n) / (1 - a).
            agreement = Agreement.DIFFER if isinstance(error, NotReal) else Agreement.UNCLEAR
            return Trial(example, Compared(agreement), f"a side {error}.")

    def _tried(self, point: Point, residual: Expr | None) -> Trial | None:
        """`residual` is what algebra left over near the point."""
        domain = self.equation.domain
        try:
            digits = digits_to_see(residual, domain.scope_at(point))
            trial = within(_TRIAL_SECONDS, "a case", lambda: self._trial(domain, point, digits))
        except QbdlabError as error:
            self._refusal = str(error)
            self._sampler.pass_over(point, error)
            return None
        if trial.fault and residual is not None and is_undefined(residual):
            return trial._replace(compared=Compared(Agreement.DIFFER))  # undefined for all rates
        if trial.is_unclear:
            self._refusal = trial.doubt
            return None
        return trial

    def _search(self, points: Iterable[Point], residual: Expr | None = None) -> None:
        """Try the points until one refutes, and shrink that."""

        def fails(point: Point) -> bool:
            trial = self._tried(point, residual)
            if trial is None or not trial.refutes or trial.fault != self.trials[-1].fault:
                return False
            self.trials[-1] = trial
            return True

        def work() -> None:
            for point in points:
                if (trial := self._tried(point, residual)) is not None:
                    self.trials.append(trial)
                    if trial.refutes:
                        self._sampler.shrunk(point, fails)
                        return

        if self.refutation is None:
            with suppress(TimeLimitError):
                within(_SEARCH_SECONDS, "the search for a counterexample", work)
