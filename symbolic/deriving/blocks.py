"""The generator's blocks as SymPy matrices, and the transitions behind each entry."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Expr, State
from qbdlab.symbolic.binding import Binding, Values
from qbdlab.symbolic.display.listings import Jump, Jumps
from qbdlab.symbolic.display.matrices import LabelledMatrix
from qbdlab.symbolic.errors import DeclarationError, ParameterError, quoted
from qbdlab.symbolic.reading import exact

Cells = dict[tuple[int, int], Expr]
_STEPS = (1, 0, -1)


def phases_of(binding: Binding, level: int) -> list[State]:
    """The phases of a level, in the order of its rows."""
    layout = binding.layout
    start = layout.starts[min(level, layout.repeating_level)]
    span = slice(start, start + layout.size(level))
    columns = [column[span].tolist() for column in layout.columns.values()]
    states = zip(*columns, strict=True)
    return [binding.conventions.label(binding.compiled, state[1:]) for state in states]


class Blocks:
    """The blocks of a model, with `values` in place of its symbols."""

    def __init__(self, binding: Binding, values: Values) -> None:
        self.binding, self.layout, self._values = binding, binding.layout, values
        self._variables = binding.compiled.variables

    @cached_property
    def rates(self) -> list[Expr]:
        """The rate of each of the layout's moves."""
        layout = self.layout
        limits.require("the order of a symbolic block", layout.order, limits.SYMBOLIC_ORDER)
        rates = [rate for moves in layout.moves for rate in moves.rate.symbolic(self._values)]
        for rate in () if self.binding.caveat else set(rates):
            if rate.is_negative or rate.has(sympy.zoo, sympy.nan):
                fault = "negative" if rate.is_negative else "undefined"
                raise DeclarationError(f"{layout.move_text(rates.index(rate))} has a {fault} rate.")
        return rates

    def _cells(self, level: int, step: int, leaving: Iterable[int] = _STEPS) -> Cells:
        """A block's entries. A diagonal entry balances the moves whose steps are in `leaving`."""
        layout, rates = self.layout, self.rates
        parts = defaultdict(list)
        for move in layout.block(level, step):
            parts[int(layout.rows[move]), int(layout.cols[move])].append(rates[move])
        cells = {key: _collected(sympy.Add(*found)) for key, found in parts.items()}
        if step == 0:
            outflow = defaultdict(list)
            for move in (k for each in leaving for k in layout.block(level, each)):
                if layout.sources[move] != layout.targets[move]:
                    outflow[int(layout.rows[move])].append(rates[move])
            for row in range(layout.size(level)):
                cells[row, row] = -sympy.expand_mul(sympy.Add(*outflow[row]))
        return cells

    def labelled(
        self, name: str, cells: Mapping[tuple[int, int], Expr], source: int | None, target: int
    ) -> LabelledMatrix:
        """A matrix from the phases of one level to those of another; without `source`, a row."""
        rows: list[State] = [()] if source is None else phases_of(self.binding, source)
        cols = phases_of(self.binding, target)
        return LabelledMatrix._of(name, cells, rows, cols, self._variables[1:])

    def between(self, source: int, target: int, name: str = "") -> LabelledMatrix:
        step = target - source
        if abs(step) > 1:
            return self.labelled("O", {}, source, target)
        name = name or f"A{1 - step}({source})"
        return self.labelled(name, self._cells(source, step), source, target)

    def phase_generator(self) -> LabelledMatrix:
        top = self.layout.repeating_level
        cells: Cells = defaultdict(int)
        outflow: dict[int, Expr] = defaultdict(int)
        for step in _STEPS:
            for (row, col), rate in self._cells(top, step, ()).items():
                if row != col:
                    cells[row, col] += rate
                    outflow[row] += rate
        cells |= {(row, row): -sympy.expand_mul(rate) for row, rate in outflow.items()}
        return self.labelled("A", cells, top, top)

    def cut_generator(self, top: int) -> LabelledMatrix:
        sizes = [self.layout.size(level) for level in range(top + 1)]
        limits.require("the order of the cut generator", sum(sizes), limits.SYMBOLIC_ORDER)
        starts = [sum(sizes[:level]) for level in range(top + 1)]
        cells = {}
        for level, start in enumerate(starts):
            steps = [step for step in _STEPS if 0 <= level + step <= top]
            for step in steps:
                for (row, col), rate in self._cells(level, step, steps).items():
                    cells[start + row, starts[level + step] + col] = rate
        states = [(n, *phase) for n in range(top + 1) for phase in phases_of(self.binding, n)]
        return LabelledMatrix._of("Q", cells, states, states, self._variables)

    def _locate(self, state: Sequence[int]) -> State:
        binding, variables = self.binding, ", ".join(self._variables)
        if not isinstance(state, tuple | list) or not state:
            raise ParameterError(f"a state is a tuple ({variables}).")
        level, *phase = (exact.whole(each, "a state variable", -limits.SIZE) for each in state)
        label = binding.conventions.label(binding.compiled, tuple(phase))
        if level < 0 or label not in phases_of(binding, level):
            raise ParameterError(
                f"{quoted(tuple(state))} is no state of this model. "
                f"A state is ({variables}), such as {(0, *phases_of(binding, 0)[0])}."
            )
        return (level, *label)

    def jumps_from(self, state: Sequence[int]) -> Jumps:
        source, layout = self._locate(state), self.layout
        level, found = source[0], []
        row = phases_of(self.binding, level).index(source[1:])
        for step in _STEPS:
            if level + step < 0:
                continue
            phases, moves = phases_of(self.binding, level + step), layout.block(level, step)
            for move in moves[layout.rows[moves] == row]:
                if (rate := self.rates[move]) != 0:
                    target = (level + step, *phases[layout.cols[move]])
                    found.append(Jump(layout.moves[layout.rule[move]].name, source, target, rate))
        return Jumps(found, f"Transitions out of {source}")

    def jumps_between(self, source: Sequence[int], target: Sequence[int]) -> Jumps:
        source, target = self._locate(source), self._locate(target)
        found = [jump for jump in self.jumps_from(source) if jump.target != source]
        if source == target:
            found = [jump._replace(rate=-jump.rate) for jump in found]
        else:
            found = [jump for jump in found if jump.target == target]
        return Jumps(found, f"Rate from {source} to {target}")


def _collected(total: Expr) -> Expr:
    """A sum of rates in its shorter form: (1 - delta) mu + delta mu is mu."""
    if not total.is_Add:
        return total
    return min(total, sympy.expand_mul(total), key=sympy.count_ops)
