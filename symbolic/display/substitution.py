"""The arguments of `subs` on a matrix or a condition, where one name is one symbol."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy

from qbdlab.symbolic.aliases import Formula, Symbol
from qbdlab.symbolic.errors import ParameterError, unknown
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute


def substitution(
    symbols: set[Symbol], args: tuple[Any, ...], keywords: Mapping[str, object]
) -> Callable[[Formula], Formula]:
    """What `subs(*args, **keywords)` does to each part of something that holds `symbols`."""
    own = {str(symbol): symbol for symbol in symbols}
    named = {k: exact.scalar(value, k) for k, value in keywords.items() if k != "simultaneous"}
    for name in named.keys() - own.keys():
        raise unknown("symbol", name, sorted(own))

    def in_own_symbols(side: Any) -> Any:
        if isinstance(side, str) and not (side in own or side.isidentifier()):
            return exact.expression(side, "a value in subs")
        side = sympy.Symbol(side) if isinstance(side, str) else side
        if not isinstance(side, sympy.Basic):
            return side
        return side.xreplace({k: own.setdefault(str(k), k) for k in side.atoms(sympy.Symbol)})

    if len(args) > 2:
        raise ParameterError("subs takes old and new, a mapping or list of pairs, or name=value.")
    given = args[0] if len(args) == 1 else [args] if args else []
    listed = given.items() if isinstance(given, Mapping | sympy.Dict) else given
    pairs: Any = [(in_own_symbols(old), in_own_symbols(new)) for old, new in listed]
    if isinstance(given, Mapping | sympy.Dict | set):  # SymPy puts these in an order of its own
        pairs = dict(pairs)
    named = {name: in_own_symbols(value) for name, value in named.items()}
    at_once = bool(keywords.get("simultaneous"))
    return lambda part: substitute(part.subs(pairs, simultaneous=at_once) if pairs else part, named)
