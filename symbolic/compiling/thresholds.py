"""The first level that is past every comparison of the level with something else."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy

from qbdlab.symbolic.aliases import Expr, Scalar
from qbdlab.symbolic.compiling.high_levels import Crossing
from qbdlab.symbolic.compiling.on_states import Columns, at_states, distinct_points
from qbdlab.symbolic.compiling.polynomials import positive_from
from qbdlab.symbolic.errors import DeclarationError, ParameterError
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading import exact


def names_in_crossings(crossings: Iterable[Crossing]) -> frozenset[str]:
    return names_in(sympy.Tuple(*(each.coefficients for each in crossings)))


@lru_cache(maxsize=4096)
def _plain_root(crossing: Crossing) -> Expr | None:
    """The root of a line whose slope is the same in every phase."""
    slope, *rest = crossing.coefficients
    return -rest[0] / slope if len(rest) == 1 and slope.is_Rational else None


def level_past(crossing: Crossing, values: Mapping[str, exact.Value], phases: Columns) -> int:
    """The first level, at least 1, that is past a crossing in each of the phases."""
    root = _plain_root(crossing)
    if root is not None and root.is_Rational:
        return _past_root(Fraction(root.p, root.q), crossing.strict)
    if root is not None:
        try:
            return _past_root(np.max(at_states(root, values, phases), initial=0), crossing.strict)
        except (DeclarationError, ParameterError):
            pass  # undefined in some phase
    count = len(next(iter(phases.values()))) if phases else 1
    found = 1
    for point in distinct_points(phases, names_in_crossings([crossing]), count)[0]:
        try:
            coefficients = [at_states(k, {**values, **point}, {}) for k in crossing.coefficients]
        except (DeclarationError, ParameterError):
            continue  # either this phase never meets the comparison, or it is refused when it does
        found = max(found, _past_roots(coefficients, crossing.strict))
    return found


def _past_root(root: Scalar, strict: bool) -> int:
    return max(1, int(math.floor(root) + 1 if strict else math.ceil(root)))


def _past_roots(given: list[Scalar], strict: bool) -> int:
    coefficients = [exact.expression(each, "a coefficient") for each in given]
    while coefficients and coefficients[0] == 0:
        del coefficients[0]
    if len(coefficients) < 2:
        return 1
    monic = [each / coefficients[0] for each in coefficients]
    if len(monic) == 2:
        return _past_root(-monic[1], strict)
    if all(each.is_Rational for each in monic):
        return positive_from([Fraction(each.p, each.q) for each in monic], 1, strict)
    return positive_from(monic, 1, strict)
