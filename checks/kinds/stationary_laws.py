"""Claims that a formula is a model's stationary law, up to a factor.

A stable chain has one solution of its balance equations that is non-negative and not 0, up to a
factor, and that solution is summable. So the proof has two parts: the balance, and the sign.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice

import sympy

from qbdlab.checks.claims import Claim, Evidence, Finding, ModelCheck, Verdict, as_assignments
from qbdlab.checks.proving import sides
from qbdlab.checks.proving.attempts import Attempt, Gap, signed, vanishing
from qbdlab.checks.proving.domain import Domain, Point, given_values
from qbdlab.checks.proving.drift import without_slack
from qbdlab.checks.proving.dynamics import Place
from qbdlab.checks.proving.signs import SignAttempt
from qbdlab.checks.trying import floats
from qbdlab.checks.trying.law_trials import LawTrial
from qbdlab.checks.trying.regions import stable_part
from qbdlab.checks.trying.sampling import Sampler
from qbdlab.symbolic import QBD, ParameterError, QbdlabError
from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.deriving.time_limit import TimeLimitError, within
from qbdlab.symbolic.display import notation
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.kernel.cases import Case
from qbdlab.symbolic.kernel.reading import is_undefined
from qbdlab.symbolic.kernel.solver import relation
from qbdlab.symbolic.reading.substitution import substitute

_PROOF_SECONDS, _SEARCH_SECONDS, _SOLVE_SECONDS = 40, 20, 8
_SOLVED_DRAWS, _DRAWS = 3, 16


def stationary_law(
    id: str, model: QBD, formula: Expr | float, *, statement: str = "", place: str = ""
) -> Claim:
    """The claim that `formula`, in the state variables, is the stationary law up to a factor.

    It is judged for all rates, and for all sizes that the model leaves as symbols, where the model
    is stable. A counterexample gives the parameters and then the state.
    """
    found = (
        None
        if isinstance(formula, str) or sides.is_function(formula)
        else sides.as_formula(formula)
    )
    if found is None or found.is_Matrix or found.has(Reward):
        raise ParameterError(
            f"a law is one SymPy expression in the state variables, not {quoted(formula)}. "
            "Use Piecewise where it has several forms."
        )
    sides.require_known(found, [model], model.variables)
    state = ", ".join(model.variables)
    return Claim(
        id,
        statement or f"P({state}) is proportional to {notation.text(found)}",
        _Law(model, found),
        place=place,
        latex=rf"\mathrm{{P}} \propto {notation.latex(found, exactly=True)}",
    )


@dataclass(frozen=True)
class _Law(ModelCheck):
    model: QBD
    formula: Expr

    @property
    def parameters(self) -> frozenset[str]:
        return sides.parameters_of(self.model)

    def subs(self, values: Mapping[str, object]) -> "_Law":
        return replace(self, model=self.model.subs(values))

    def __call__(self) -> Finding:
        return _Inquiry(without_slack(floats.model_as_meant(self.model)), self.formula).finding()


def _balance_of(states: Domain, law: Expr) -> Attempt:
    """The attempt to prove that `law` solves the balance equation of each of the states."""
    dynamics = states.dynamics

    def residuals(case: Case) -> list[Expr]:
        def weight(state: Place) -> Expr:
            return case.value(law, dynamics.at(state))

        return [dynamics.balance(case, dynamics.state, weight)]

    return Attempt(states, vanishing(residuals))


def _not_implied(conditions: Iterable[Condition], domain: Domain) -> list[Condition]:
    return [each for each in conditions if not domain.solver.implies(domain.facts, each)]


class _Refuted(Exception):
    """Ends an inquiry, once it has its refutation."""


class _Inquiry:
    def __init__(self, model: QBD, formula: Expr) -> None:
        resolve = sides.Resolver(model)
        self._formula = resolve(formula)
        if self._formula.has(Reward):
            raise ParameterError(
                "a law is a formula in the parameters and the state, with no measure."
            )
        valid = Domain.of(model, [k.name for k in sides.free_symbols(self._formula)])
        self._domain = stable_part(valid.where(substitute(resolve.sizes, valid.symbols)))
        self._states = self._domain.with_states()
        self._sampler = Sampler(self._states)
        self._tried: list[Point] = []
        self._refutation: Finding | None = None
        self._obstacle = "algebra does not settle a case."

    def finding(self) -> Finding:
        with suppress(_Refuted):
            found = self._unrefuted()
        return self._refutation or found  # a time limit may have cut its shrinking short

    def _unrefuted(self) -> Finding:
        proof = None
        try:
            proof = within(_PROOF_SECONDS, "the proof", self._proof)
        except TimeLimitError as error:
            self._obstacle = str(error)
        solved = self._against_the_engine()
        rows = [["the formula over the solved law is constant at"], *([k] for k in solved)]
        evidence = [Evidence("Against the engine", rows)] if solved else []
        if proof is not None:
            return replace(proof, evidence=[*proof.evidence, *evidence])
        with suppress(TimeLimitError):
            within(_SEARCH_SECONDS, "the search", self._try_all_round)
        if self._sampler.out_of_reach or not (solved and self._tried):
            reason = self._sampler.out_of_reach or self._obstacle
            return Finding(Verdict.UNDECIDED, f"there is no proof and no counterexample: {reason}")
        summary = (
            f"it solves the balance equations in {len(self._tried)} seeded states, and is the "
            f"solved law in {len(solved)} cases. There is no proof: {self._obstacle}"
        )
        return Finding(Verdict.CONFIRMED, summary, evidence=evidence)

    def _proof(self) -> Finding | None:
        for law, remark in floats.readings(self._formula):
            balance = _balance_of(self._states, law)
            for gap in balance:
                self._search(gap)
            self._obstacle = balance.obstacle or self._obstacle
            if balance.proved and (signs := self._signs(law)) is not None:
                excepted = _not_implied(balance.excepted, self._states.where(*signs))
                scope = self._domain.where(*signs).text(excepted)
                rows = [
                    ["step", "how"],
                    ["it solves every balance equation", f"by algebra, in {balance.cases} cases"],
                    ["it is non-negative and not 0", "case by case"],
                    ["it is summable", "as is every such solution for a stable chain"],
                ]
                summary = f"in every state, {scope}{remark}."
                return Finding(Verdict.PROVED, summary, evidence=[Evidence("The proof", rows)])
        return None

    def _signs(self, law: Expr) -> list[Condition] | None:
        """The further conditions under which the law is proved non-negative and not 0."""
        attempt = self._sign_attempt(law, [])
        if attempt.proved:
            return []
        # A constant such as 1 - rho has its sign because the model is stable.
        witness, needed = next(self._sampler.points(draws=_DRAWS)), []
        for factor in attempt.doubtful:
            size = -factor if substitute(factor, witness).doit().is_negative else factor
            for point in islice(self._sampler.points([relation(size, "==")]), 2):
                self._solved(point)
            beyond = list(islice(self._sampler.points([relation(size, "<")]), 2))
            for point in beyond:
                self._solved(point)
            if not beyond:
                needed.append(signed(size, ">"))
        # In a rate such as mu + nu, nu may be negative, but is seldom meant to be.
        reals = (k for k in self._domain.symbols.values() if not (k.is_integer or k.is_positive))
        positive = [relation(symbol, ">") for symbol in reals]
        for given in filter(None, dict.fromkeys([tuple(needed), (*needed, *positive)])):
            if self._sign_attempt(law, given).proved:
                return _not_implied(given, self._domain)
        self._obstacle = "it solves the balance equations, but its sign is not settled."
        return None

    def _sign_attempt(self, law: Expr, given: Iterable[Condition]) -> SignAttempt:
        attempt = SignAttempt(self._domain.where(*given), law)
        for gap in attempt:
            self._search(gap)
        return attempt

    def _search(self, gap: Gap) -> None:
        certain = gap.residual is not None and is_undefined(gap.residual)
        self._refute(islice(self._sampler.points(gap.wishes), 3), certain)

    def _try_all_round(self) -> None:
        for point in self._sampler.all_round(self._formula):
            self._refute([point])
            if self._trial(point).is_zero:  # 0 solves the balance equations too
                self._solved(point)

    def _trial(self, point: Point) -> LawTrial:
        return LawTrial(self._states, point, self._formula)

    def _refute(self, points: Iterable[Point], undefined_counts: bool = False) -> None:
        def fails(point: Point, blaming: bool = False) -> bool:
            with suppress(QbdlabError):
                found = self._trial(point).fault_nearby(undefined_counts, blaming)
                self._tried.append(point)
                self._refutation = found or self._refutation
                return found is not None
            return False

        for point in filter(fails, points):
            fails(self._sampler.shrunk(point, fails), blaming=True)
            raise _Refuted

    def _solved(self, point: Point) -> bool:
        """Whether the formula could be held against the solved law. A difference refutes."""
        try:
            found = within(_SOLVE_SECONDS, "a solve", self._trial(point).fault_against_the_engine)
        except QbdlabError as error:
            self._sampler.pass_over(point, error)
            return False
        if found is not None:
            self._refutation = found
            raise _Refuted
        return True

    def _against_the_engine(self) -> list[str]:
        """Also at the model's own thresholds, where it may fall into several classes."""
        anywhere = islice(self._sampler.points(draws=_DRAWS), _SOLVED_DRAWS)
        points = chain(anywhere, self._sampler.at_thresholds(sympy.true))
        models = (given_values(self._domain.member(k)) for k in points if self._solved(k))
        return list(dict.fromkeys(as_assignments(k) or "the given blocks" for k in models))
