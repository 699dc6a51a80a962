"""A model, declared once: state variables, guarded transitions and measures."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import sympy

from qbdlab.symbolic.compiling.lambdified import names_in
from qbdlab.symbolic.declaring.rewards import Mean, as_condition
from qbdlab.symbolic.errors import DeclarationError, ParameterError, quoted
from qbdlab.symbolic.reading import exact

Ranges = Mapping[Any, tuple[Any, Any]]


def _expression(value: Any, owner: str) -> Any:
    try:
        found = exact.expression(value, owner)
    except ParameterError:
        found = None
    if not isinstance(found, sympy.Expr):
        raise DeclarationError(f"{owner} must be a number or a SymPy expression: {quoted(value)}.")
    return found


def _variable(symbol: Any, owner: str) -> Any:
    if not isinstance(symbol, sympy.Symbol):
        raise DeclarationError(f"{owner}: {quoted(symbol)} must be a SymPy symbol.")
    return symbol


def _ranges(ranges: Ranges | None, owner: str) -> dict[Any, tuple[Any, Any]]:
    found = {}
    for symbol, ends in (ranges or {}).items():
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise DeclarationError(f"{owner}: give the range of {symbol} as (first, last).")
        first, last = (_expression(end, f"{owner}: an end of {symbol}") for end in ends)
        found[_variable(symbol, owner)] = (first, last)
    return found


def as_measures(measures: Mapping[str, Any]) -> dict[str, Any]:
    """Measures by name, each as a SymPy expression."""
    return {str(name): _expression(each, f"measure {name!r}") for name, each in measures.items()}


class Transition:
    """A rule: in each state where `when` holds, jump at `rate`, changing the variables in `to`.

    `over` repeats the rule for each value of further indices, such as the phase that is drawn:
    `over={k: (1, m)}`. Rules may share a name; `Flow` then counts them together.
    """

    def __init__(
        self,
        name: str,
        rate: Any,
        to: Mapping[Any, Any],
        *,
        when: Any = True,
        over: Ranges | None = None,
    ) -> None:
        owner = f"transition {name!r}"
        self.name = str(name)
        self.rate = _expression(rate, f"the rate of {owner}")
        self.to = {
            _variable(symbol, owner): _expression(value, f"the target of {owner}")
            for symbol, value in to.items()
        }
        self.when = as_condition(when, owner)
        self.over = _ranges(over, owner)

    def _key(self) -> tuple[Any, ...]:
        return self.name, self.rate, tuple(self.to.items()), self.when, tuple(self.over.items())

    def __repr__(self) -> str:
        when = "" if self.when == sympy.true else f", when={self.when}"
        over = f", over={self.over}" if self.over else ""
        return f"Transition({self.name!r}, {self.rate}, {self.to}{when}{over})"


class Declaration:
    """A family of QBDs. `QBD(declaration, **parameters)` picks one.

    The state is the `level` (0, 1, 2, ...) and the `phases`, each a whole number in its range
    (first, last); `where` keeps only some combinations. Every other symbol is a parameter. Those
    in ranges, conditions and targets are sizes, which take whole numbers. An `IndexedBase` is a
    table, indexed from 1. `load` names the parameter that scales the arrivals; with it a model
    has a critical load and accepts `slack`. The measure E_N, the mean level, is always there.
    """

    def __init__(
        self,
        name: str,
        *,
        level: Any,
        transitions: Iterable[Transition],
        phases: Ranges | None = None,
        where: Any = True,
        measures: Mapping[str, Any] | None = None,
        load: Any = None,
    ) -> None:
        self.name = str(name)
        self.level = _variable(level, "level")
        self.phases = _ranges(phases, "phases")
        self.where = as_condition(where, "where")
        self.transitions = tuple(transitions)
        self.measures = {"E_N": Mean(level), **as_measures(measures or {})}
        self.load = None if load is None else _variable(load, "load")
        self.variables = tuple(symbol.name for symbol in (self.level, *self.phases))
        self._check()

    def _check(self) -> None:
        if len(set(self.variables)) < len(self.variables):
            raise DeclarationError(f"the state variables must differ: {self.variables}.")
        if not self.transitions or not all(isinstance(t, Transition) for t in self.transitions):
            raise DeclarationError("transitions must be a list of one or more Transition objects.")
        for rule in self.transitions:
            for symbol in rule.to:
                if symbol.name not in self.variables:
                    raise DeclarationError(
                        f"transition {rule.name!r} sets {symbol}, which is no state variable. "
                        f"The state is ({', '.join(self.variables)})."
                    )
            if any(symbol.name in self.variables for symbol in rule.over):
                raise DeclarationError(
                    f"transition {rule.name!r} runs `over` a state variable. Use a new symbol."
                )
        for ranges in (self.phases, *(rule.over for rule in self.transitions)):
            for symbol, ends in ranges.items():
                if names_in(sympy.Tuple(*ends)) & self.bound_names:
                    raise DeclarationError(
                        f"the range of {symbol} may depend on sizes alone. "
                        "Give its widest range, and narrow it with `where` or `when`."
                    )
        if self.load is not None and self.load.name not in self.rate_parameters:
            raise DeclarationError(f"load = {self.load} appears in no rate.")

    @cached_property
    def bound_names(self) -> frozenset[str]:
        """The state variables and the indices of `over`: the symbols that are no parameters."""
        indices = (symbol.name for rule in self.transitions for symbol in rule.over)
        return frozenset((*self.variables, *indices))

    @cached_property
    def structure(self) -> Any:
        """The expressions that decide which states and transitions exist."""
        parts = [self.where, *self.phases.values()]
        for rule in self.transitions:
            parts += [rule.when, *rule.to.values(), *rule.over.values()]
        return sympy.Tuple(*parts)

    @cached_property
    def rate_parameters(self) -> frozenset[str]:
        return names_in(sympy.Tuple(*(rule.rate for rule in self.transitions))) - self.bound_names

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        rules = tuple(rule._key() for rule in self.transitions)
        shape = (self.level, tuple(self.phases.items()), self.where)
        return self.name, shape, rules, tuple(self.measures.items()), self.load

    @property
    def description(self) -> str:
        """Text that differs wherever the chains may differ."""
        return f"{self!r} {self.phases} {self.where}"

    # Equal by content, so a copy sent to another process finds what that process has compiled.
    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Declaration) and self._key == other._key)

    def __hash__(self) -> int:
        return hash((self.name, self.variables, len(self.transitions)))

    def __repr__(self) -> str:
        rules = "".join(f"\n  {rule!r}" for rule in self.transitions)
        return f"Declaration {self.name!r} on states ({', '.join(self.variables)}){rules}"
