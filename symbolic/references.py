"""Values that mention symbols, such as lam = mu / 2, and what those symbols are given."""

from collections.abc import Mapping
from fractions import Fraction

import sympy

from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute

Values = Mapping[str, exact.Value]


def symbols_in(value: exact.Value) -> frozenset[str]:
    if isinstance(value, tuple):
        return frozenset().union(*(symbols_in(k) for k in value if type(k) not in (int, Fraction)))
    return names_in(value) if isinstance(value, sympy.Expr) else frozenset()


def replaced(value: exact.Value, changes: Values, name: str) -> exact.Value:
    if isinstance(value, tuple):
        return tuple(replaced(each, changes, name) for each in value)
    return (
        exact.scalar(substitute(value, changes), name) if isinstance(value, sympy.Expr) else value
    )


def resolved(given: Values) -> tuple[Values, frozenset[str]]:
    """The values with each name that they mention put in, and the names that mention themselves.

    Those stay as they are: in lam = 2 * lam, the second lam is a symbol that has no value yet.

    >>> lam, mu = sympy.symbols("lam mu")
    >>> resolved({"lam": mu / 2, "mu": 4})
    ({'lam': Fraction(2, 1), 'mu': 4}, frozenset())
    """
    if symbols_in(tuple(given.values())).isdisjoint(given):
        return given, frozenset()
    mentions = {name: symbols_in(value) & given.keys() for name, value in given.items()}
    for between in given:  # Warshall's closure
        for name in given:
            if between in mentions[name]:
                mentions[name] |= mentions[between]
    circular = frozenset(name for name in given if name in mentions[name])
    found = dict(given)
    for name in sorted(given, key=lambda name: len(mentions[name] | {name})):
        found[name] = replaced(given[name], {k: found[k] for k in mentions[name] - circular}, name)
    return found, circular
