"""Claims that a model is stable if and only if a condition holds."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import sympy

from qbdlab.checks.claims import Claim, Evidence, Finding, ModelCheck, Verdict, as_assignments
from qbdlab.checks.proving import sides
from qbdlab.checks.proving.attempts import Attempt, Gap
from qbdlab.checks.proving.domain import Domain, Point, condition_text
from qbdlab.checks.proving.drift import Drift, drift_of
from qbdlab.checks.proving.leading_rates import LeadingRates
from qbdlab.checks.trying import floats
from qbdlab.checks.trying.enclosing import Encloser, bits_for
from qbdlab.checks.trying.regions import narrowed, working_sizes
from qbdlab.checks.trying.sampling import Sampler
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.symbolic import QBD, ParameterError, QbdlabError
from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.cross_check import cross_check
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.deriving.time_limit import TimeLimitError, within
from qbdlab.symbolic.display import notation
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.expressions import COMPARISONS
from qbdlab.symbolic.kernel.cases import Case
from qbdlab.symbolic.kernel.reading import has_reals
from qbdlab.symbolic.kernel.solver import Unsettled, relation
from qbdlab.symbolic.model import binding_of, chain_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

_PROOF_SECONDS, _SEARCH_SECONDS = 20, 30
_FIRST_DRAWS, _DRAWS, _CROSSINGS = 4, 12, 3
_DIGITS = 100
_LONGEST_CORRECTION = 300  # characters
_NEUTS = "It rests on Neuts's drift criterion, for one class of phases that reaches high levels"
_FOSTER = "It rests on Foster's criterion, for a chain that reaches high levels"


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
        return _Inquiry(floats.model_as_meant(model), self.condition).finding()


class _Inquiry:
    def __init__(self, model: QBD, condition: Condition) -> None:
        resolve = sides.Resolver(model)
        named = {k: resolve(k) for k in sides.free_symbols(condition)}
        self._condition = condition.xreplace(named)
        resolve.note_sizes(self._condition)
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
            return Finding(Verdict.PROVED, scope, evidence=evidence)
        if reason := self._sampler.out_of_reach or self._untried_boundary():
            summary = f"a case that may refute it is out of reach: {reason}"
            return Finding(Verdict.UNDECIDED, summary, evidence=evidence)
        stable = sum(row[2] == "stable" for row in self._rows.values())
        summary = (
            f"it is right in {len(self._rows)} seeded cases, of which {stable} are stable. "
            f"There is no proof: {self._obstacle}"
        )
        return Finding(Verdict.CONFIRMED, summary, evidence=evidence)

    def _untried_boundary(self) -> str:
        """A condition such as lam <= sqrt(2) mu takes in a boundary that no fraction lies on."""
        domain = self._domain
        for part in self._condition.to_nnf(simplify=False).atoms(sympy.LessThan, sympy.GreaterThan):
            gap = substitute(exact.expression(part.lhs - part.rhs, "a side"), domain.scope)
            on_it = relation(gap, "==")
            if has_reals(gap) and not domain.solver.implies(domain.facts, ~on_it):
                points = self._sampler.points([on_it])
                if all(None in (self._claimed(k), self._sampler.is_stable(k)) for k in points):
                    return f"no model on the boundary of {condition_text(part)} could be judged."
        return ""

    def _refutation(self, point: Point) -> Finding:
        cross_check(chain_of(self._domain.member(point)))
        stable = self._sampler.is_stable(point)
        if stable:
            summary = "the model is stable, but the condition fails."
        else:
            summary = "the condition holds, but the model is unstable."
        correction = ""
        if self._drift is not None and self._drift.sizes == sympy.true:
            true = self._drift.condition
            with suppress(QbdlabError):
                if true.free_symbols and self._holds(true, point) == stable:
                    correction = condition_text(true)
        return Finding(
            Verdict.REFUTED,
            summary,
            counterexample=self._domain.example(point),
            correction=correction if len(correction) <= _LONGEST_CORRECTION else "",
        )

    def _proof(self) -> str:
        criterion = LeadingRates.of(self._valid) or drift_of(self._domain)
        drift = self._drift = criterion if isinstance(criterion, Drift) else None
        if self._refuting is not None:
            return ""
        # Sizes at which nothing is stable, such as c = 0, are left to the trials.
        domain = working_sizes(self._valid).where(drift.sizes if drift else sympy.true)

        def goal(condition: Condition, case: Case) -> Gap | None:
            if drift is not None and _has_the_same_sides(case, condition, drift, domain):
                return None
            stable = criterion.is_stable(case)
            same = stable is None or case.holds(condition, domain.scope) == stable
            return None if same or case.is_empty() else Gap(case.conditions)

        for condition, remark in floats.readings(self._condition):
            attempt = Attempt(domain, partial(goal, condition))
            for gap in attempt:
                self._search(islice(self._sampler.points(gap.wishes), 3))
                if self._refuting is not None:
                    return ""
            if attempt.proved:
                return f"{domain.text(attempt.excepted)}{remark}. {_NEUTS if drift else _FOSTER}."
            self._obstacle = attempt.obstacle or self._obstacle
        return ""

    def _holds(self, condition: Condition, point: Point, kind: type[Encloser] = Encloser) -> bool:
        with FLINT.working(bits_for(_DIGITS)):
            reader = kind(self._blurred.balls(), _DIGITS)
            return reader.holds(condition, self._domain.scope_at(point))

    def _claimed(self, point: Point) -> bool | None:
        """None where a float leaves it open, unless the claim is wrong whatever the float means.

        The stable rates are an open set, so no condition that takes in its boundary gives them.
        """
        with suppress(QbdlabError):
            return self._holds(self._blurred.formula, point)
        with suppress(QbdlabError):
            on_the_boundary = self._holds(self._blurred.formula, point, _Tying)
            if on_the_boundary and self._sampler.is_stable(point) is False:
                return True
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
        """At each threshold and anywhere, and from there on both sides of the boundary."""
        sampler = self._sampler
        for point in sampler.at_thresholds(self._condition):
            yield point
            claimed = sampler.across(point, self._claimed)
            yield from claimed or sampler.across(point, sampler.is_stable)
        yield from sampler.points(draws=_DRAWS)
        for point in sampler.points(draws=_CROSSINGS):
            for side in (self._claimed, sampler.is_stable):
                yield from sampler.across(point, side)


class _Tying(Encloser):
    """Takes two numbers that cannot be told apart as equal."""

    def decide(self, difference: Expr, kind: str) -> bool:
        with suppress(Unsettled):
            return super().decide(difference, kind)
        return bool(self.ball(difference).is_finite() and COMPARISONS[kind](0, 0))


def _has_the_same_sides(case: Case, condition: Condition, drift: Drift, domain: Domain) -> bool:
    """Whether the condition is the drift's inequality, times something positive."""
    if not isinstance(condition, sympy.StrictLessThan | sympy.StrictGreaterThan):
        return False
    up, down = (case.value(side, domain.symbols) for side in (drift.up, drift.down))
    small, large = (case.value(side, domain.scope) for side in (condition.lts, condition.gts))
    same_ratio = small * down - large * up
    if case.is_zero(same_ratio):
        positive = partial(case.has_sign, kind=">")
        if positive(down) and (positive(large) or (positive(small) and positive(up))):
            return True
    if same_ratio.has(sympy.Sum, sympy.Product) or large == small or down == up:
        return False
    top, bottom = sympy.fraction(sympy.factor((large - small) / (down - up)))
    return case.has_sign(top * bottom, ">")
