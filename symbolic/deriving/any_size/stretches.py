"""The stationary weights along one stretch, and the rates between its ends once it is censored.

Between two thresholds the phase process is a birth-death chain, or moves in one direction only.
Either way the balance equations give a first-order recursion for the weights.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol

import sympy

from qbdlab.symbolic.aliases import Expr, Symbol
from qbdlab.symbolic.deriving.any_size.network import Node, Stretch
from qbdlab.symbolic.deriving.any_size.sums import multiplied, summed
from qbdlab.symbolic.deriving.naming import RATIOS, Names
from qbdlab.symbolic.deriving.refusal import NoFormulaError

Weights = Mapping[Node, Expr]
Links = Iterator[tuple[Node, Node, Expr]]


class Notation(NamedTuple):
    """The main variable, two indices for sums and products, and the names given so far."""

    main: Symbol
    inner: Symbol
    outer: Symbol
    names: Names

    def at(self, formula: Expr, position: Expr) -> Expr:
        return formula.xreplace({self.main: position})

    def ratio(self, value: Expr) -> Expr:
        plain = value.is_Atom or value.has(self.main, self.inner)
        return value if plain else self.names.define(value, *RATIOS)

    def function(self, value: Expr, name: str) -> Expr:
        """A name for a sum or a product, as a function of the main variable."""
        if not value.has(sympy.Sum, sympy.Product):
            return value
        applied = sympy.Function(self.names.fresh(name))(self.main)
        self.names.definitions[applied] = value
        return applied


class Solved(NamedTuple):
    """A stretch's weights, the ends at which that formula holds too, and its unknowns' values."""

    formula: Expr
    ends: tuple[Node, ...]
    unknowns: Mapping[Symbol, Expr]


class Recursion(Protocol):
    def links(self) -> Links:
        """Rates between junctions, in unknowns that stand for the stretch's sums and products."""

    def solved(self, weights: Weights, notation: Notation) -> Solved: ...


def recursion_of(stretch: Stretch, main: Symbol, step: int) -> Recursion:
    """Where there is a choice, the formula starts from the low end for a step of 1."""
    up, down, exit_rates, _ = stretch.rates
    if up == 0 and down == 0:
        raise NoFormulaError(f"{main} does not move by single steps over all of its range.")
    if up == 0 or down == 0:
        return _PureBirth(stretch, main, 1 if down == 0 else -1)
    if exit_rates:
        raise NoFormulaError(f"{main} can jump where it also moves both ways.")
    return _BirthDeath(stretch, main, step)


class _Directed:
    def __init__(self, stretch: Stretch, main: Symbol, step: int) -> None:
        self.main, self.step, self.rates = main, step, stretch.rates
        ends = [Node(stretch.lane, each) for each in (stretch.low, stretch.high)]
        self.start, self.end = ends[::step]
        self.onward, self.back = (stretch.rates.up, stretch.rates.down)[::step]
        self.product = sympy.Dummy()

    def rate(self, formula: Expr, node: Node) -> Expr:
        return formula.xreplace({self.main: node.position})


class _BirthDeath(_Directed):
    """The net probability flow K towards the start is the same across each edge.

    So w(x) = w(start) P(x) + K T(x). P(x) is the product of the ratios of birth to death rates from
    the start to x. T(x) sums, over the points y passed, that product from y to x over the death
    rate at y.
    """

    def __init__(self, stretch: Stretch, main: Symbol, step: int) -> None:
        super().__init__(stretch, main, step)
        self.sum = sympy.Dummy()

    def links(self) -> Links:
        yield self.end, self.start, 1 / self.sum
        yield self.start, self.end, self.product / self.sum

    def solved(self, weights: Weights, notation: Notation) -> Solved:
        main, step, start = self.main, self.step, self.start.position
        first = weights[self.start]
        flow = sympy.cancel((weights[self.end] - first * self.product) / self.sum)
        if first == 0 and flow == 0:
            return Solved(first, (self.end, self.start), {})
        j = notation.inner
        up, down = notation.at(self.rates.up, j - 1), notation.at(self.rates.down, j)
        exact = sympy.factor((up / down) ** step)
        ratio = notation.ratio(exact)

        def product(begin: Expr) -> Expr:
            low, high = (begin, main)[::step]
            return multiplied(ratio, j, low + 1, high)

        if flow == 0:
            along = notation.function(product(start), "beta")
            unknowns = {self.product: self.rate(along, self.end)}
            return Solved(first * along, (self.end, self.start), unknowns)
        # If w(start) times its death rate equals K, the first term joins the sum T.
        back = self.rate(self.back, self.start)
        absorbed = sympy.cancel(first * back - flow) == 0
        begin = start if absorbed else start + step
        if ratio.has(j) or self.back.has(main):
            k = notation.outer
            terms = product(k) / notation.at(self.back, k)
            scale, total = summed(terms, k, *(begin, main)[::step]).as_independent(
                main, as_Add=False
            )
        else:
            lowest = min((0, 1), key=lambda power: sympy.count_ops(flow / back / exact**power))
            scale = 1 / (back * exact**lowest)
            total = summed(ratio**j, j, sympy.Integer(lowest), step * (main - begin) + lowest)
        total = scale * notation.function(total, "alpha")
        if absorbed:
            unknowns = {self.sum: self.rate(total, self.end) - self.product / back}
            return Solved(flow * total, (self.end, self.start), unknowns | self._unnamed(product))
        along = notation.function(product(start), "beta")
        unknowns = {self.product: self.rate(along, self.end), self.sum: self.rate(total, self.end)}
        return Solved(first * along + flow * total, (self.end, self.start), unknowns)

    def _unnamed(self, product: Callable[[Expr], Expr]) -> dict[Symbol, Expr]:
        return {self.product: self.rate(product(self.start.position), self.end)}


class _PureBirth(_Directed):
    """Moves go one way. The flow from the start is thinned by the exit rates of each point."""

    def links(self) -> Links:
        entering, exit_rates = self.rate(self.onward, self.start), self.rates.others
        yield self.start, self.end, entering * (self.product if exit_rates else 1)
        for target, rate in exit_rates.items():
            share = sympy.cancel(rate / sum(exit_rates.values()))
            if share.has(self.main):
                raise NoFormulaError(f"where {self.main} jumps to depends on where it is.")
            yield self.start, target, entering * (1 - self.product) * share

    def solved(self, weights: Weights, notation: Notation) -> Solved:
        flow = weights[self.start] * self.rate(self.onward, self.start)
        leaving = self.onward + sum(self.rates.others.values())
        j, (low, high) = notation.inner, (self.start.position + self.step, self.main)[:: self.step]
        passing = notation.ratio(sympy.factor(notation.at(self.onward / leaving, j)))
        along = notation.function(multiplied(passing, j, low, high), "beta")
        arriving = flow * self.product if self.rates.others else flow
        balance = sympy.cancel(weights[self.end] * self.rate(leaving, self.end) - arriving)
        reaches = balance == 0 and self.rate(self.onward, self.end) != 0
        unknowns = {self.product: notation.at(along, self.end.position - self.step)}
        ends = (self.end, self.start) if reaches else (self.start,)
        return Solved(flow / self.onward * along, ends, unknowns)
