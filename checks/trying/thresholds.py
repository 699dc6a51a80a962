"""Where a claim may turn false though chance does not get there: wishes for the sampler."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, islice

import sympy

from qbdlab.checks.proving.domain import Domain
from qbdlab.checks.proving.dynamics import gaps_of
from qbdlab.symbolic import LimitError
from qbdlab.symbolic.aliases import Condition, Expr, Formula, Symbol
from qbdlab.symbolic.kernel.cases import Case, in_every_case
from qbdlab.symbolic.kernel.solver import Unsettled, relation
from qbdlab.symbolic.reading import exact

_NEAR = 8  # random draws reach whole numbers up to this
_MOST_THRESHOLDS, _MOST_CASES = 12, 24
_COUNTING = (sympy.binomial, sympy.ff, sympy.rf, sympy.Mod, sympy.Sum, sympy.Product)


def wishes_for(formula: Formula, domain: Domain) -> list[list[Condition]]:
    """To lie on, above and below each threshold, and in each case that several make together."""
    own = set(domain.symbols.values())
    gaps = [*gaps_of(formula, domain.scope), *_far_counts(formula, domain), *_of_the_model(domain)]
    usable = [k for k in dict.fromkeys(gaps) if k.free_symbols and k.free_symbols <= own]
    usable.sort(key=lambda gap: not _is_far(gap))
    singles = [[relation(k, kind)] for k in usable[:_MOST_THRESHOLDS] for kind in ("==", ">", "<")]
    if len(usable) == 1 or not any(map(_is_far, usable)):
        return singles
    return [*singles, *islice(_far_cases(formula, domain), _MOST_CASES)]


def _is_far(gap: Expr) -> bool:
    return any(max(abs(k.p), k.q) > _NEAR for k in gap.atoms(sympy.Rational))


def _far_counts(formula: Formula, domain: Domain) -> list[Expr]:
    """Such as c - 41 for binomial(c, 41) or a product of c - 1 to c - 41: they are 0 before."""
    largest: dict[Symbol, Expr] = {}
    for node in formula.atoms(*_COUNTING, sympy.Add, sympy.Pow):
        typed = [domain.symbols.get(k.name, k) for k in node.free_symbols]
        if node.is_Add and not (len(typed) == 1 and node.as_coeff_Add()[1].is_Symbol):
            continue
        counted = sympy.Tuple(node.exp) if node.is_Pow else node
        number = max(map(abs, counted.atoms(sympy.Integer)), default=0)
        for symbol in (k for k in typed if k.is_integer and number > _NEAR):
            largest[symbol] = max(number, largest.get(symbol, 0))
    return [symbol - largest[symbol] for symbol in sympy.ordered(largest)]


def _of_the_model(domain: Domain) -> list[Expr]:
    """Its thresholds in the parameters, and those at which two of one state variable meet."""
    try:
        dynamics = domain.dynamics
    except LimitError:
        return []
    found, crossings = [], defaultdict(list)
    for gap in dynamics.thresholds:
        variables = [k for k in gap.free_symbols if k.name in dynamics.variables]
        if not variables:
            found.append(gap)
        elif len(variables) == 1 and (slope := gap.coeff(variables[0])) in (1, -1):
            crossings[variables[0]].append(sympy.expand(variables[0] - slope * gap))
    meetings = (a - b for each in crossings.values() for a, b in combinations(each, 2))
    return [*found, *filter(_is_far, meetings)]


def _far_cases(formula: Formula, domain: Domain) -> Iterator[list[Condition]]:
    parts = formula.args if isinstance(formula, sympy.Tuple) else [formula]
    exactly = [exact.expression(k, "a side") for k in parts if isinstance(k, sympy.Expr)]

    def read(case: Case) -> None:
        case.read_reward = lambda reward, scope: sympy.Dummy(positive=True)
        for part in exactly:
            with suppress(Unsettled):
                case.value(part, domain.scope)

    own = set(domain.symbols.values())
    with suppress(Unsettled):
        for case, _ in islice(in_every_case(domain.solver, domain.facts, read), 4 * _MOST_CASES):
            wishes = [each for each in case.conditions if each.free_symbols <= own]
            if len(wishes) > 1 and any(map(_is_far, wishes)):
                yield wishes
