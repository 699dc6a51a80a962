"""The phase law for sizes that are symbols: of the orders they can lie in, the simplest."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy

from qbdlab.symbolic.aliases import Condition, Expr, Formula, Symbol
from qbdlab.symbolic.binding import Binding, Values
from qbdlab.symbolic.compiling.sizes import compared_with
from qbdlab.symbolic.compiling.substitution import substitute
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.deriving.any_size.arrangements import arrangements
from qbdlab.symbolic.deriving.any_size.close_sizes import Claimed, conditions_of
from qbdlab.symbolic.deriving.any_size.network import LeavesStateSpace, Network
from qbdlab.symbolic.deriving.any_size.pieces import Piece, joined, total_of
from qbdlab.symbolic.deriving.any_size.process import read_process
from qbdlab.symbolic.deriving.any_size.sums import written_out
from qbdlab.symbolic.deriving.any_size.weights import Weights, weights_of
from qbdlab.symbolic.deriving.refusal import NoFormulaError
from qbdlab.symbolic.errors import ParameterError
from qbdlab.symbolic.references import symbols_in

_COMPARISONS = (sympy.Rel, sympy.Min, sympy.Max, sympy.Abs)


@dataclass(frozen=True)
class AnySizeLaw:
    """`level_rates` and `flows` are by the level's step: its rates, and their weighted sums."""

    variables: tuple[Symbol, ...]
    weights: Weights
    level_rates: Mapping[int, Sequence[Piece]]
    flows: Mapping[int, Sequence[Piece]]
    conditions: Sequence[Condition] = ()
    whole: Sequence[Expr] = ()  # sizes that the formula needs whole, though the model does not

    def uniform_rate(self, step: int) -> Expr | None:
        """The rate of the level's step, if it is the same in all phases."""
        rate, *others = {piece.formula for piece in self.level_rates[step]}
        return None if others or rate.has(self.weights.main) else rate

    def flow(self, step: int) -> Expr:
        """The mean rate of the level's step, times the weights' total."""
        return written_out(self.weights.explicit(total_of(self.flows[step], self.weights.main)))

    def mean_rate(self, step: int) -> Expr:
        if (rate := self.uniform_rate(step)) is not None:
            return rate
        return self.flow(step) / written_out(self.weights.explicit(self.weights.total))

    def given(self, values: Values) -> "AnySizeLaw":
        """With values for some of the sizes and rates, which must meet the conditions."""

        def change(expr: Formula) -> Formula:
            found = written_out(substitute(expr, values))
            for entry in found.atoms(sympy.Indexed):
                if entry.base.name in values:
                    raise ParameterError(f"give the sizes too, since {entry.base} is given.")
            return found

        def changed(pieces: Iterable[Piece]) -> list[Piece]:
            found = (Piece(k.lane, *map(change, k[1:])) for k in pieces)
            return [piece for piece in found if piece.last - piece.first != -1]

        conditions = [substitute(each, values) for each in self.conditions]
        if sympy.false in conditions:
            needed = self.conditions[conditions.index(sympy.false)]
            raise OutsideConditions(f"the formula for all sizes needs {needed}.")
        whole = [substitute(each, values) for each in self.whole]
        if any(each.is_integer is False for each in whole):
            raise OutsideConditions("the formula for all sizes needs whole numbers for them.")
        definitions = {name: change(value) for name, value in self.weights.definitions.items()}
        return AnySizeLaw(
            self.variables,
            Weights(self.weights.main, changed(self.weights.pieces), definitions),
            {step: changed(pieces) for step, pieces in self.level_rates.items()},
            {step: changed(pieces) for step, pieces in self.flows.items()},
            [each for each in conditions if each != sympy.true],
            [each for each in whole if not each.is_integer],
        )


class OutsideConditions(ParameterError):
    """The sizes that were given lie in another order than the formula is for."""


def any_size_law(
    binding: Binding, declaration: Declaration, main: Symbol, values: Values
) -> AnySizeLaw:
    """Sizes along the main variable stay symbols while it is derived, also where they are given."""
    compiled = binding.compiled
    ranges = [ends for k, ends in declaration.phases.items() if k != main]
    ranges += [ends for rule in declaration.transitions for ends in rule.over.values()]
    counting_lanes = {k.name for ends in ranges for end in ends for k in end.free_symbols}
    rates = sympy.Tuple(*(rule.rate for rule in declaration.transitions))
    counts = compiled.sizes | compared_with(frozenset([main.name]), rates, *_COMPARISONS)
    counts -= declaration.bound_names
    later = {
        name: value
        for name, value in values.items()
        if name in counts - counting_lanes and isinstance(value, int | Fraction) and value % 1 == 0
    }
    now = {name: value for name, value in values.items() if name not in later}
    sizes = counts.union(*(symbols_in(now[name]) for name in counts & now.keys()))
    process = read_process(declaration, main, now)
    assume = substitute(compiled.assume, now)
    taken = {*compiled.symbols, *binding.free_symbols, "w", "W"}
    found, refusals = [], []
    for arrangement in arrangements(process, sizes, assume):
        try:
            network = Network(process, arrangement)
            if network.junctions:
                found.append((_law(network, weights_of(network, taken), declaration), network))
        except NoFormulaError as refusal:
            refusals.append(refusal)
    refusals.sort(key=lambda refusal: isinstance(refusal, LeavesStateSpace))
    found.sort(key=lambda pair: (-_thresholds_inside(pair[1]), pair[0].weights.length))
    for law, network in found:
        gaps = network.arrangement.gaps
        if any(substitute(gap.upper - gap.lower, later).is_negative for gap in gaps):
            continue
        pieces = [k._replace(formula=law.weights.explicit(k.formula)) for k in law.weights.pieces]
        means = {step: law.mean_rate(step) for step in (1, -1)}
        claimed = Claimed(pieces, law.weights.explicit(law.weights.total), law.level_rates, means)
        try:
            conditions = conditions_of(claimed, process, network.arrangement, assume)
            whole = [k for k in network.arrangement.numbers if k.name not in compiled.whole]
            return replace(law, conditions=conditions, whole=whole).given({**later, **_tables(now)})
        except (NoFormulaError, OutsideConditions) as refusal:
            refusals.insert(0, NoFormulaError(str(refusal)))
    raise refusals[0] if refusals else NoFormulaError("large sizes leave the model no phases.")


def _tables(values: Values) -> Values:
    return {name: value for name, value in values.items() if isinstance(value, tuple)}


def _thresholds_inside(network: Network) -> int:
    """A model is meant for sizes at which each of its thresholds matters."""
    value, process = network.arrangement.value, network.process
    first, last = value(process.first), value(process.last)
    return sum(first <= value(each) <= last for each in network.arrangement.thresholds)


def _law(network: Network, weights: Weights, declaration: Declaration) -> AnySizeLaw:
    rates = {step: network.level_rates(step) for step in (1, -1)}
    flows = {
        step: joined(_products(k, weights.pieces, network), network.main)
        for step, k in rates.items()
    }
    return AnySizeLaw(tuple(declaration.phases), weights, rates, flows)


def _products(
    rates: Sequence[Piece], weights: Sequence[Piece], network: Network
) -> Iterator[Piece]:
    value = network.arrangement.value
    for rate in rates:
        for weight in (each for each in weights if each.lane == rate.lane):
            first = max(rate.first, weight.first, key=value)
            last = min(rate.last, weight.last, key=value)
            if value(first) <= value(last):
                flow = rate.formula * weight.formula
                at = {network.main: first} if first == last else {}
                yield Piece(rate.lane, first, last, flow.xreplace(at))
