"""Where a rule applies, and the values that it gives the state variables there."""

from collections.abc import Mapping
from functools import lru_cache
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
from qbdlab.symbolic.reading import exact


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
        owner = f"the number of moves over {', '.join(indices.first)}"
        limits.require(owner, count * indices.size, most)
        rows, columns = found.only(np.repeat(found.rows, indices.size))
        repeated = {name: np.tile(column, count) for name, column in indices.columns().items()}
        found = Firings(rows, {**columns, **repeated})
    if when is sympy.true or not len(found.rows):
        return found
    return found.only(rows_where(when, values, found.columns, evaluate))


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
