"""Claims that a model is stable if and only if a condition holds."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import sympy

from qbdlab.checks.claims import Claim, Evidence, Finding, ModelCheck, Verdict, as_assignments
from qbdlab.checks.proving import sides
from qbdlab.checks.proving.attempts import Attempt, Gap
from qbdlab.checks.proving.cases import Case
from qbdlab.checks.proving.domain import Domain, Point, condition_text
from qbdlab.checks.proving.drift import Drift, drift_of
from qbdlab.checks.proving.solver import relation
from qbdlab.checks.trying import floats
from qbdlab.checks.trying.enclosing import Encloser, bits_for
from qbdlab.checks.trying.regions import narrowed, working_sizes
from qbdlab.checks.trying.sampling import Sampler
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.symbolic import QBD, ParameterError, QbdlabError
from qbdlab.symbolic.aliases import Condition
from qbdlab.symbolic.compiling.substitution import substitute
from qbdlab.symbolic.cross_check import cross_check
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.deriving.time_limit import TimeLimitError, within
from qbdlab.symbolic.display import notation
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.model import binding_of, chain_of

_PROOF_SECONDS, _SEARCH_SECONDS = 20, 30
_FIRST_DRAWS, _CROSSINGS = 4, 3
_DIGITS = 100
_LONGEST_CORRECTION = 300  # characters
_CRITERION = "It rests on Neuts's drift criterion, for one class of phases that reaches high levels"


def stability(
    id: str, model: QBD, condition: Condition | bool, *, statement: str = "", place: str = ""
) -> Claim:
    """The claim that the model is stable if and only if `condition`, on its parameters, holds."""
    found = sympy.S(condition) if isinstance(condition, bool) else condition
    if not isinstance(found, sympy.logic.boolalg.Boolean) or found.is_Symbol or found.has(Reward):
        raise ParameterError(
            f"a stability condition is an inequality in the parameters, such as lam < mu, not "
            f"{quoted(condition)}."
        )
    sides.require_known(found, [model])
    return Claim(
        id,
        statement or f"The model is stable if and only if {condition_text(found)}.",
        _Stability(model, found),
        place=place,
        latex=notation.latex(found, exactly=True),
    )


@dataclass(frozen=True)
class _Stability(ModelCheck):
    model: QBD
    condition: Condition

    @property
    def parameters(self) -> frozenset[str]:
        return sides.parameters_of(self.model)

    def subs(self, values: Mapping[str, object]) -> "_Stability":
        return replace(self, model=self.model.subs(values))

    def __call__(self) -> Finding:
        binding = binding_of(self.model)
        # Slack presumes the answer, so the load is set free.
        model = self.model if binding.slack is None else self.model.subs(slack=None)
        return _Inquiry(model, self.condition).finding()


class _Inquiry:
    def __init__(self, model: QBD, condition: Condition) -> None:
        resolve = sides.Resolver(model)
        named = {k: resolve(k) for k in sides.free_symbols(condition)}
        self._condition = condition.xreplace(named)
        valid = Domain.of(model, [k.name for k in sides.free_symbols(self._condition)])
        self._valid = valid.where(substitute(resolve.sizes, valid.symbols))
        self._domain = narrowed(self._valid)
        self._sampler = Sampler(self._domain)
        self._blurred = floats.Blurred(self._condition)
        self._rows: dict[str, list[str]] = {}
        self._refuting: Point | None = None
        self._drift: Drift | None = None
        self._obstacle = "algebra does not settle it."

    def finding(self) -> Finding:
        self._search(self._sampler.points(draws=_FIRST_DRAWS))
        scope = ""
        try:
            self._drift = drift_of(self._domain)
            if self._refuting is None:
                scope = within(_PROOF_SECONDS, "the proof", self._proof)
        except QbdlabError as error:
            self._obstacle = str(error)
        self._search(self._further_points())
        rows = [["case", "the condition", "the model"], *self._rows.values()]
        evidence = [Evidence("The condition beside the engine's test of stability", rows)]
        if self._refuting is not None:
            return replace(self._refutation(self._refuting), evidence=evidence)
        if not self._rows:
            return Finding(
                Verdict.UNDECIDED, f"no case could be judged. {self._sampler.refusal}".strip()
            )
        if scope:
            return Finding(Verdict.PROVED, f"{scope}. {_CRITERION}.", evidence=evidence)
        if reason := self._sampler.out_of_reach:
            summary = f"a case that may refute it is out of reach: {reason}"
            return Finding(Verdict.UNDECIDED, summary, evidence=evidence)
        stable = sum(row[2] == "stable" for row in self._rows.values())
        summary = (
            f"it is right in {len(self._rows)} seeded cases, of which {stable} are stable. "
            f"There is no proof: {self._obstacle}"
        )
        return Finding(Verdict.CONFIRMED, summary, evidence=evidence)

    def _refutation(self, point: Point) -> Finding:
        cross_check(chain_of(self._domain.member(point)))
        if self._sampler.is_stable(point):
            summary = "the model is stable, but the condition fails."
        else:
            summary = "the condition holds, but the model is unstable."
        correction = ""
        drift = self._drift
        if drift is not None and drift.sizes == sympy.true:
            true = relation(drift.up, "<", drift.down)
            with suppress(QbdlabError):
                if self._holds(true, point) == self._sampler.is_stable(point):
                    correction = condition_text(true)
        return Finding(
            Verdict.REFUTED,
            summary,
            counterexample=self._domain.example(point),
            correction=correction if len(correction) <= _LONGEST_CORRECTION else "",
        )

    def _proof(self) -> str:
        if (drift := self._drift) is None:
            return ""
        # Sizes at which nothing is stable, such as c = 0, are left to the trials.
        domain = working_sizes(self._valid).where(drift.sizes)
        for condition, remark in floats.readings(self._condition):

            def goal(case: Case, condition: Condition = condition) -> Gap | None:
                same = _is_equivalent(case, condition, drift, domain)
                return None if same else Gap(case.conditions)

            attempt = Attempt(domain, goal)
            for gap in attempt:
                self._search(islice(self._sampler.points(gap.wishes), 3))
                if self._refuting is not None:
                    return ""
            if attempt.proved:
                return domain.text(attempt.excepted) + remark
            self._obstacle = attempt.obstacle or self._obstacle
        return ""

    def _holds(self, condition: Condition, point: Point) -> bool:
        with FLINT.working(bits_for(_DIGITS)):
            reader = Encloser(self._blurred.balls(), _DIGITS)
            return reader.holds(condition, self._domain.scope_at(point))

    def _claimed(self, point: Point) -> bool | None:
        with suppress(QbdlabError):
            return self._holds(self._blurred.formula, point)
        return None

    def _is_wrong(self, point: Point) -> bool:
        claimed, stable = self._claimed(point), self._sampler.is_stable(point)
        if claimed is None or stable is None:
            return False
        case = as_assignments(self._domain.example(point))
        self._rows[case] = [
            case,
            "holds" if claimed else "fails",
            "stable" if stable else "unstable",
        ]
        return claimed != stable

    def _search(self, points: Iterable[Point]) -> None:
        def work() -> None:
            for point in points:
                if self._sampler.admits(point) and self._is_wrong(point):
                    self._refuting = point
                    self._refuting = self._sampler.shrunk(point, self._is_wrong)
                    return

        if self._refuting is None:
            with suppress(TimeLimitError):
                within(_SEARCH_SECONDS, "the search for a counterexample", work)

    def _further_points(self) -> Iterator[Point]:
        """On the claimed boundary, on both sides of it and of the true one, and anywhere."""
        sampler = self._sampler
        yield from sampler.all_round(self._condition)
        for point in sampler.points(draws=_CROSSINGS):
            for side in (self._claimed, sampler.is_stable):
                yield from sampler.across(point, side)


def _is_equivalent(case: Case, condition: Condition, drift: Drift, domain: Domain) -> bool:
    up, down = (case.value(side, domain.symbols) for side in (drift.up, drift.down))
    if isinstance(condition, sympy.StrictLessThan | sympy.StrictGreaterThan):
        small, large = (case.value(side, domain.scope) for side in (condition.lts, condition.gts))
        same_ratio = small * down - large * up
        if case.is_zero(same_ratio) and case.has_sign(large, ">") and case.has_sign(down, ">"):
            return True
        if not same_ratio.has(sympy.Sum, sympy.Product) and large != small and down != up:
            top, bottom = sympy.fraction(sympy.factor((large - small) / (down - up)))
            if case.has_sign(top * bottom, ">"):
                return True
    return case.holds(condition, domain.scope) == case.compare(up, "<", down) or case.is_empty()
