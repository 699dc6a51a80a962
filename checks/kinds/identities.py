"""Claims that two expressions are equal."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import sympy

from qbdlab.checks.claims import Claim, Evidence, Finding, ModelCheck, Verdict, as_assignments
from qbdlab.checks.kinds.comparisons import Comparison, Trial
from qbdlab.checks.kinds.equations import Equation
from qbdlab.checks.proving import sides
from qbdlab.checks.proving.domain import Domain
from qbdlab.checks.proving.rewards import EntryOfR
from qbdlab.checks.proving.sides import Side
from qbdlab.checks.trying import floats
from qbdlab.checks.trying.identity_trials import AGREED_DIGITS, DIGITS, Agreement
from qbdlab.symbolic import QBD, ParameterError, QbdlabError
from qbdlab.symbolic.aliases import Formula
from qbdlab.symbolic.binding import symbols_in
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.deriving.time_limit import within
from qbdlab.symbolic.errors import quoted, unknown
from qbdlab.symbolic.kernel.algebra import is_plainly_zero
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading.substitution import substitute

Case: TypeAlias = Mapping[str, object]

_BRIEF_SECONDS = 5  # for what only adds to a verdict that is already reached
_LONGEST_CORRECTION = 300  # characters


def identity(
    id: str,
    model: QBD,
    left: Side,
    right: Side,
    *,
    cases: Iterable[Case] = (),
    correction: Side | None = None,
    statement: str = "",
    place: str = "",
) -> Claim:
    """The claim that `left` equals `right`, wherever the model's parameters are valid.

    A side is a SymPy expression or matrix in the parameters and in `Mean`, `Probability` and
    `Flow`; the name of a measure; "pi", "critical_lam", "rho", "R", "A", "A0", "A1" or "A2"; or a
    function of the model that returns one of these. `cases`, a list of parameters, limits the
    claim to those. `correction` is tried for `right` if that is refuted.
    """
    listed = _listed(cases)
    _require_known_symbols(model, listed, [left, right, correction])
    return Claim(
        id,
        statement or f"{sides.text(left)} = {sides.text(right)}",
        _Identity(model, left, right, listed, correction),
        place=place,
        latex=sides.equation(left, right),
        corrected_latex="" if correction is None else sides.equation(left, correction),
    )


def closed_form(
    id: str,
    model: QBD,
    quantity: Side,
    formula: Side,
    *,
    cases: Iterable[Case] = (),
    correction: Side | None = None,
    statement: str = "",
    place: str = "",
) -> Claim:
    """The claim that a measure, or such as "pi" or "R", is given by `formula`. See `identity`."""
    known = (*binding_of(model).compiled.formulas, *sides.QUANTITIES)
    if isinstance(quantity, str) and quantity not in known:
        raise unknown("quantity", quantity, known)
    return identity(
        id,
        model,
        quantity,
        formula,
        cases=cases,
        correction=correction,
        statement=statement,
        place=place,
    )


def _listed(cases: Iterable[Case]) -> list[Case]:
    listed = [cases] if isinstance(cases, Mapping) else list(cases)
    for case in listed:
        if not isinstance(case, Mapping):
            raise ParameterError(f'a case is a dict such as {{"lam": 1}}, not {quoted(case)}.')
    return [{str(name): value for name, value in case.items()} for case in listed]


def _require_known_symbols(model: QBD, cases: Sequence[Case], given: list[Side | None]) -> None:
    models, settable = [model], sides.parameters_of(model)
    for case in cases:
        with suppress(QbdlabError):  # a faulty case is reported when the claim is run
            models.append(model.subs({k: v for k, v in case.items() if k in settable}))
    written = (k for k in given if not (k is None or isinstance(k, str) or sides.is_function(k)))
    both = sympy.Tuple(*map(sides.as_formula, written))
    sides.require_known(both, models, [k.name for k in sides.indices_in(both, models)])


@dataclass(frozen=True)
class _Identity(ModelCheck):
    model: QBD
    left: Side
    right: Side
    cases: Sequence[Case]
    correction: Side | None

    @property
    def parameters(self) -> frozenset[str]:
        return sides.parameters_of(self.model)

    def subs(self, values: Mapping[str, object]) -> "_Identity":
        binding = binding_of(self.model)
        replaced = {rival for name in values for rival in (name, *binding.rivals(name))}
        cases = [{k: v for k, v in case.items() if k not in replaced} for case in self.cases]
        return replace(self, model=self.model.subs(values), cases=cases if any(cases) else [])

    def __call__(self) -> Finding:
        cases = [floats.values_as_meant(case) for case in self.cases]
        return replace(self, model=floats.model_as_meant(self.model), cases=cases)._corrected()

    def _corrected(self) -> Finding:
        finding = self._judged(self.right)
        if finding.verdict != Verdict.REFUTED:
            return finding
        if self.correction is None:
            return replace(finding, correction=self._derived())
        mended = self._judged(self.correction)
        equation = f"{sides.text(self.left)} = {sides.text(self.correction)}"
        return replace(finding, correction=f"{equation} is {mended.verdict}: {mended.summary}")

    def _judged(self, right: Side) -> Finding:
        finding = compare(self.model, self.left, right, self.cases, deriving=True)
        if finding.verdict == Verdict.CONFIRMED and self.cases:
            with suppress(QbdlabError):
                scope = within(_BRIEF_SECONDS, "the proof", lambda: self._for_all_rates(right))
                return replace(finding, verdict=Verdict.PROVED, summary=scope) if scope else finding
        return finding

    def _for_all_rates(self, right: Side) -> str:
        """The scope of a proof that takes from the cases no more than the shape of their models."""
        scopes: dict[str, str] = {}
        for case in self.cases:
            shaping = self._shaping(case)
            if str(shaping) not in scopes:
                comparison = Comparison(Equation(self.model, self.left, right, shaping))
                comparison.prove(_BRIEF_SECONDS)
                if not comparison.scope:
                    return ""
                scopes[str(shaping)] = comparison.scope
        return _joined(scopes.values())

    def _shaping(self, case: Case) -> Case:
        """The sizes and tables of a case, and whatever has a default if it is left out."""
        compiled, settable = binding_of(self.model).compiled, self.parameters
        free = Domain.of(self.model, case).symbols.keys() - compiled.sizes
        return {k: v for k, v in case.items() if k in settable and k not in free and k != "slack"}

    def _derived(self) -> str:
        """The left side as a formula, if it has a short one."""

        def formula() -> Formula:
            model = self.model.subs(self._shaping(self.cases[0]) if len(self.cases) == 1 else {})
            resolve = sides.Resolver(model)
            found = resolve(self.left)
            explicit = not isinstance(self.left, str) and not found.has(Reward)
            if explicit or found.is_Matrix or found.has(EntryOfR) or resolve.sizes != sympy.true:
                raise ParameterError("there is no one formula.")
            return model.derive(found) if found.has(Reward) else found

        if not sides.is_function(self.left):
            with suppress(QbdlabError):
                text = sides.text(within(_BRIEF_SECONDS, "the correction", formula))
                return text if len(text) <= _LONGEST_CORRECTION else ""
        return ""


def compare(
    model: QBD, left: Side, right: Side, cases: Sequence[Case], deriving: bool = False
) -> Finding:
    """The finding on an identity. A formula for a measure is sought only if `deriving`."""
    comparisons, failure = [], None
    for case in cases or [{}]:
        try:
            comparison = Comparison(Equation(model, left, right, case))
            listed_point = bool(cases) and comparison.equation.is_one_point
            comparison.run(deriving and not listed_point)
            comparisons.append(comparison)
        except QbdlabError as error:
            failure = failure or error
    if failure is not None and not any(each.refutation for each in comparisons):
        raise failure
    return _finding(comparisons, left if isinstance(left, str) else "", seeded=not cases)


def by_algebra(comparisons: Iterable[tuple[QBD, Formula, Formula]]) -> Finding:
    """Each comparison is a model, and two explicit expressions or matrices that belong to it."""
    scopes, values = [], "values of the symbols"
    for model, *pair in comparisons:
        given = binding_of(model).values
        left, right = (substitute(sides.as_formula(side), given) for side in pair)
        if sides.shape(left) != sides.shape(right):
            return compare(model, left, right, [])
        for place, (a, b) in enumerate(zip(sides.entries(left), sides.entries(right), strict=True)):
            if a == b or is_plainly_zero(a - b):
                continue
            if (found := compare(model, a, b, [])).verdict != Verdict.PROVED:
                entry = divmod(place, sides.shape(left)[1])
                return replace(found, summary=f"entry {entry}: {found.summary}")
            values = "valid rates"
        scopes.append(
            as_assignments({k: v for k, v in model.parameters.items() if not symbols_in(v)})
        )
    scope = "; ".join(dict.fromkeys(filter(None, scopes)))
    return Finding(
        Verdict.PROVED, f"for all {values}, at {scope}." if scope else f"for all {values}."
    )


def _joined(scopes: Iterable[str]) -> str:
    """Scopes that differ only in the values given, as one."""
    places: dict[str, list[str]] = {}
    for scope in dict.fromkeys(scopes):
        words, _, place = scope.partition(", at ")
        places.setdefault(words, []).append(place)
    parts = (f"{words}, at {'; '.join(at)}" if any(at) else words for words, at in places.items())
    return f"{'; and '.join(parts)}."


def _finding(comparisons: Sequence[Comparison], name: str, seeded: bool) -> Finding:
    labels = (name, "the formula") if name else ("the left side", "the right side")
    trials = [trial for each in comparisons for trial in each.trials]
    rows = [["case", *labels, ""], *map(_row, trials)]
    evidence = (
        [Evidence(f"Both sides, from bounds proved to {DIGITS} digits", rows)] if trials else []
    )
    if refuting := next((each.refutation for each in comparisons if each.refutation), None):
        _, left, right, entry, _ = refuting.compared
        summary = refuting.fault or f"{labels[0]} is {left}, and {labels[1]} gives {right}."
        summary = f"{entry}: {summary}" if entry else summary
        return Finding(Verdict.REFUTED, summary, counterexample=refuting.example, evidence=evidence)
    unproved = [each for each in comparisons if not each.scope]
    if not unproved:
        return Finding(
            Verdict.PROVED, _joined(each.scope for each in comparisons), evidence=evidence
        )
    for each in unproved:
        if doubt := each.doubt:
            return Finding(Verdict.UNDECIDED, doubt, evidence=evidence)
    with_floats = any(trial.compared.with_floats for trial in trials)
    closeness = (
        "as far as the floats in them allow" if with_floats else f"to {AGREED_DIGITS} digits"
    )
    drawn = "seeded " if seeded and not unproved[0].equation.is_one_point else ""
    summary = (
        f"the sides agree {closeness} in {len(trials)} {drawn}case{'s' if len(trials) > 1 else ''}."
    )
    if drawn:
        summary += f" There is no proof: {unproved[0].obstacle or 'algebra does not settle it.'}"
    return Finding(Verdict.CONFIRMED, summary, evidence=evidence)


def _row(trial: Trial) -> list[str]:
    words = {Agreement.AGREE: "agree", Agreement.DIFFER: "differ", Agreement.UNCLEAR: "unclear"}
    agreement, left, right, entry, _ = trial.compared
    remark = (
        f"{words[agreement]}, {entry}"
        if entry and agreement is Agreement.DIFFER
        else words[agreement]
    )
    return [as_assignments(trial.example), left, right, trial.fault or remark]
