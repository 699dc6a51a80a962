"""A QBD with some or all of its parameters given, and its symbolic blocks.

A0 holds the moves one level up, A1 those within a level, and A2 those one level down.
"""

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import sympy

from qbdlab.symbolic import block_table, exact, limits
from qbdlab.symbolic.closed_forms import PhaseLaw
from qbdlab.symbolic.declaration import Declaration, as_measures
from qbdlab.symbolic.display.listings import DriftCondition, Jump, Jumps, ModelSummary
from qbdlab.symbolic.display.matrices import LabelledMatrix, State
from qbdlab.symbolic.errors import DeclarationError, ParameterError, quoted, unknown
from qbdlab.symbolic.family import family_of, layout_of
from qbdlab.symbolic.lambdified import names_in
from qbdlab.symbolic.layout import Layout
from qbdlab.symbolic.rewards import Mean
from qbdlab.symbolic.terms import substitute

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def symbols_in(value: exact.Value) -> frozenset[str]:
    if isinstance(value, tuple):
        return frozenset().union(*(symbols_in(k) for k in value if type(k) not in (int, Fraction)))
    return frozenset() if isinstance(value, Fraction | int) else names_in(value)


def _replaced(value: exact.Value, changes: Mapping[str, exact.Value]) -> exact.Value:
    if isinstance(value, tuple):
        return tuple(_replaced(each, changes) for each in value)
    return substitute(value, changes) if isinstance(value, sympy.Expr) else value


