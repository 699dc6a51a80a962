"""The models that a claim is about: one for each point of a parameter space."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TypeAlias

import sympy

from qbdlab.symbolic import QBD, QbdlabError
from qbdlab.symbolic.aliases import Condition, Expr, Symbol
from qbdlab.symbolic.kernel.reading import Scope
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.proving.parameters import ParameterSpace, in_terms_of, mentioned
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute
from qbdlab.symbolic.work import MILLION, limited

Point: TypeAlias = Mapping[str, int | Fraction]

_LOAD_STEPS = 10 * MILLION


@dataclass(frozen=True)
class Family(ParameterSpace):
    """`stability` is a guess at where the models are stable, which guides the draws alone."""

    model: QBD = field(kw_only=True)
    stability: Condition | None = None
    has_settings: bool = False  # then `stability` is about those too, which the engine is not asked

    @classmethod
    def of(cls, model: QBD, used: Collection[Symbol] = ()) -> "Family":
        return cls(binding_of(model), {}, model=model).with_free_parameters(used)

    def with_indices(
        self, indices: Iterable[Symbol], *bounds: Condition, stated: bool = False
    ) -> "Family":
        """With further integers, which `bounds` limits by name."""
        wider = replace(self, indices={**self.indices, **{k.name: k for k in indices}})
        typed = (substitute(bound, wider.scope) for bound in bounds)
        return wider.where(*typed) if stated else replace(wider, validity=(*self.validity, *typed))

    def with_states(self) -> "Family":
        """With any one state of the chain."""
        return self.with_indices(self.dynamics.state, *self.dynamics.existence)

    def member(self, point: Point) -> QBD:
        given = {name: value for name, value in point.items() if name in self.parameters}
        return self.model.subs(given) if given else self.model

    def scope_at(self, point: Point) -> Scope:
        numbers = {name: exact.expression(value, name) for name, value in point.items()}
        return numbers | {name: in_terms_of(value, numbers) for name, value in self.values.items()}

    def example(self, point: Point) -> dict[str, exact.Value]:
        """A point as a counterexample: all the parameters, and then the indices."""
        indices = {name: point[name] for name in self.indices if name in point}
        return given_values(self.member(point)) | indices


def given_values(model: QBD) -> dict[str, exact.Value]:
    return model.parameters | mentioned(binding_of(model))


def unwrapped(formula: Expr) -> tuple[Expr, Condition]:
    """A formula for all sizes, and the condition on them under which it was derived."""
    if isinstance(formula, sympy.Piecewise) and formula.args[1:] == ((sympy.nan, True),):
        return formula.args[0].expr, formula.args[0].cond
    return formula, sympy.true


def without_slack(model: QBD) -> QBD:
    """The same model, with its load as a formula in the other parameters, if one is found."""
    binding = binding_of(model)
    if binding.slack is None or binding.compiled.load is None:
        return model
    with suppress(QbdlabError), limited(_LOAD_STEPS, "deriving the load"):
        critical, sizes = unwrapped(model.critical_lam)
        if sizes == sympy.true:
            load = exact.expression(1 - binding.slack, "slack") * critical
            return model.subs({binding.compiled.load: load})
    return model
