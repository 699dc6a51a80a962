"""Where a rule applies, and the values that it gives the state variables there."""

from collections.abc import Mapping, Set
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Condition, Expr, Integers, Symbol
from qbdlab.symbolic.compiling.box import Box
from qbdlab.symbolic.compiling.lambdified import Operand
from qbdlab.symbolic.compiling.on_states import Columns, Evaluator, at_states, rows_where
from qbdlab.symbolic.declaring.arguments import Ranges
from qbdlab.symbolic.declaring.transition import Transition
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading import exact

_FEW_FIRINGS = 2**15  # which are listed sooner than the parts of their guard are read one by one
_OR_TRUE = partial(at_states, otherwise=True)


class Firings(NamedTuple):
    """For each firing: the row of its state, and the state variables and indices of `over`."""

    rows: Integers
    columns: Columns

    def only(self, keep: Integers) -> "Firings":
        return Firings(self.rows[keep], {name: k[keep] for name, k in self.columns.items()})


def firings(
    over: Ranges,
    when: Condition,
    values: Mapping[str, exact.Value],
    states: Columns,
    evaluate: Evaluator = at_states,
) -> Firings:
    """Each of the states with each value of the indices, where the guard holds."""
    count = len(next(iter(states.values())))
    found = Firings(np.arange(count), states)
    if over:
        indices = Box.of(over, values)
        most = min(limits.MOVES, limits.MOVE_VALUES // (len(states) + len(over)))
        is_large = count * indices.size > _FEW_FIRINGS
        for name, length in indices.length.items():
            if is_large:
                found = _not_excluded(found, when, values, indices.first.keys() - found.columns)
            owner = f"the number of moves over {', '.join(indices.first)}"
            limits.require(owner, len(found.rows) * length, most)
            index = np.tile(np.arange(length if len(found.rows) else 0), len(found.rows))
            rows, columns = found.only(np.repeat(np.arange(len(found.rows)), length))
            found = Firings(rows, {**columns, name: index + indices.first[name]})
    if when is sympy.true or not len(found.rows):
        return found
    return found.only(rows_where(when, values, found.columns, evaluate))


def _not_excluded(
    found: Firings, when: Condition, values: Mapping[str, exact.Value], later: Set[str]
) -> Firings:
    """Without the rows in which a part of the guard fails whatever the later indices are."""
    for part in sympy.And.make_args(when):
        if len(found.rows) and later.isdisjoint(names_in(part)):
            found = found.only(rows_where(part, values, found.columns, _OR_TRUE))
    return found


def new_values(
    rule: Transition,
    values: Mapping[str, exact.Value],
    columns: Columns,
    evaluate: Evaluator = at_states,
) -> dict[str, Operand]:
    """Of the variables that the rule sets, at each of its firings."""
    found = {}
    for old, new in rule.to.items():
        step = _step(old, new)
        found[old.name] = (
            evaluate(new, values, columns) if step is None else columns[old.name] + step
        )
    return found


@lru_cache(maxsize=4096)
def _step(old: Symbol, new: Expr) -> int | None:
    """By how much a variable changes, if that is one modest integer in every state."""
    step = new - old
    return int(step) if step.is_Integer and abs(step) <= limits.SIZE else None