class QBD(ModelSummary):
    """A quasi-birth-death process. Parameters that are left out stay symbols.

    >>> from qbdlab.symbolic import Declaration, Transition
    >>> n, lam, mu = sympy.symbols("n lam mu")
    >>> rules = [Transition("in", lam, {n: n + 1}), Transition("out", mu, {n: n - 1}, when=n > 0)]
    >>> QBD(Declaration("M/M/1", level=n, transitions=rules), mu=3).drift
    λ < 3
    """

    _improper = False  # whether negative rates may be let in
    _signed = False  # whether negative rates were let in
    _cycles: ClassVar[Mapping[str, tuple[str, str]]] = {}  # the transitions that start and end each

    def __init__(self, declaration: Declaration, /, **parameters: Any) -> None:
        if not isinstance(declaration, Declaration):
            raise ParameterError(
                f"QBD takes a Declaration, not {quoted(declaration)}. For matrices use "
                "QBD.from_blocks(down=..., local=..., up=...)."
            )
        self._family = family_of(declaration, tuple(declaration.measures.items()))
        self._bind(parameters)

    @staticmethod
    def from_blocks(*, down: Sequence[Any], local: Sequence[Any], up: Sequence[Any]) -> "QBD":
        """A QBD from its generator's blocks: SymPy matrices, NumPy arrays or nested lists.

        `local[n]` is level n, `up[n]` goes from n to n + 1 and `down[n]` from n + 1 to n. The last
        block of each list repeats. Rows of floats need only sum to zero up to rounding.
        """
        table = block_table.BlockTable(down, local, up)
        model = QBD.__new__(QBD)
        model._family = family_of(table, (("E_N", Mean(block_table.LEVEL)),))
        model._adopt({}, {block_table.ENTRIES.name: table.entries})
        return model

    def _bind(self, parameters: Mapping[str, Any]) -> None:
        family, given = self._family, {}
        for name, value in parameters.items():
            if name not in self._names:
                raise unknown("parameter", name, self._names)
            if value is None:
                continue
            if name in family.sizes:
                given[name] = exact.whole(value, name, -limits.SIZE, limits.SIZE)
                continue
            given[name] = exact.parameter(value, name)
            if isinstance(given[name], tuple) != (name in family.tables):
                kind = "a list or a matrix" if name in family.tables else "one number"
                raise ParameterError(f"{name} must be {kind}, not {quoted(value)}.")
        shown = {name: value for name, value in given.items() if name != block_table.ENTRIES.name}
        self._adopt(shown, given)

    def _adopt(self, shown: dict[str, exact.Value], values: dict[str, exact.Value]) -> None:
        """Take checked parameters, and the values that they give to the declaration's symbols."""
        self._parameters = shown
        self._values = {name: value for name, value in values.items() if name != "slack"}
        self._slack = values.get("slack")
        if self._slack is not None:
            if self._family.load in self._values:
                raise ParameterError(f"give {self._family.load} or slack, not both.")
            if not isinstance(self._slack, Fraction) or self._slack >= 1:
                raise ParameterError("slack = 1 - rho must be a number below 1, such as 1e-6.")
        if self._family.sizes <= self._values.keys():
            _ = self._layout  # a mistake in the declaration or its sizes surfaces at once

    @property
    def _names(self) -> list[str]:
        return sorted(self._family.parameters) + ["slack"] * (self._family.load is not None)

    @property
    def _computable(self) -> list[str]:
        """The measures that need no further parameter, such as a price."""
        known = self._values.keys() | self._family.rate_parameters
        return [name for name, each in self._family.measures.items() if each.parameters <= known]

    @property
    def _free_symbols(self) -> frozenset[str]:
        """The symbols inside the values that were given."""
        return symbols_in(tuple(self._values.values()))

    @property
    def _description(self) -> str:
        """Text that differs wherever the chain or its measures may, parameters aside."""
        return f"{self._family.source.description} {self.measures}"

    def _rivals(self, name: str) -> Iterable[str]:
        """The parameters that a value for `name` replaces."""
        load = self._family.load or ""
        return {load: ["slack"], "slack": [load]}.get(name, [])

    def _is_admissible(self, point: Mapping[str, Any], relaxed: bool) -> bool:
        """Whether a point of a search meets the model's assumptions."""
        return True

    def _assumption(self, relaxed: bool) -> str:
        """What `_is_admissible` asks, in words."""
        return "valid parameters"

    def _search_space(self, axes: dict[str, Any]) -> dict[str, Any]:
        """The axes of a search, with any that go without saying."""
        return axes

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_layout", "_phase_law", "_symbolic_rates")
        return {name: value for name, value in vars(self).items() if name not in cached}

    @property
    def name(self) -> str:
        return self._family.name

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the state variables, the level first."""
        return self._family.variables

    @property
    def parameters(self) -> dict[str, exact.Value]:
        """The parameters that were given, exactly: whole numbers, Fractions or expressions."""
        return dict(self._parameters)

    @property
    def measures(self) -> dict[str, Any]:
        """Each measure's formula in `Mean`, `Probability` and `Flow`."""
        return dict(self._family.formulas)

    def subs(self, changes: Mapping[Any, Any] | None = None, /, **more: Any) -> Self:
        """The same model with some parameters or symbols set. `None` frees a parameter again."""
        named = {str(key): value for key, value in (changes or {}).items()} | more
        given = self._parameters or self._values
        inner = {}
        if free := self._free_symbols & named.keys():
            inner = {name: exact.scalar(named[name], name) for name in free}
            given = {name: _replaced(value, inner) for name, value in given.items()}
        dropped = {
            rival for name in named if named[name] is not None for rival in self._rivals(name)
        }
        kept = {name: value for name, value in given.items() if name not in dropped}
        for name in named.keys() - inner.keys() - set(self._names):
            raise unknown("parameter", name, [*self._names, *sorted(self._free_symbols)])
        model = copy.copy(self)
        model._bind(kept | {name: value for name, value in named.items() if name not in inner})
        return model

    def with_measures(self, measures: Mapping[str, Any]) -> Self:
        """The same model with further measures, written in `Mean`, `Probability` and `Flow`."""
        model = copy.copy(self)
        formulas = self.measures | as_measures(measures)
        model._family = family_of(self._family.source, tuple(formulas.items()))
        return model

    @cached_property
    def _layout(self) -> Layout:
        if missing := sorted(self._family.sizes - self._values.keys()):
            raise ParameterError(f"give a whole number for {', '.join(missing)}.")
        sizes = tuple((name, int(self._values[name])) for name in sorted(self._family.sizes))
        return layout_of(self._family, sizes)

    @property
    def order(self) -> int:
        """The number of phases of a repeating level."""
        return self._layout.order

    @property
    def repeating_level(self) -> int:
        """The level from which the blocks A0, A1 and A2 no longer change."""
        return self._layout.repeating_level

    def _label(self, phase: State) -> State:
        return phase

    def _level(self, level: object) -> int:
        return self.repeating_level if level is None else exact.whole(level, "the level")

    def phases(self, level: int | None = None) -> list[State]:
        """The phases of a level, in the order of its rows. By default, of a repeating level."""
        layout = self._layout
        start = layout.starts[min(self._level(level), layout.repeating_level)]
        span = slice(start, start + layout.size(self._level(level)))
        columns = [column[span].tolist() for column in layout.columns.values()]
        return [self._label(state[1:]) for state in zip(*columns, strict=True)]

    @cached_property
    def _symbolic_rates(self) -> list[Any]:
        layout, values = self._layout, dict(self._values)
        limits.require("the order of a symbolic block", layout.order, limits.SYMBOLIC_ORDER)
        if self._slack is not None:
            values[str(self._family.load)] = (
                exact.expression(1 - self._slack, "") * self.critical_lam
            )
        rates = [rate for moves in layout.moves for rate in moves.rate.symbolic(values)]
        for rate in () if self._signed else set(rates):
            if rate.is_negative or rate.has(sympy.zoo, sympy.nan):
                fault = "negative" if rate.is_negative else "undefined"
                raise DeclarationError(f"{layout.move_text(rates.index(rate))} has a {fault} rate.")
        return rates

    def _cells(self, level: int, step: int, leaving: Iterable[int] = (-1, 0, 1)) -> Any:
        """A block's entries. A diagonal entry balances the moves whose steps are in `leaving`."""
        layout, rates = self._layout, self._symbolic_rates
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

    def _matrix(
        self, name: str, cells: Any, rows: list[State], cols: list[State]
    ) -> LabelledMatrix:
        return LabelledMatrix._of(name, cells, rows, cols, self.variables[1:])

    def block(self, source: int, target: int) -> LabelledMatrix:
        """The block of the generator from one level to another."""
        source, target = self._level(source), self._level(target)
        step = target - source
        cells = self._cells(source, step) if abs(step) <= 1 else {}
        name = f"A{1 - step}({source})" if abs(step) <= 1 else "O"
        return self._matrix(name, cells, self.phases(source), self.phases(target))

    @property
    def A0(self) -> LabelledMatrix:
        """The repeating block one level up."""
        return self._matrix("A0", self._cells(self.repeating_level, 1), *[self.phases()] * 2)

    def A1(self, n: int | None = None) -> LabelledMatrix:
        """The block within level n, with the diagonal. By default, the repeating one."""
        return self.block(self._level(n), self._level(n))

    def A2(self, n: int | None = None) -> LabelledMatrix:
        """The block from level n down to n - 1. By default, the repeating one."""
        if self._level(n) == 0:
            raise ParameterError("A2(n) goes from level n down to n - 1, so n must be at least 1.")
        return self.block(self._level(n), self._level(n) - 1)

    @property
    def A(self) -> LabelledMatrix:
        """A0 + A1 + A2 at a repeating level: the generator of the phase alone."""
        cells: dict[tuple[int, int], Any] = defaultdict(int)
        outflow: dict[int, Any] = defaultdict(int)
        for step in (-1, 0, 1):
            for (row, col), rate in self._cells(self.repeating_level, step, ()).items():
                if row != col:
                    cells[row, col] += rate
                    outflow[row] += rate
        cells |= {(row, row): -sympy.expand_mul(rate) for row, rate in outflow.items()}
        return self._matrix("A", cells, *[self.phases()] * 2)

    def Q(self, top: int) -> LabelledMatrix:
        """The generator of the chain cut at level `top`, where moves upward are dropped."""
        top = exact.whole(top, "the top level", 0, limits.SYMBOLIC_ORDER)
        sizes = [self._layout.size(level) for level in range(top + 1)]
        limits.require("the order of the cut generator", sum(sizes), limits.SYMBOLIC_ORDER)
        starts = [sum(sizes[:level]) for level in range(top + 1)]
        cells = {}
        for level, start in enumerate(starts):
            steps = [step for step in (-1, 0, 1) if 0 <= level + step <= top]
            for step in steps:
                for (row, col), rate in self._cells(level, step, steps).items():
                    cells[start + row, starts[level + step] + col] = rate
        states = [(level, *phase) for level in range(top + 1) for phase in self.phases(level)]
        return LabelledMatrix._of("Q", cells, states, states, self.variables)

    @cached_property
    def _phase_law(self) -> PhaseLaw:
        return PhaseLaw((self if self._slack is None else self.subs(slack=None)).A)

    @property
    def pi(self) -> LabelledMatrix:
        """The stationary law of A, as a row."""
        cells = {(0, phase): each for phase, each in enumerate(self._phase_law.pi)}
        return self._matrix("pi", cells, [()], self.phases())

    @property
    def drift(self) -> DriftCondition:
        """The stability condition pi A0 e < pi A2 e, as a SymPy inequality."""
        sides = map(self._phase_law.mean_rate, (self.A0, self.A2()))
        return DriftCondition(*sides, evaluate=False)

    @property
    def critical_lam(self) -> Any:
        """The value of the load parameter at which rho = 1."""
        unit = self.subs({self._checked_load(): 1})
        return self._phase_law.mean_rate(unit.A2()) / self._phase_law.mean_rate(unit.A0)

    def _checked_load(self) -> str:
        """The load parameter, once it is seen that rho is proportional to it."""
        load, layout = self._family.load, self._layout
        if load is None:
            raise ParameterError(
                "this model has no single arrival rate to scale. Give lam in place of rates, "
                "or name the parameter as `load` in the declaration."
            )
        repeating = layout.repeating_moves
        for index, moves in enumerate(layout.moves):
            own = repeating[layout.rule[repeating] == index]
            rate, steps = moves.rate.expr, layout.steps[own]
            fits = not (steps == 1).any()
            if len(own) and load in names_in(rate):
                factors = [k for k in sympy.Mul.make_args(rate) if load in names_in(k)]
                fits = [k.is_Symbol for k in factors] == [True] and (steps == 1).all()
                fits = fits and (layout.rows[own] == layout.cols[own]).all()
            if not fits:
                raise DeclarationError(
                    f"load = {load} must multiply every move up at high levels and nothing else, "
                    f"and those moves must keep the phase; {layout.move_text(own[0])} does not."
                )
        return str(load)

    def _locate(self, state: Sequence[int]) -> State:
        if not isinstance(state, tuple | list) or not state:
            raise ParameterError(f"a state is a tuple ({', '.join(self.variables)}).")
        level, *phase = (exact.whole(each, "a state variable", -limits.SIZE) for each in state)
        label = self._label(tuple(phase))
        if level < 0 or label not in self.phases(level):
            example = (0, *self.phases(0)[0])
            raise ParameterError(
                f"{quoted(tuple(state))} is no state of this model. "
                f"A state is ({', '.join(self.variables)}), such as {example}."
            )
        return (level, *label)

    def transitions(self, state: Sequence[int]) -> Jumps:
        """The transitions out of a state, each with its target and rate."""
        source, layout = self._locate(state), self._layout
        level, found = source[0], []
        row = self.phases(level).index(source[1:])
        for step in (1, 0, -1)[: 2 + (level > 0)]:
            phases, moves = self.phases(level + step), layout.block(level, step)
            for move in moves[layout.rows[moves] == row]:
                if (rate := self._symbolic_rates[move]) != 0:
                    target = (level + step, *phases[layout.cols[move]])
                    found.append(Jump(layout.moves[layout.rule[move]].name, source, target, rate))
        return Jumps(found, f"Transitions out of {source}")

    def rate(self, source: Sequence[int], target: Sequence[int]) -> Jumps:
        """The generator's entry between two states (`.total`) and the transitions behind it."""
        source, target = self._locate(source), self._locate(target)
        found = [jump for jump in self.transitions(source) if jump.target != source]
        if source == target:
            found = [jump._replace(rate=-jump.rate) for jump in found]
        else:
            found = [jump for jump in found if jump.target == target]
        return Jumps(found, f"Rate from {source} to {target}")

    def plot_blocks(self, top: int | None = None) -> "Figure":
        """A picture of where the generator is nonzero, up to level `top`."""
        from qbdlab.symbolic.display.pictures import block_pattern

        return block_pattern(self.Q(self.repeating_level + 2 if top is None else top))

    def plot_phases(self, level: int | None = None) -> "Figure":
        """A diagram of the transitions that change the phase, at one level."""
        from qbdlab.symbolic.display.pictures import DIAGRAM_PHASES, phase_diagram

        level = self._level(level)
        limits.require("the number of phases to draw", len(self.phases(level)), DIAGRAM_PHASES)
        jumps = [k for phase in self.phases(level) for k in self.transitions((level, *phase))]
        return phase_diagram(self.phases(level), jumps, self.variables, level)


def _collected(total: Any) -> Any:
    """A sum of rates in its shorter form: (1 - delta) mu + delta mu is mu."""
    if not total.is_Add:
        return total
    return min(total, sympy.expand_mul(total), key=sympy.count_ops)
