"""Reasoning about one stock level i with i, c, s and S all symbols.

The whole numbers with 1 <= c < s < S and 1 <= i <= S fall into five regions by where i lies. In
each, the four variables are sums of gaps, which are any whole numbers from 0 up. Where the outcome
of a comparison depends on a gap, the region is split into gap = 0 and gap >= 1. In the cases that
result, every guard of the model's own transitions is decided, so its balance equation can be read
off and checked by algebra.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import sympy

from qbdlab.symbolic import AccuracyError, Declaration
from qbdlab.symbolic.compiling.high_levels import eventually
from qbdlab.symbolic.compiling.lambdified import Operations, lambdified
from qbdlab.symbolic.paper.transitions import S, c, i, on, s

P = sympy.Function("pi")  # pi(i, on)
GAPS = u, v, w, z = sympy.symbols("u v w z", integer=True, nonnegative=True)
REGIONS = {
    "i < c": (1 + u, 2 + u + v, 3 + u + v + w, 4 + u + v + w + z),
    "c ≤ i < s": (1 + u + v, 1 + u, 2 + u + v + w, 3 + u + v + w + z),
    "i = s": (2 + u + v, 1 + u, 2 + u + v, 3 + u + v + z),
    "s < i < S": (3 + u + v + w, 1 + u, 2 + u + v, 4 + u + v + w + z),
    "i = S": (3 + u + v + z, 1 + u, 2 + u + v, 3 + u + v + z),
}
Found = TypeVar("Found")


class _Depends(Exception):
    """A comparison's outcome depends on whether this gap is 0."""


class _OnGaps(Operations):
    """Comparisons between sums of gaps, answered only if they hold for all the gaps' values."""

    def compare(self, relation: str, left: Any, right: Any) -> Any:
        difference = sympy.S.Zero + left - right
        constant, rest = difference.as_coeff_Add()
        slopes = rest.as_coefficients_dict() if rest else {}
        signs = {sympy.sign(slope) for slope in slopes.values()}
        if len(signs) > 1:
            raise AccuracyError(f"the sign of {difference} is not settled by the regions.")
        # The difference starts at `constant` and moves one way, so both ends settle the matter.
        direction = signs.pop() if signs else 0
        near, far = (
            Operations.compare(self, relation, k, 0) for k in (constant, direction or constant)
        )
        if direction and (constant * direction < 0 or bool(near) != bool(far)):
            raise _Depends(min(slopes, key=str))
        return bool(near)

    def least(self, *values: Any) -> Any:
        first, *others = values
        other = self.least(*others) if others else first
        return first if self.compare("<=", first, other) else other


class Case(NamedTuple):
    """A part of a region in which the comparisons asked so far have one outcome."""

    region: str
    values: dict[Any, Any]  # i, c, s and S as sums of gaps

    def holds(self, condition: Any, state: tuple[Any, int] | None = None) -> bool:
        return bool(self.evaluate(condition, state))

    def evaluate(self, expr: Any, state: tuple[Any, int] | None = None) -> Any:
        """A condition, or a whole number, at this stock level or at another state."""
        values = {symbol.name: value for symbol, value in self.values.items()}
        if state is not None:
            values |= {i.name: state[0], on.name: state[1]}
        return lambdified(expr)(_OnGaps(), values)

    def covers(self, stock: Any, first: Any, last: Any) -> bool:
        return self.holds(_between(first, last), (stock, 0))

    def rate(self, expr: Any, state: tuple[Any, int]) -> Any:
        least = {each: sympy.S.Zero + self.evaluate(each, state) for each in expr.atoms(sympy.Min)}
        return expr.xreplace({**self.values, **least, i: state[0]})


@lru_cache(maxsize=256)
def _between(first: Any, last: Any) -> Any:
    return (i >= first) & (i <= last)


def in_every_case(question: Callable[[Case], Found]) -> Iterator[tuple[Case, Found]]:
    """The answers in a set of cases that covers all sizes and stock levels."""
    waiting = [Case(k, dict(zip((i, c, s, S), sums, strict=True))) for k, sums in REGIONS.items()]
    while waiting:
        case = waiting.pop(0)
        try:
            yield case, question(case)
        except _Depends as split:
            (gap,) = split.args
            waiting[:0] = [
                Case(
                    case.region, {k: value.xreplace({gap: new}) for k, value in case.values.items()}
                )
                for new in (sympy.S.Zero, gap + 1)
            ]


class Chain:
    """The declaration's transitions at high levels, seen from the stock level of a case."""

    def __init__(self, declaration: Declaration) -> None:
        level = declaration.level
        first, last = declaration.phases[i]
        self._exists = declaration.where & _between(first, last)
        self._rules = [
            (
                eventually(rule.when, level).form,
                eventually(rule.rate, level).form,
                sympy.expand(rule.to.get(level, level) - level),
                (rule.to.get(i, i), rule.to.get(on, on)),
            )
            for rule in declaration.transitions
        ]

    def states(self, case: Case, stock: Any) -> list[tuple[Any, int]]:
        return [state for state in ((stock, 0), (stock, 1)) if case.holds(self._exists, state)]

    def moves(self, case: Case, state: tuple[Any, int]) -> Iterator[tuple[Any, int, Any]]:
        """The rate, the change of level and the target of each transition out of a state."""
        for when, rate, step, target in self._rules:
            if case.holds(when, state):
                reached = tuple(case.evaluate(each, state) for each in target)
                if reached[0] - state[0] not in (-1, 0, 1):
                    raise AccuracyError("the proof needs the stock to move by at most one.")
                yield case.rate(rate, state), step, reached

    def balances(self, case: Case) -> dict[int, Any]:
        """(pi A) at the idle and at the producing state of this stock level, where they exist."""
        stock, found = case.values[i], defaultdict[Any, Any](int)
        for source in (k for offset in (-1, 0, 1) for k in self.states(case, stock + offset)):
            for rate, _, target in self.moves(case, source):
                found[target] += rate * P(*source)
                found[source] -= rate * P(*source)
        return {state[1]: found[state] for state in self.states(case, stock)}

    def flow(self, case: Case, step: int) -> Any:
        """This stock level's part of pi A0 e, or of pi A2 e."""
        moves = (
            (k, move) for k in self.states(case, case.values[i]) for move in self.moves(case, k)
        )
        return sympy.Add(*(rate * P(*state) for state, (rate, way, _) in moves if way == step))


def vanishes(expr: Any) -> bool:
    """Whether an expression is 0 for all gaps. Powers and factorials in them count as unknowns."""
    unknowns: dict[Any, Any] = defaultdict(sympy.Dummy)
    replaced = {}
    for power in expr.atoms(sympy.Pow):
        constant, rest = sympy.expand(power.exp).as_coeff_Add()
        if rest:
            base, slopes = sympy.factor(power.base), rest.as_coefficients_dict()
            parts = (unknowns[base, gap] ** slope for gap, slope in slopes.items())
            replaced[power] = sympy.Mul(power.base**constant, *parts)
    for gamma in expr.atoms(sympy.gamma):
        constant, rest = gamma.args[0].as_coeff_Add()
        replaced[gamma] = unknowns[rest] * sympy.prod(rest + k for k in range(1, constant))
    return bool(sympy.expand(sympy.numer(sympy.together(expr.xreplace(replaced)))) == 0)
