"""That every level above K has the phases, moves and rewards that the layout gives it."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy

from qbdlab.symbolic.aliases import Condition, Expr, Formula, Mask
from qbdlab.symbolic.checking.high_levels import departures
from qbdlab.symbolic.checking.record import Firings, Record, refusal
from qbdlab.symbolic.declaring.plain_arrays import Column, Points
from qbdlab.symbolic.declaring.plain_reader import not_excluded, with_indices
from qbdlab.symbolic.declaring.transition import Transition
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading import exact

_MOST_REMEMBERED = 1000  # checks that one layout has passed; a sweep would add to them for ever
_names_in = lru_cache(maxsize=4096)(names_in)


class Repeating:
    """Each check is made once for each layout and each value of the parameters that it uses."""

    def __init__(self, record: Record, values: Mapping[str, exact.Value]) -> None:
        self._record, self._values = record, values
        self._level = record.declaration.level

    def run(self, tails: Mapping[int, Expr], rewards: Collection[int]) -> None:
        """`tails` has the rate of each move that is said to go on depending on the level."""
        record = self._record
        if "structure" not in record.passed:
            self._stays(record.declaration.where, record.phases, "the states")
            for firings in record.firings:
                self._check_guard(firings.rule)
                self._check_targets(firings)
            self._remember("structure")
        for place, firings in enumerate(record.firings):
            rate = (
                firings.rule.rate
                if firings.has_tail
                else _moving(firings.rule.rate, self._level.name)
            )
            if (key := self._key(("rate", place), [rate])) not in record.passed:
                self._check_rate(firings, rate, tails)
                self._remember(key)
        for place, earned in enumerate(record.earned):
            key = self._key(("reward", place), earned.differences)
            if earned.reward in rewards and key not in record.passed:
                points = replace(earned.points, values=self._values)
                if earned.series is None:
                    columns = [*map(points.of, earned.differences)]
                else:
                    columns = [np.fromiter(earned.series.symbolic(self._values), dtype=object)]
                self._follows(earned.amount, points, columns, earned.name)
                self._remember(key)

    def _key(self, subject: Hashable, formulas: Iterable[Formula]) -> Hashable:
        names = sorted({name for each in formulas for name in _names_in(each)})
        return subject, *(self._values.get(name) for name in names)

    def _remember(self, key: Hashable) -> None:
        if len(self._record.passed) < _MOST_REMEMBERED:
            self._record.passed.add(key)

    def _follows(
        self,
        expr: Formula,
        points: Points,
        differences: Sequence[Column],
        what: str,
        is_rate: bool = False,
    ) -> None:
        level = self._level.name
        for rows, departure in departures(expr, points, level, differences, is_rate):
            raise refusal(
                what, points, int(rows[0]), departure.is_certain, **{level: departure.level}
            )

    def _stays(self, expr: Formula, points: Points, what: str) -> None:
        if self._level.name in _names_in(expr):
            self._follows(expr, points, [points.of(expr)], what)

    def _check_guard(self, rule: Transition) -> None:
        if self._level.name in _names_in(rule.when):
            points = with_indices(rule, self._record.phases, self._may_ever_hold)
            self._stays(rule.when, points, f"transition {rule.name!r}")

    def _may_ever_hold(self, condition: Condition, points: Points) -> Mask:
        """False where a condition fails at every level from K on."""
        possible, level = not_excluded(condition, points), self._level.name
        if level in _names_in(condition):
            for rows, _ in departures(condition, points, level, [possible.copy()]):
                possible[rows] = True
        return possible

    def _check_targets(self, firings: Firings) -> None:
        """A firing that is no move has the rate 0, which `_check_rate` holds it to."""
        points = firings.points.only(np.flatnonzero(firings.moves >= 0))
        for old, new in firings.rule.to.items():
            change = new - old if old == self._level else new
            self._stays(change, points, f"transition {firings.rule.name!r}")

    def _check_rate(self, firings: Firings, rate: Expr, tails: Mapping[int, Expr]) -> None:
        points, moves = replace(firings.points, values=self._values), firings.moves.tolist()
        if self._level.name not in _names_in(rate) and tails.keys().isdisjoint(moves):
            return
        at_top = points.of(rate).tolist()
        expected = (tails.get(move, value) for move, value in zip(moves, at_top, strict=True))
        column = np.fromiter(expected, dtype=object, count=points.count)
        self._follows(rate, points, [column], f"transition {firings.rule.name!r}", is_rate=True)


@lru_cache(maxsize=4096)
def _moving(rate: Expr, level: str) -> Expr:
    """The factors that hold the level. If their product stays the same, so does the rate."""
    return sympy.Mul(*(k for k in sympy.Mul.make_args(rate) if level in names_in(k)))
