"""An expression to be evaluated at many states, split so that little is computed twice."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic.compiling.lambdified import (
    ON_STATES,
    Lambdified,
    is_rational_function,
    lambdified,
    names_in,
)
from qbdlab.symbolic.errors import ParameterError
from qbdlab.symbolic.reading import exact


class Factors(NamedTuple):
    """An expression as counted * constant * varying[0] * varying[1] * ..."""

    counted: Lambdified  # of the state and the sizes alone, so the same in every solve
    constant: Lambdified  # of the parameters alone
    varying: tuple[Lambdified, ...]
    plain: bool  # whether all but `counted` are bare parameters, which are taken as positive


@lru_cache(maxsize=4096)
def _factors(expr: Any, variables: frozenset[str], sizes: frozenset[str]) -> Factors:
    counted, constant, varying = [], [], []
    for factor in sympy.Mul.make_args(expr):
        names = names_in(factor)
        divides = any(power.exp.is_negative for power in factor.atoms(sympy.Pow))
        if names <= variables | sizes and is_rational_function(factor) and not divides:
            counted.append(factor)
        elif names & variables:
            varying.append(factor)
        else:
            constant.append(factor)
    return Factors(
        lambdified(sympy.Mul(*counted)),
        lambdified(sympy.Mul(*constant)),
        tuple(map(lambdified, varying)),
        plain=not varying and all(factor.is_Symbol for factor in constant),
    )


class Term:
    """`expr` at the states numbered `states`, whose variables have the values in `columns`."""

    def __init__(
        self, expr: Any, states: Any, columns: Mapping[str, Any], sizes: Mapping[str, int]
    ) -> None:
        self.expr = expr
        self.states = states
        self.columns = columns
        self.sizes = sizes
        self.factors = _factors(expr, frozenset(columns), frozenset(sizes))
        self._distinct: dict[tuple[str, ...], tuple[list[dict[str, int]], Any]] = {}

    @cached_property
    def counts(self) -> Any:
        """The factor that needs no parameter, exactly, at each state."""
        found = self.factors.counted(ON_STATES, {**self.sizes, **self.columns})
        return found if np.ndim(found) else np.full(len(self.states), found)

    def only(self, keep: Any) -> "Term":
        """The same expression at some of the states."""
        columns = {name: column[keep] for name, column in self.columns.items()}
        return Term(self.expr, self.states[keep], columns, self.sizes)

    def distinct(self, names: tuple[str, ...]) -> tuple[list[dict[str, int]], Any]:
        """The distinct values of the variables among `names`, and which one each state has."""
        if names not in self._distinct:
            used = [name for name in names if name in self.columns]
            key = np.zeros(len(self.states), dtype=np.int64)
            for name in used:
                column = self.columns[name] - self.columns[name].min(initial=0)
                key = key * (column.max(initial=0) + 1) + column
            _, first, which = np.unique(key, return_index=True, return_inverse=True)
            points = [{name: int(self.columns[name][row]) for name in used} for row in first]
            self._distinct[names] = points, which
        return self._distinct[names]

    def symbolic(self, values: Mapping[str, exact.Value]) -> list[Any]:
        """The SymPy value at each state. Parameters without a value stay symbols."""
        points, which = self.distinct(lambdified(self.expr).names)
        found = [substitute(self.expr, {**values, **point}) for point in points]
        return [found[each] for each in which]


def table_entry(table: exact.Value, indices: tuple[Any, ...], name: str) -> exact.Value:
    """An entry of a vector or matrix, indexed from 1."""
    entry = table
    for index in indices:
        if not isinstance(entry, tuple) or not 1 <= index <= len(entry) or index % 1:
            raise ParameterError(
                f"{name} has no entry [{', '.join(map(str, indices))}]. Tables are indexed from 1."
            )
        entry = entry[int(index) - 1]
    if isinstance(entry, tuple):
        raise ParameterError(f"{name} has more dimensions than the {len(indices)} that is used.")
    return entry


def substitute(expr: Any, values: Mapping[str, exact.Value]) -> Any:
    """Put values in place of symbols and table entries, by name."""
    scalars = {
        symbol: exact.expression(values[symbol.name], symbol.name)
        for symbol in expr.atoms(sympy.Symbol)
        if symbol.name in values and not isinstance(values[symbol.name], tuple)
    }
    expr = expr.xreplace(scalars)
    entries = {
        each: exact.expression(table_entry(values[name], each.indices, name), name)
        for each in expr.atoms(sympy.Indexed)
        if (name := each.base.name) in values and all(index.is_Integer for index in each.indices)
    }
    return expr.xreplace(entries)
