"""Giving values to a model's parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, NamedTuple

import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Expr, State
from qbdlab.symbolic.compiling.compiled_model import CompiledModel, compile_model, layout_of
from qbdlab.symbolic.compiling.lambdified import names_in
from qbdlab.symbolic.compiling.layout import Layout
from qbdlab.symbolic.compiling.terms import substitute
from qbdlab.symbolic.errors import ParameterError, quoted, unknown
from qbdlab.symbolic.reading import block_table, exact

Values = Mapping[str, exact.Value]


class Caveat(NamedTuple):
    """Negative rates were let in by `option`: the equations stand, but are no Markov chain's."""

    option: str
    cause: str  # as in "a Markov chain, which {cause} does not give"
    notice: str  # printed with each result


class Customers(NamedTuple):
    """The transitions by which customers come and go, and how many are being served."""

    arrival: tuple[str, ...]
    departure: tuple[str, ...]
    in_service: Expr


class Conventions:
    """How a model's parameters are named and checked. A built-in model may have its own."""

    cycles: ClassVar[Mapping[str, tuple[str, str]]] = {}  # the transitions that start and end each
    customers: ClassVar[Customers | None] = None

    def names(self, compiled: CompiledModel) -> list[str]:
        """The parameters that can be given."""
        names = sorted(compiled.parameters)
        return names if compiled.load is None else [*names, "slack"]

    def rivals(self, compiled: CompiledModel, name: str) -> Iterable[str]:
        """The parameters that a value for `name` replaces."""
        if compiled.load is None:
            return []
        return {compiled.load: ["slack"], "slack": [compiled.load]}.get(name, [])

    def label(self, compiled: CompiledModel, phase: State) -> State:
        """A phase as it is shown."""
        return phase

    def identity(self, compiled: CompiledModel) -> tuple[str, bool]:
        """What a journal hashes beside the parameters. Both parts are fixed by format 1."""
        return f"{compiled.source.description} {compiled.formulas}", False

    def bind(self, compiled: CompiledModel, parameters: Mapping[str, object]) -> "Binding":
        names, given = self.names(compiled), {}
        for name, value in parameters.items():
            if name not in names:
                raise unknown("parameter", name, names)
            if value is not None:
                given[name] = _checked(compiled, name, value)
        shown = {name: value for name, value in given.items() if name != block_table.ENTRIES.name}
        return Binding.of(self, compiled, shown, given)


def _checked(compiled: CompiledModel, name: str, value: object) -> exact.Value:
    if name in compiled.sizes:
        return exact.whole(value, name, -limits.SIZE, limits.SIZE)
    found = exact.parameter(value, name)
    if isinstance(found, tuple) != (name in compiled.tables):
        kind = "a list or a matrix" if name in compiled.tables else "one number"
        raise ParameterError(f"{name} must be {kind}, not {quoted(value)}.")
    return found


def symbols_in(value: exact.Value) -> frozenset[str]:
    if isinstance(value, tuple):
        return frozenset().union(*(symbols_in(k) for k in value if type(k) not in (int, Fraction)))
    return frozenset() if isinstance(value, Fraction | int) else names_in(value)


def _replaced(value: exact.Value, changes: Values) -> exact.Value:
    if isinstance(value, tuple):
        return tuple(_replaced(each, changes) for each in value)
    return substitute(value, changes) if isinstance(value, sympy.Expr) else value


@dataclass(frozen=True, eq=False)
class Binding:
    """A compiled model with some or all of its parameters given: all that a `QBD` holds."""

    conventions: Conventions
    compiled: CompiledModel
    parameters: Values  # as they were given
    values: Values = field(repr=False)  # of the declaration's symbols
    slack: Fraction | None
    caveat: Caveat | None = None

    @classmethod
    def of(
        cls,
        conventions: Conventions,
        compiled: CompiledModel,
        parameters: Values,
        values: Values,
        caveat: Caveat | None = None,
    ) -> "Binding":
        """From checked parameters, and the values that they give, `slack` among them."""
        symbols = dict(values)
        slack = None if compiled.load is None else symbols.pop("slack", None)
        if slack is not None:
            if compiled.load in symbols:
                raise ParameterError(f"give {compiled.load} or slack, not both.")
            if not isinstance(slack, Fraction) or slack >= 1:
                raise ParameterError("slack = 1 - rho must be a number below 1, such as 1e-6.")
        binding = cls(conventions, compiled, parameters, symbols, slack, caveat)
        if binding.has_sizes:
            _ = binding.layout  # a mistake in the declaration or its sizes surfaces at once
        return binding

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "layout"}

    @property
    def names(self) -> list[str]:
        """The parameters that can be given."""
        return self.conventions.names(self.compiled)

    def rivals(self, name: str) -> Iterable[str]:
        return self.conventions.rivals(self.compiled, name)

    @cached_property
    def free_symbols(self) -> frozenset[str]:
        """The symbols inside the values that were given."""
        return symbols_in(tuple(self.values.values()))

    @property
    def computable(self) -> list[str]:
        """The measures that need no further parameter, such as a price."""
        known = self.values.keys() | self.compiled.rate_parameters
        return [name for name, each in self.compiled.measures.items() if each.parameters <= known]

    @property
    def has_sizes(self) -> bool:
        """Whether enough is given to list the states."""
        return self.compiled.sizes <= self.values.keys()

    @cached_property
    def layout(self) -> Layout:
        if missing := sorted(self.compiled.sizes - self.values.keys()):
            raise ParameterError(f"give a whole number for {', '.join(missing)}.")
        sizes = tuple((name, int(self.values[name])) for name in sorted(self.compiled.sizes))
        return layout_of(self.compiled, sizes)

    def changed(self, named: Mapping[str, object]) -> "Binding":
        """With some parameters or symbols set, and those set to None free again."""
        given = self.parameters or self.values
        inner = {}
        if free := self.free_symbols & named.keys():
            inner = {name: exact.scalar(named[name], name) for name in free}
            given = {name: _replaced(value, inner) for name, value in given.items()}
        dropped = {
            rival for name in named if named[name] is not None for rival in self.rivals(name)
        }
        kept = {name: value for name, value in given.items() if name not in dropped}
        for name in named.keys() - inner.keys() - set(self.names):
            raise unknown("parameter", name, [*self.names, *sorted(self.free_symbols)])
        changes = {name: value for name, value in named.items() if name not in inner}
        return self.conventions.bind(self.compiled, kept | changes)

    def with_measures(self, measures: Mapping[str, Expr]) -> "Binding":
        formulas = self.compiled.formulas | dict(measures)
        return replace(self, compiled=compile_model(self.compiled.source, tuple(formulas.items())))
