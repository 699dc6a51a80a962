"""The paper's parameters, and what makes a set of them valid."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.binding import ROUNDING_NOISE
from qbdlab.symbolic.deriving.state_reduction import closed_classes
from qbdlab.symbolic.errors import ParameterError
from qbdlab.symbolic.paper.transitions import COSTS
from qbdlab.symbolic.reading import exact

SIZES = ("c", "s", "S", "m")
TABLES = ("rates", "T", "beta")
NAMES = (
    "c",
    "s",
    "S",
    "lam",
    "slack",
    "gamma",
    "rates",
    "mu",
    "delta",
    "eta",
    "T",
    "beta",
    "m",
    *COSTS,
)
RIVALS = {
    "lam": ("slack", "rates"),
    "slack": ("lam", "rates"),
    "gamma": ("rates",),
    "rates": ("lam", "slack", "gamma"),
    "eta": ("T", "beta", "m"),
    "T": ("eta",),
    "beta": ("eta",),
    "m": ("eta",),
}
PRODUCTION_PHASES = 200

_POSITIVE = (lambda value: value > 0, "greater than 0")
_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "lam": _POSITIVE,
    "mu": _POSITIVE,
    "eta": _POSITIVE,
    "rates": _POSITIVE,
    "delta": (lambda value: 0 < value <= 1, "a probability above 0 (else nothing is ever sold)"),
    "gamma": (lambda value: abs(value) <= 100, "between -100 and 100"),
    "beta": (lambda value: 0 <= value <= 1, "a list of probabilities"),
    **dict.fromkeys(COSTS, (lambda value: value >= 0, "at least 0")),
}


def _known(value: exact.Value) -> bool:
    return type(value) is Fraction or bool(value.is_number)


def _vector(value: exact.Value, name: str) -> tuple[exact.Value, ...]:
    matrix = isinstance(value, tuple) and all(isinstance(row, tuple) for row in value)
    if matrix and (len(value) == 1 or all(len(row) == 1 for row in value)):
        value = tuple(entry for row in value for entry in row)
    if not isinstance(value, tuple) or not value or any(isinstance(k, tuple) for k in value):
        raise ParameterError(f"{name} must be a list of numbers, such as {name}=[0.5,0.5].")
    return value


def _one(name: str, raw: Any) -> exact.Value:
    if name in SIZES:
        return exact.whole(raw, name, 1, PRODUCTION_PHASES if name == "m" else limits.SIZE)
    if name == "T":
        return _square(exact.parameter(raw, name))
    value = _vector(exact.parameter(raw, name), name) if name in TABLES else exact.scalar(raw, name)
    if name in _RULES:
        holds, wanted = _RULES[name]
        for entry in value if name in TABLES else [value]:
            if _known(entry) and not holds(entry):
                raise ParameterError(f"{name} must be {wanted}, not {exact.written(entry)[:60]}.")
    return value


def _square(value: exact.Value) -> exact.Value:
    if not (isinstance(value, tuple) and value and all(isinstance(row, tuple) for row in value)):
        raise ParameterError("T must be a square matrix, such as T=[[-4,1],[0,-3]].")
    limits.require("the order of T", len(value), PRODUCTION_PHASES)
    for index, row in enumerate(value, 1):
        if len(row) != len(value) or any(isinstance(entry, tuple) for entry in row):
            raise ParameterError(
                f"T is ragged or not square: it has {len(value)} rows, "
                f"but row {index} is not a list of {len(value)} numbers."
            )
    return value


def require_no_rivals(names: Collection[str]) -> None:
    for name in names:
        for rival in RIVALS.get(name, ()):
            if rival in names:
                raise ParameterError(f"both {name} and {rival} are given; keep one of them.")


def checked(parameters: Mapping[str, Any]) -> dict[str, exact.Value]:
    """The given parameters, exact and in their usual order, each valid and none in conflict."""
    given = {k: _one(k, parameters[k]) for k in NAMES if parameters.get(k) is not None}
    require_no_rivals(given)
    if "s" in given and "S" in given and given["s"] >= given["S"]:
        raise ParameterError(f"s must be below S, but s = {given['s']} and S = {given['S']}.")
    if "rates" in given and len(given["rates"]) != given.get("S", len(given["rates"])):
        raise ParameterError(
            f"rates must list S = {given['S']} arrival rates, not {len(given['rates'])}."
        )
    return given


def production_law(given: Mapping[str, exact.Value], improper: bool) -> dict[str, exact.Value]:
    """T, beta, the exit rates T0 and the order m. What is not given becomes symbols."""
    orders = {name: len(given[name]) for name in ("T", "beta") if name in given}
    orders |= {"m": given["m"]} if "m" in given else {}
    if len(set(orders.values())) > 1:
        found = ", ".join(f"{name} says {order}" for name, order in orders.items())
        raise ParameterError(f"the number of production phases must agree, but {found}.")
    phases = range(1, max(orders.values()) + 1)
    T = given.get("T") or tuple(tuple(sympy.Symbol(f"T_{j}_{k}") for k in phases) for j in phases)
    free = [sympy.Symbol(f"beta_{j}") for j in phases[:-1]]
    beta = given.get("beta") or (*free, exact.scalar(1 - sum(free), "beta"))
    total = exact.scalar(sympy.expand(exact.expression(sum(beta), "beta")), "beta")
    if _known(total) and total != 1:
        raise ParameterError(
            f"beta must sum to 1, not {exact.written(total)[:60]}. "
            'Numbers are exact as typed, so write a third as "1/3".'
        )
    exits = tuple(_exit_rate(row, row[j]) for j, row in enumerate(T))
    _check_phase_type(T, exits, improper)
    return {"T": T, "beta": beta, "T0": exits, "m": len(phases)}


def _exit_rate(row: exact.Value, diagonal: exact.Value) -> exact.Value:
    rate = exact.scalar(-sum(row), "T")
    if isinstance(rate, Fraction) and isinstance(diagonal, Fraction):
        return Fraction(0) if ROUNDING_NOISE * diagonal <= rate < 0 else rate
    return rate


def _check_phase_type(T: exact.Value, exits: exact.Value, improper: bool) -> None:
    def refuse(fault: str) -> ParameterError:
        return ParameterError(f"T is no phase-type matrix: {fault}.")

    size = len(T)
    for j, row in enumerate(T):
        for k, entry in enumerate(row):
            if _known(entry) and (entry >= 0 if j == k else entry < 0):
                wanted = "negative" if j == k else "at least 0"
                raise refuse(f"row {j + 1}, column {k + 1} must be {wanted}")
        if _known(exits[j]) and exits[j] < 0 and not improper:
            raise refuse(
                f"row {j + 1} sums to {exact.written(-exits[j])[:60]}, and must sum to 0 or less. "
                "To use it anyway, as Tables 8 and 10 do, set allow_improper_T"
            )
    edges = [(j, k) for j in range(size) for k in range(size) if T[j][k] != 0]
    edges += [(j, size) for j in range(size) if exits[j] != 0]
    for trapped in closed_classes(size + 1, *np.array(edges).T):
        if size not in trapped:
            raise refuse(f"from phase {trapped[0] + 1} production never ends")
