"""Putting exact values into SymPy expressions, by name."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import sympy

from qbdlab.symbolic.aliases import Formula, Scalar
from qbdlab.symbolic.errors import MissingEntryError, ParameterError
from qbdlab.symbolic.reading import exact

_LAZY = (sympy.Piecewise, sympy.Indexed, sympy.Mod, sympy.Rel, sympy.Min, sympy.Max)


def table_entry(table: exact.Value, indices: Sequence[Scalar], name: str) -> exact.Value:
    """An entry of a vector or matrix, indexed from 1."""
    entry = table
    for index in indices:
        if not isinstance(entry, Sequence) or not 1 <= index <= len(entry) or index % 1:
            raise MissingEntryError(
                f"{name} has no entry [{', '.join(map(str, indices))}]. Tables are indexed from 1."
            )
        entry = entry[int(index) - 1]
    if isinstance(entry, Sequence):
        raise ParameterError(f"{name} has more dimensions than the {len(indices)} that is used.")
    return entry


@lru_cache(maxsize=4096, typed=True)
def _extreme(kind: type[sympy.Min | sympy.Max], *parts: Formula) -> Formula:
    """SymPy is slow to build a Min or a Max, and does not remember it."""
    return kind(*parts)


def substitute(expr: Formula, values: Mapping[str, exact.Value]) -> Formula:
    """Put values in place of symbols and table entries. What is undefined becomes nan.

    A piece of a Piecewise that is not chosen is not evaluated, and where none is, the value is 0.
    """
    scalars = {
        symbol: exact.expression(values[symbol.name], symbol.name)
        for symbol in expr.atoms(sympy.Symbol)
        if symbol.name in values and not isinstance(values[symbol.name], Sequence)
    }
    if not expr.has(*_LAZY):
        return expr.xreplace(scalars)

    def visit(node: Formula) -> Formula:
        if not node.args:
            return scalars.get(node, node)
        if isinstance(node, sympy.Piecewise):
            return chosen(node)
        if isinstance(node, sympy.And | sympy.Or):
            parts = deciding(node)
        else:
            parts = [visit(each) for each in node.args]
        if isinstance(node, sympy.Indexed) and (name := node.base.name) in values:
            if isinstance(values[name], sympy.IndexedBase):
                return values[name][tuple(parts[1:])]
            if all(index.is_Rational for index in parts[1:]):
                return exact.expression(table_entry(values[name], parts[1:], name), name)
        elif isinstance(node, sympy.And | sympy.Or) and node.zero in parts:
            return node.zero  # as in (k > 0) & (n > c / k) at k = 0
        if sympy.nan in parts:
            return sympy.nan
        if parts == list(node.args):
            return node
        try:
            if isinstance(node, sympy.Min | sympy.Max):
                return _extreme(node.func, *parts)
            return node.func(*parts)
        except (TypeError, ValueError, ZeroDivisionError):  # how SymPy refuses zoo and Mod by 0
            return sympy.nan

    def deciding(node: sympy.And | sympy.Or) -> list[Formula]:
        """One part may decide where another lacks an entry, as in (k > 0) & (n > N[k])."""
        parts, faults = [], []
        for each in node.args:
            try:
                parts.append(visit(each))
            except MissingEntryError as fault:
                faults.append(fault)
        if faults and node.zero not in parts:
            raise faults[0]
        return parts

    def chosen(node: sympy.Piecewise) -> Formula:
        pieces = []
        for value, when in node.args:
            if (holds := visit(when)) is sympy.nan:
                return sympy.nan
            if holds != sympy.false:
                pieces.append((visit(value), holds))
            if holds == sympy.true:
                break
        return sympy.Piecewise(*pieces, (0, True))

    return visit(expr)
