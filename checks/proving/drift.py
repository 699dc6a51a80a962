"""The drift condition as a formula."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sympy

from qbdlab.checks.proving.attempts import signed
from qbdlab.checks.proving.domain import Domain
from qbdlab.symbolic import QBD, QbdlabError
from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.cross_check import cross_check
from qbdlab.symbolic.deriving.time_limit import within
from qbdlab.symbolic.kernel.algebra import is_plainly_zero
from qbdlab.symbolic.kernel.cases import Case, in_every_case
from qbdlab.symbolic.kernel.solver import Unsettled, relation
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

_SECONDS = 5
_LONGEST_EXPANDED = 40  # operations


class Drift(NamedTuple):
    """The mean rates up and down at high levels, up to a common factor, where `sizes` holds."""

    up: Expr
    down: Expr
    sizes: Condition = sympy.true

    def is_stable(self, case: Case) -> bool:
        return case.compare(case.value(self.up, {}), "<", case.value(self.down, {}))

    @property
    def condition(self) -> Condition:
        """That up < down, in the shortest of a few forms."""
        plain = relation(self.up, "<", self.down)
        if plain.has(sympy.Sum, sympy.Product) or sympy.count_ops(plain) > _LONGEST_EXPANDED:
            return plain
        factored = relation(sympy.factor(self.up), "<", sympy.factor(self.down))
        plain = min(plain, factored, key=sympy.count_ops)
        top, bottom = sympy.fraction(sympy.cancel(self.down - self.up))
        if not bottom.is_positive or top.is_number:
            return plain
        factors = sympy.Mul.make_args(sympy.factor(top))
        cleared = signed(sympy.expand(sympy.Mul(*(k for k in factors if not k.is_positive))), ">")
        return min(plain, cleared, key=sympy.count_ops)


def drift_of(domain: Domain) -> Drift:
    """In the domain's symbols."""

    def derived() -> Drift:
        with suppress(Unsettled):
            return _in_proportion(domain)
        condition = domain.model.drift
        if (binding := binding_of(domain.model)).has_sizes:
            cross_check(binding)
        (up, _), (down, sizes) = unwrapped(condition.lhs), unwrapped(condition.rhs)
        return Drift(*(substitute(each, domain.symbols) for each in (up, down, sizes)))

    return within(_SECONDS, "deriving the drift", derived)


def unwrapped(formula: Expr) -> tuple[Expr, Condition]:
    """A formula for all sizes, and the condition on them under which it was derived."""
    if isinstance(formula, sympy.Piecewise) and formula.args[1:] == ((sympy.nan, True),):
        return formula.args[0].expr, formula.args[0].cond
    return formula, sympy.true


def _in_proportion(domain: Domain) -> Drift:
    """If the rates up and down have one ratio in every phase, pi is not needed."""
    high = domain.dynamics.at_high_levels()
    phases = replace(domain, indices={}).with_indices(high.state, *high.existence)

    def rates(case: Case) -> Drift:
        return Drift(*(high.level_rate(case, high.state, step) for step in (1, -1)))

    found = None
    for _, here in in_every_case(phases.solver, phases.facts, rates):
        if here.up == 0 and here.down == 0:
            continue
        if here.down == 0:
            raise Unsettled("a phase has no way down.")
        if here.up == 0 or here.up.has(*high.state) or here.down.has(*high.state):
            here = Drift(sympy.cancel(here.up / here.down), sympy.S.One)
        found = found or here
        if here.up.has(*high.state) or not is_plainly_zero(
            here.up * found.down - found.up * here.down
        ):
            raise Unsettled("the load differs from phase to phase.")
    if found is None:
        return Drift(sympy.S.Zero, sympy.S.One)
    return Drift(sympy.factor(found.up), sympy.factor(found.down))


def without_slack(model: QBD) -> QBD:
    """The same model, with its load as a formula in the other parameters, if one is found."""
    binding = binding_of(model)
    if binding.slack is None or binding.compiled.load is None:
        return model
    with suppress(QbdlabError):
        critical, sizes = unwrapped(within(_SECONDS, "the load", lambda: model.critical_lam))
        if sizes == sympy.true:
            load = exact.expression(1 - binding.slack, "slack") * critical
            return model.subs({binding.compiled.load: load})
    return model
