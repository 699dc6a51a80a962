"""What a derivative is taken by: a model's values as functions of one of its parameters."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import sympy

from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.binding import Binding
from qbdlab.symbolic.chain import checked_load
from qbdlab.symbolic.errors import DeclarationError, ParameterError, quoted, unknown
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import table_entry
from qbdlab.symbolic.references import Values, resolved, symbols_in

VARIABLE = sympy.Symbol("#variable")
_ENTRY = re.compile(r"(.+?)\[(\d{1,9}(?:,\d{1,9})*)\]")


class Direction(NamedTuple):
    """`moving` has the values that change with the parameter, each in terms of `VARIABLE`."""

    name: str  # as in mu or T[1,2]
    at: exact.Value | None  # None for the load, where `slack` sets it
    moving: Values


def parameter_name(parameter: object) -> str:
    """The text for a name, a symbol, or an entry of a table such as `T[1, 2]`."""
    if not isinstance(parameter, str | sympy.Symbol | sympy.Indexed):
        raise ParameterError(
            f'a derivative is taken by a parameter, such as "mu" or "T[1,2]", and not by '
            f"{quoted(parameter)}."
        )
    text = parameter.name if isinstance(parameter, sympy.Symbol) else str(parameter)
    return text.replace(" ", "").replace("][", ",") if text.endswith("]") else text


def direction_of(binding: Binding, name: str) -> Direction:
    """All other given values stay fixed, and so does a load that `slack` has set."""
    compiled, given = binding.compiled, {**binding.parameters, **binding.given}
    if binding.slack is not None and name in (compiled.load, "slack"):
        return _along_the_load(binding, name)
    values = {**binding.values, **resolved(given)[0]}
    known = sorted({*binding.names, *given} - (compiled.tables - set(binding.names)))
    entry = None if name in known else _ENTRY.fullmatch(name)
    base, indices = (entry[1], [*map(int, entry[2].split(","))]) if entry else (name, [])
    if base not in known:
        raise unknown("parameter", base, known)
    _refuse_sizes(binding, name, [base])
    if base not in values:
        if base not in compiled.parameters - compiled.rate_parameters:
            raise ParameterError(f"there is no derivative by {name}, since it has no value here.")
        return Direction(name, 0, {})  # a price, which only the measures that are left out use
    if isinstance(values[base], Sequence) and not indices:
        example = name + ("[1,1]" if isinstance(values[base][0], Sequence) else "[1]")
        raise ParameterError(f"{name} is a table. Name one of its entries, such as {example}.")
    at = table_entry(values[base], indices, base)
    changed = resolved(given | {base: _freed(given.get(base, values[base]), indices)})[0]
    _refuse_sizes(binding, name, [k for k, value in changed.items() if symbols_in(value)])
    found = binding.conventions.checked(compiled, changed).values
    return Direction(name, at, {k: v for k, v in found.items() if VARIABLE.name in symbols_in(v)})


def _freed(value: exact.Value, indices: Sequence[int]) -> exact.Value:
    if not indices:
        return VARIABLE
    place = indices[0] - 1
    return (*value[:place], _freed(value[place], indices[1:]), *value[place + 1 :])


def _refuse_sizes(binding: Binding, name: str, changing: Sequence[str]) -> None:
    for each in changing:
        if each in binding.compiled.sizes and type(binding.values.get(each)) is int:
            raise ParameterError(
                f"there is no derivative by {name}: {each} is a size, which takes only integer "
                "values. Compare neighbouring sizes with a sweep."
            )


def _along_the_load(binding: Binding, name: str) -> Direction:
    """By `slack`, too, `VARIABLE` is the load. It then moves at the speed -load / rho."""
    load = str(binding.compiled.load)
    if name == "slack":
        try:
            checked_load(load, binding.layout)
        except DeclarationError:
            raise ParameterError(
                f"a derivative by slack needs rho to be proportional to {load}, which it is not "
                f"here. Take it by {load}."
            ) from None
    return Direction(name, None, {load: VARIABLE})


def only_variable(derivative: Expr) -> str:
    """The parameter of a first `Derivative`. Refuses a higher one."""
    if len(derivative.atoms(sympy.Derivative)) > 1 or derivative.derivative_count != 1:
        raise DeclarationError(
            f"{derivative} is a second or higher Derivative, and only first ones are computed. "
            "Differentiate the formula that `model.derive` gives."
        )
    return parameter_name(derivative.variables[0])
