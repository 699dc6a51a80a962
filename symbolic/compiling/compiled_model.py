"""A chain together with its measures, prepared once for all sizes and rates."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.compiling.expansion import Rules, rules_of
from qbdlab.symbolic.compiling.high_levels import eventually
from qbdlab.symbolic.compiling.lambdified import Lambdified, lambdified, names_in
from qbdlab.symbolic.compiling.layout import Earning, Layout
from qbdlab.symbolic.compiling.terms import Term
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.rewards import Reward, TransitionReward
from qbdlab.symbolic.errors import DeclarationError, unknown
from qbdlab.symbolic.reading import block_table
from qbdlab.symbolic.reading.block_table import BlockTable


class Measure(NamedTuple):
    """A measure as a function of the parameters and of rewards, named by their positions."""

    function: Lambdified
    rewards: tuple[int, ...]
    parameters: frozenset[str]


class CompiledModel:
    """The rules or blocks of a chain, and the rewards that its measures are made of."""

    def __init__(self, source: Declaration | BlockTable, measures: Mapping[str, Any]) -> None:
        self.source = source
        self.formulas = dict(measures)
        self.chain: Rules | BlockTable
        if isinstance(source, Declaration):
            self.chain, self.name, self.level = rules_of(source), source.name, source.level
            self.variables, bound = source.variables, source.bound_names
            self.rate_parameters = source.rate_parameters
            self.load = None if source.load is None else source.load.name
            self.transitions = tuple(dict.fromkeys(rule.name for rule in source.transitions))
        else:
            self.chain, self.name, self.level = source, "QBD from blocks", block_table.LEVEL
            self.variables = (block_table.LEVEL.name, block_table.PHASE.name)
            bound = frozenset(self.variables)
            self.rate_parameters = frozenset({block_table.ENTRIES.name})
            self.load, self.transitions = None, ("down", "local", "up")
        found = (
            each for formula in measures.values() for each in sympy.ordered(formula.atoms(Reward))
        )
        self.rewards = list(dict.fromkeys(found))
        self.reward_parameters = [names_in(reward.amount) - bound for reward in self.rewards]
        self._thresholds: list[tuple[Any, Any]] = []
        self._differences = [self._in_the_tail(reward) for reward in self.rewards]
        self.measures = {name: self._measure(name, f, bound) for name, f in measures.items()}
        levels = names_in(sympy.Tuple(*(threshold for threshold, _ in self._thresholds)))
        self.sizes = self.chain.sizes | (levels - bound)
        self.parameters = self.sizes.union(
            self.rate_parameters, *(measure.parameters for measure in self.measures.values())
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return compile_model, (self.source, tuple(self.formulas.items()))

    def _in_the_tail(self, reward: Reward) -> list[Any]:
        """The forward differences of the reward in the level, where it is a polynomial."""
        if isinstance(reward, TransitionReward):
            for name in reward.transitions:
                if name not in self.transitions:
                    raise DeclarationError(str(unknown("transition", name, self.transitions)))
        level = next(
            (k for k in reward.amount.atoms(sympy.Symbol) if k.name == self.level.name), self.level
        )
        form, thresholds = eventually(reward.amount, level)
        self._thresholds += [(threshold, {}) for threshold in thresholds]
        return _differences(form, level, reward)

    def _measure(self, name: str, formula: Any, bound: frozenset[str]) -> Measure:
        used = {each: self.rewards.index(each) for each in formula.atoms(Reward)}
        outer = formula.xreplace({each: sympy.Symbol(f"#{k}") for each, k in used.items()})
        names = names_in(outer) - {f"#{k}" for k in used.values()}
        if names & bound:
            raise DeclarationError(
                f"measure {name!r} uses {min(names & bound)} outside Mean, Probability and Flow."
            )
        parameters = names.union(*(self.reward_parameters[k] for k in used.values()))
        return Measure(lambdified(outer), tuple(used.values()), parameters)

    @cached_property
    def degree(self) -> int:
        """The highest power of the level in a reward."""
        return max(map(len, self._differences), default=0)

    @cached_property
    def tables(self) -> frozenset[str]:
        """The parameters that are vectors or matrices."""
        if isinstance(self.source, BlockTable):
            return self.rate_parameters
        used = sympy.Tuple(*(t.rate for t in self.source.transitions), *self.formulas.values())
        return frozenset(each.base.name for each in used.atoms(sympy.Indexed))

    def lay_out(self, sizes: Mapping[str, int]) -> Layout:
        layout = self.chain.lay_out(sizes, self.chain.highest(self._thresholds, sizes))
        top, end = layout.starts[-3:-1]
        every = {name: column[:end] for name, column in layout.columns.items()}
        states = np.arange(end)
        for index, reward in enumerate(self.rewards):
            carriers: list[tuple[Term, int | None]] = [
                (Term(sympy.S.One, states, every, sizes), None)
            ]
            if isinstance(reward, TransitionReward):
                named = reward.transitions
                carriers = [(m.rate, k) for k, m in enumerate(layout.moves) if m.name in named]
            for carrier, rule in carriers:
                for degree, amount in enumerate([reward.amount, *self._differences[index]]):
                    if degree == 0 and rule is not None and amount is sympy.S.One:
                        layout.earnings.append(Earning(index, 0, rule))
                        continue
                    term = Term(
                        _product(carrier.expr, amount), carrier.states, carrier.columns, sizes
                    )
                    term = term.only(term.states >= top) if degree else term
                    layout.earnings.append(Earning(index, degree, term))
        return layout


@lru_cache(maxsize=4096)
def _product(left: Any, right: Any) -> Any:
    return left * right


def _differences(form: Any, level: Any, reward: Reward) -> list[Any]:
    if not form.has(level):
        return []
    if isinstance(form, sympy.Piecewise) and not any(when.has(level) for _, when in form.args):
        pieces = [(_differences(each, level, reward), when) for each, when in form.args]
        return [
            sympy.Piecewise(*((found[k] if k < len(found) else 0, when) for found, when in pieces))
            for k in range(max(len(found) for found, _ in pieces))
        ]
    polynomial = form.as_poly(level)
    if polynomial is None:
        raise DeclarationError(
            f"{reward} must become a polynomial in {level} at high levels, "
            "so that its infinite sum has a closed form."
        )
    limits.require(f"the degree of {reward}", polynomial.degree(), limits.MOMENT)
    found = []
    while polynomial.degree() > 0:
        polynomial = polynomial.shift(1) - polynomial
        found.append(polynomial.as_expr())
    return found


@lru_cache(maxsize=256)
def compile_model(
    source: Declaration | BlockTable, measures: tuple[tuple[str, Any], ...]
) -> CompiledModel:
    return CompiledModel(source, dict(measures))


@lru_cache(maxsize=16)
def layout_of(family: CompiledModel, sizes: tuple[tuple[str, int], ...]) -> Layout:
    return family.lay_out(dict(sizes))
