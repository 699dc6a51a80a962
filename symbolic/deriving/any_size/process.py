"""The phase process at high levels, read from the declaration with some sizes left as symbols.

The main variable is the one whose range or conditions depend on those sizes. Each combination of
the other variables' values is a lane, along which the main variable runs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Condition, Expr, Formula, State, Symbol
from qbdlab.symbolic.binding import Values
from qbdlab.symbolic.compiling.admitted import admitted
from qbdlab.symbolic.compiling.box import Box
from qbdlab.symbolic.compiling.high_levels import eventually
from qbdlab.symbolic.declaring.arguments import Ranges
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.deriving.refusal import NoFormulaError, level_dependent
from qbdlab.symbolic.errors import LimitError
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading.substitution import substitute


class Move(NamedTuple):
    """A rule in one lane. Its parts are formulas in the main variable and the parameters."""

    when: Condition
    rate: Expr
    step: Expr  # of the level
    position: Expr  # the main variable's new value
    lane: tuple[Expr, ...]  # the other variables' new values


@dataclass(frozen=True)
class PhaseProcess:
    """`exists` says in each lane which values of `main` are states. Without a main variable,
    `main` is a stand-in that is always 0."""

    main: Symbol
    first: Expr
    last: Expr
    others: tuple[Symbol, ...]
    exists: Mapping[State, Condition]
    moves: Mapping[State, tuple[Move, ...]]

    @property
    def structure(self) -> Formula:
        """All that decides which phases and moves there are."""
        moves = (move for lane in self.moves.values() for move in lane)
        parts = (part for k in moves for part in (k.when, k.step, k.position, *k.lane))
        return sympy.Tuple(self.first, self.last, *self.exists.values(), *parts)


def main_variable(declaration: Declaration, values: Values) -> Symbol | None:
    """The one phase variable whose structure depends on a size that `values` leave open."""

    def is_open(expr: Formula) -> bool:
        return bool(names_in(substitute(expr, values)) - declaration.bound_names)

    conditions = [declaration.where, *(rule.when for rule in declaration.transitions)]
    high = sympy.Tuple(*(eventually(each, declaration.level).form for each in conditions))
    found = {k for k, ends in declaration.phases.items() if any(map(is_open, ends))}
    for rule in declaration.transitions:
        found |= {k for k, new in rule.to.items() if k in declaration.phases and is_open(new)}
    for comparison in filter(is_open, high.atoms(sympy.Rel)):
        if not comparison.has(*found):
            found |= comparison.free_symbols & declaration.phases.keys()
    if len(found) > 1:
        raise NoFormulaError(
            f"the sizes bound several phase variables: {', '.join(sorted(map(str, found)))}."
        )
    return next(iter(found), None)


def _points(ranges: Ranges, values: Values, where: Condition = sympy.true) -> list[dict[str, int]]:
    """The values of some variables, without those that `where` excludes whatever the others are."""
    given = {k: tuple(substitute(end, values) for end in ends) for k, ends in ranges.items()}
    for symbol, (first, last) in given.items():
        if not (first.is_number and last.is_number):
            raise NoFormulaError(f"the range of {symbol} is not given.")
    box = Box.of(given, {})
    known = (k for k in sympy.And.make_args(where) if k.free_symbols <= given.keys())
    try:
        places = admitted(box, sympy.And(*known), {}) if given else np.arange(1)
        limits.require("the number of phases", len(places), limits.SYMBOLIC_ORDER)
    except LimitError as refusal:
        raise NoFormulaError(str(refusal)) from None
    columns = box.columns(places)
    return [{name: int(k[row]) for name, k in columns.items()} for row in range(len(places))]


def read_process(declaration: Declaration, main: Symbol | None, values: Values) -> PhaseProcess:
    level = declaration.level
    others = {k: ends for k, ends in declaration.phases.items() if k != main}
    first = last = sympy.S.Zero
    if main is None:
        main = sympy.Dummy()
    else:
        first, last = (substitute(end, values) for end in declaration.phases[main])

    def high(expr: Formula, known: Values) -> Formula:
        found = substitute(eventually(expr, level).form, known)
        if found.has(level):
            raise level_dependent()
        return found

    exists, moves = {}, {}
    high_where = substitute(eventually(declaration.where, level).form, values)
    for point in _points(others, values, high_where):
        known, lane = {**values, **point}, tuple(point.values())
        if (where := high(declaration.where, known)) == sympy.false:
            continue
        exists[lane], found = where, []
        for rule in declaration.transitions:
            for indices in _points(rule.over, values):
                here = known | indices
                if (when := high(rule.when, here)) != sympy.false:
                    step = high(rule.to.get(level, level) - level, here)
                    position, *target = (high(rule.to.get(k, k), here) for k in (main, *others))
                    found.append(Move(when, high(rule.rate, here), step, position, tuple(target)))
        moves[lane] = tuple(found)
    return PhaseProcess(main, first, last, tuple(others), exists, moves)
