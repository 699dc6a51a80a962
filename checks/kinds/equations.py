"""An identity on one model: its two sides as formulas, and the domain on which they are meant."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import sympy

from qbdlab.checks.proving import sides
from qbdlab.checks.proving.domain import Domain
from qbdlab.checks.proving.drift import without_slack
from qbdlab.checks.proving.sides import Side, entries, shape
from qbdlab.checks.trying.regions import stable_part, working_sizes
from qbdlab.checks.trying.sampling import Sampler
from qbdlab.symbolic import QBD, QbdlabError, limits
from qbdlab.symbolic.aliases import Condition, Formula
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.deriving.time_limit import within
from qbdlab.symbolic.kernel.solver import Unsettled
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

_SECONDS = 20


class Pair(NamedTuple):
    left: Formula
    right: Formula
    sizes: Condition  # under which the model's own formulas in them were derived

    @property
    def both(self) -> Formula:
        """The entries of the left side, then those of the right."""
        return sympy.Tuple(*entries(self.left), *entries(self.right))


class Equation:
    """`case` sets some of the model's parameters, and perhaps an index, as the j of P(n = j)."""

    def __init__(self, model: QBD, left: Side, right: Side, case: Mapping[str, object]) -> None:
        self._given = left, right
        written = [k for k in (left, right) if isinstance(k, sympy.Basic | sympy.MatrixBase)]
        indices = {k.name for k in sides.indices_in(sympy.Tuple(*written), [model])}
        self.fixed = {k: exact.whole(v, k, -limits.SIZE) for k, v in case.items() if k in indices}
        self.model = model.subs({k: v for k, v in case.items() if k not in indices})
        self.obstacle = ""  # why there is no `general` pair

    def pair(self, model: QBD) -> Pair:
        resolve = sides.Resolver(model)
        left, right = (resolve(side) for side in self._given)
        if shape(left) == shape(right)[::-1] and any(map(_has_no_direction, self._given)):
            right = right.T if right.is_Matrix else right
        both = sympy.Tuple(left, right)
        sides.require_known(both, [model], [k.name for k in sides.indices_in(both, [model])])
        if self.fixed:
            left, right = substitute(left, self.fixed), substitute(right, self.fixed)
        return Pair(left, right, resolve.sizes)

    @cached_property
    def general(self) -> Pair | None:
        """The sides with the free parameters as symbols. A user's function may need numbers."""
        try:
            return within(_SECONDS, "deriving a side", lambda: self.pair(self.model))
        except Exception as error:
            if not Domain.of(self.model).parameters:
                raise
            known = isinstance(error, QbdlabError)
            self.obstacle = str(error) if known else "a side is a function that needs numbers."
            return None

    @cached_property
    def pattern(self) -> Pair:
        """The sides in general, or else at some point."""
        if self.general is not None:
            return self.general
        domain = Domain.of(self.model)
        with suppress(Unsettled):
            domain = stable_part(domain)
        sampler = Sampler(domain)
        for point in sampler.points():
            return self.pair(domain.member(point))
        raise Unsettled(f"no valid model is found. {sampler.refusal}".strip())

    @cached_property
    def is_stationary(self) -> bool:
        return bool(self.pattern.both.has(Reward))

    @cached_property
    def presumes_stability(self) -> bool:
        """Which root of a sum is meant, and whether an endless series converges, may hang on it."""
        if any(k.has(sympy.oo) for k in self.pattern.both.atoms(sympy.Sum)):
            return True
        powers = self.pattern.both.atoms(sympy.Pow)
        roots = (k for k in powers if k.exp.is_number and not k.exp.is_integer)
        return any(k.free_symbols for root in roots for k in root.base.atoms(sympy.Add))

    @cached_property
    def valid(self) -> Domain:
        both = self.pattern.both
        domain = Domain.of(self.model, [k.name for k in sides.free_symbols(both)])
        has_slack = binding_of(self.model).slack is not None
        if has_slack and (domain.symbols or not self.is_stationary):
            domain = Domain.of(without_slack(self.model), domain.parameters)
        return sides.with_indices(domain, sides.indices_in(both, [self.model]))

    @property
    def is_one_point(self) -> bool:
        return not self.valid.parameters and not self.valid.indices

    @cached_property
    def domain(self) -> Domain:
        if self.is_stationary:
            return stable_part(self.valid)
        if self.presumes_stability:
            with suppress(Unsettled):
                return stable_part(self.valid)
        return working_sizes(self.valid)


def _has_no_direction(side: Side) -> bool:
    """A flat list is neither row nor column, and pi is as often typed as a column."""
    if isinstance(side, str):
        return side == "pi"
    if isinstance(side, list | tuple):
        return not any(map(exact.is_table, side))
    return len(getattr(side, "shape", ())) == 1
