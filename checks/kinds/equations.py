"""An identity on one model, as a goal for the driver."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import sympy

from qbdlab.checks.claims import as_assignments
from qbdlab.checks.driver import Goal, Outcome, Proved, Trial
from qbdlab.checks.kinds import sides
from qbdlab.checks.kinds.quantities import Derived, Proven, slack_theorems
from qbdlab.checks.kinds.sides import Side, entries, shape
from qbdlab.checks.trying import floats
from qbdlab.checks.trying.enclosing import NotReal, Undefined, digits_to_see
from qbdlab.checks.trying.family import Family, Point, without_slack
from qbdlab.checks.trying.identity_trials import (
    AGREED_DIGITS,
    DIGITS,
    Agreement,
    Compared,
    compared,
)
from qbdlab.checks.trying.regions import stable_part, working_sizes
from qbdlab.checks.trying.sampling import Sampler
from qbdlab.checks.trying.thresholds import thresholds_on_rewards
from qbdlab.symbolic import QBD, QbdlabError, limits
from qbdlab.symbolic.aliases import Condition, Expr, Formula
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.kernel.reading import is_undefined
from qbdlab.symbolic.kernel.solver import Unsettled
from qbdlab.symbolic.kernel.theorem import Unproved
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.proving import wording
from qbdlab.symbolic.proving.prover import Prover, first_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute
from qbdlab.symbolic.work import MILLION, limited

_SIDE_STEPS = 20 * MILLION
_POINTS_TO_CROSS_FROM = 4
_OUTCOMES = {Agreement.AGREE: Outcome.AGREE, Agreement.DIFFER: Outcome.DIFFER}


class Pair(NamedTuple):
    left: Formula
    right: Formula
    sizes: Condition  # under which the model's own formulas in them were derived
    returned: sides.Returned

    @property
    def both(self) -> Formula:
        """The entries of the left side, then those of the right."""
        return sympy.Tuple(*entries(self.left), *entries(self.right))


class Equation(Goal):
    """`case` sets some of the model's parameters, and perhaps an index, as the j of P(n = j).

    `using` are formulas for the stationary distribution, which a proof may prove and then use.
    """

    evidence_title = f"Both sides, from bounds proved to {DIGITS} digits"

    def __init__(
        self,
        model: QBD,
        left: Side,
        right: Side,
        case: Mapping[str, object],
        using: Sequence[Expr] = (),
    ) -> None:
        self._given, self._using, self._open = (left, right), using, model
        written = [k for k in (left, right) if isinstance(k, sympy.Basic | sympy.MatrixBase)]
        indices = {k.name for k in sides.indices_in(sympy.Tuple(*written), [model])}
        self._fixed = {k: exact.whole(v, k, -limits.SIZE) for k, v in case.items() if k in indices}
        self._model = model.subs({k: v for k, v in case.items() if k not in indices})
        self._labels = (
            (left, "the formula") if isinstance(left, str) else ("the left side", "the right side")
        )
        self.columns = ["case", *self._labels, ""]
        self._obstacle = ""  # why there is no `_general` pair
        self._with_floats, self._is_listed = False, bool(case)
        self.is_stationary = bool(self._pattern.both.has(Reward))
        self.family = self._meant(self._valid)
        self.tries_first = self.family.stable or self._general is None

    def _pair(self, quantities: Derived) -> Pair:
        resolve, model = sides.Resolver(quantities), quantities.model
        left, right = (resolve(side) for side in self._given)
        if shape(left) == shape(right)[::-1] and any(map(_has_no_direction, self._given)):
            right = right.T if right.is_Matrix else right
        both = sympy.Tuple(left, right)
        sides.require_known(both, [model], [k.name for k in sides.indices_in(both, [model])])
        if self._fixed:
            left, right = substitute(left, self._fixed), substitute(right, self._fixed)
        return Pair(left, right, quantities.sizes, resolve.returned)

    @cached_property
    def _general(self) -> Pair | None:
        """The sides with the free parameters as symbols. A user's function may need numbers."""
        try:
            with limited(_SIDE_STEPS, "deriving a side"):
                return self._pair(Derived(self._model))
        except Exception as error:
            if not Family.of(self._model).parameters:
                raise
            known = isinstance(error, QbdlabError)
            self._obstacle = str(error) if known else "a side is a function that needs numbers."
            return None

    @cached_property
    def _pattern(self) -> Pair:
        """The sides in general, or else at some point."""
        if self._general is not None:
            return self._general
        family = Family.of(self._model)
        with suppress(Unsettled):
            family = stable_part(family)
        sampler = Sampler(family)
        for point in sampler.points():
            return self._pair(Derived(family.member(point)))
        raise Unsettled(f"no valid model is found. {sampler.refusal}".strip())

    @cached_property
    def _valid(self) -> Family:
        both = self._pattern.both
        used = sides.typed_symbols(both)
        family = Family.of(self._model, used)
        if binding_of(self._model).slack is not None and (family.symbols or not self.is_stationary):
            family = Family.of(without_slack(self._model), [*used, *family.symbols.values()])
        return sides.with_indices(family, sides.indices_in(both, [self._model]))

    def _meant(self, valid: Family) -> Family:
        """A root of a sum, or an endless series, may be meant for stable models alone."""
        both = self._pattern.both
        if self.is_stationary:
            return stable_part(valid)
        roots = (k for k in both.atoms(sympy.Pow) if k.exp.is_number and not k.exp.is_integer)
        has_root = any(k.free_symbols for root in roots for k in root.base.atoms(sympy.Add))
        if has_root or any(k.has(sympy.oo) for k in both.atoms(sympy.Sum)):
            with suppress(Unsettled):
                return stable_part(valid)
        return working_sizes(valid)

    def prove(self) -> Proved:
        general = self._general
        if general is None or shape(general.left) != shape(general.right):
            raise Unproved(self._obstacle or "the shapes differ.")
        if general.returned is sides.Returned.FLOAT:
            raise Unproved("a side is a number of unknown accuracy.")
        family = self.family
        if family.binding.slack is not None and not family.symbols:
            family = replace(Family.of(without_slack(family.model)), stable=family.stable)
        prover = Prover(family)
        pair = self._pair(quantities := Proven(self._model, prover))
        theorems = [*quantities.theorems, *slack_theorems(self._model, prover)]
        asked = filter(family.is_about_parameters, wording.conditions_of(theorems))
        narrower = family.where(*asked, substitute(pair.sizes, family.symbols))
        prover = prover if narrower.conditions == family.conditions else Prover(narrower)
        using = [floats.readings(each)[0][0] for each in self._using]

        def as_read(both: Formula, remark: str) -> Proved:
            count = len(both) // 2
            if both[0] == both[count] and both[0].is_number and count == 1 and not theorems:
                remark += f" (both sides were {both[0]} as soon as SymPy had read them)"
            return Proved([*theorems, prover.equality(both[:count], both[count:], using)], remark)

        return first_of(partial(as_read, *each) for each in floats.readings(pair.both))

    def trial(self, point: Point, residual: Expr | None) -> Trial:
        family = self.family
        member, scope = family.member(point), family.scope_at(point)
        example = family.example(point) | self._fixed
        pair = self._pair(Derived(member)) if point else self._pattern
        fault, digits = "", digits_to_see(residual, scope)

        def comparison(pair: Pair) -> Compared:
            is_rough = pair.returned >= sides.Returned.NUMBER
            return compared(member, pair.left, pair.right, scope, digits, is_rough)

        try:
            found = comparison(pair)
            if found.agreement is not Agreement.AGREE and (other := self._in_symbols(pair, member)):
                found = comparison(other)
        except Undefined as error:
            # A division by 0 may hide a limit, as in (1 - a**n) / (1 - a), unless it always occurs.
            is_wrong = isinstance(error, NotReal) or (
                residual is not None and is_undefined(residual)
            )
            found, fault = (
                Compared(Agreement.DIFFER if is_wrong else Agreement.UNCLEAR),
                f"a side {error}.",
            )
        agreement, left, right, entry, with_floats = found
        outcome = _OUTCOMES.get(agreement, Outcome.UNCLEAR)
        if outcome is Outcome.UNCLEAR:
            remark, note = fault or found.doubt, fault or "unclear"
            if point and agreement is not Agreement.NEAR:
                raise Unsettled(remark)
        else:
            remark = fault or f"{self._labels[0]} is {left}, and {self._labels[1]} gives {right}."
            is_placed = entry and outcome is Outcome.DIFFER
            remark, word = f"{entry}: {remark}" if is_placed else remark, outcome.name.lower()
            note = fault or (f"{word}, {entry}" if is_placed else word)
            self._with_floats |= with_floats
        return Trial(
            outcome, example, [as_assignments(example), left, right, note], remark, bool(fault)
        )

    def _in_symbols(self, pair: Pair, member: QBD) -> Pair | None:
        """A function may mean the formula that it gives for symbols, as when it differentiates."""
        if pair.returned is sides.Returned.NOTHING:
            return None
        rates = Family.of(self._open).parameters
        kept = {
            k: v
            for k, v in member.parameters.items()
            if k not in rates or not rates[k].is_Symbol or rates[k].is_integer
        }
        with suppress(Exception):  # it needs numbers
            return self._pair(Derived(self._open.subs(kept)))
        return None

    def all_round(self) -> Iterator[Point]:
        pair, sampler = self._pattern, self.sampler
        yield from sampler.all_round(sympy.Tuple(*pair.both, pair.sizes))
        for gap, wishes in thresholds_on_rewards(pair.both, self.family):
            for point in sampler.points(wishes, _POINTS_TO_CROSS_FROM):
                yield point
                yield from sampler.across(point, partial(self._is_above, gap), digits=2)

    def _is_above(self, gap: Expr, point: Point) -> bool | None:
        with suppress(QbdlabError):
            if self.sampler.admits(point):
                found = compared(
                    self.family.member(point), gap, sympy.S.Zero, self.family.scope_at(point)
                )
                return found.agreement is Agreement.DIFFER and not found.left.startswith("-")
        return None

    def confirmation(self, trials: Sequence[Trial]) -> str:
        closeness = (
            "as far as the floats in them allow"
            if self._with_floats
            else f"to {AGREED_DIGITS} digits"
        )
        drawn = "seeded " if self.family.symbols and not self._is_listed else ""
        cases = "cases" if len(trials) > 1 else "case"
        return f"the sides agree {closeness} in {len(trials)} {drawn}{cases}."


def _has_no_direction(side: Side) -> bool:
    """A flat list is neither row nor column, and pi is as often typed as a column."""
    if isinstance(side, str):
        return side == "pi"
    if isinstance(side, list | tuple):
        return not any(map(exact.is_table, side))
    return len(getattr(side, "shape", ())) == 1
