"""The part of a domain that holds valid models, or stable ones, as far as draws can tell."""

from contextlib import suppress
from dataclasses import replace
from itertools import permutations

import sympy

from qbdlab.checks.proving.domain import Domain
from qbdlab.checks.proving.drift import drift_of
from qbdlab.checks.trying.sampling import Sampler
from qbdlab.symbolic import QbdlabError
from qbdlab.symbolic.aliases import Condition
from qbdlab.symbolic.cross_check import cross_check
from qbdlab.symbolic.kernel.solver import Unsettled, relation
from qbdlab.symbolic.model import chain_of
from qbdlab.symbolic.reading.substitution import substitute

_LOWEST_SIZES = (0, 1, 2)
_WITNESS_DRAWS = 12
_LONGEST_FACT = 300  # operations; a longer drift condition slows the solver more than it helps


def narrowed(domain: Domain) -> Domain:
    """With such bounds as c >= 1 and s < S, where the model refuses every draw outside them.

    A proof states the bounds, so it stays true if the draws have missed something.
    """
    sizes = [symbol for symbol in domain.parameters.values() if symbol.is_integer]
    if not sizes or domain.tables:
        return domain
    sampler = Sampler(domain)
    if (first := next(sampler.points(), None)) is None:
        return domain
    inside = [first]
    ladders = [[relation(size, ">=", least) for least in _LOWEST_SIZES] for size in sizes]
    ladders += [[relation(a, kind, b) for kind in ("<=", "<")] for a, b in permutations(sizes, 2)]
    for ladder in ladders:
        kept: list[Condition] = []
        for bound in ladder:
            if domain.solver.implies(domain.conditions, bound):
                continue
            if not all(substitute(bound, point) for point in inside):
                break
            if beyond := next(sampler.points([*domain.conditions, *kept, ~bound]), None):
                inside.append(beyond)
                break
            kept = [bound]
        domain = domain.where(*kept)
    return domain


def working_sizes(domain: Domain) -> Domain:
    """Without sizes at which no rates make the model stable, such as no server at all."""
    bounded = narrowed(replace(domain, stable=True))
    if bounded.conditions == domain.conditions:
        return narrowed(domain)
    return domain.where(*bounded.conditions)


def stable_part(domain: Domain) -> Domain:
    """Refuses a domain in which no stable model is found, as anything could be proved of it."""
    domain = narrowed(replace(domain, stable=True))
    sampler = Sampler(domain)
    witness = next(sampler.points(draws=_WITNESS_DRAWS), None)
    if witness is None:
        raise Unsettled(f"no valid and stable model is found. {sampler.refusal}".strip())
    cross_check(chain_of(domain.member(witness)))
    if not domain.parameters:
        return domain
    with suppress(QbdlabError):
        up, down, sizes = drift = drift_of(domain)
        condition = drift.condition
        short = sympy.count_ops(condition) <= _LONGEST_FACT
        if sizes == sympy.true and short and not condition.has(sympy.Sum, sympy.Product):
            # States that the chain never reaches can make the drift condition too strict.
            seen = substitute(down - up, witness).is_positive
            if seen and not domain.solver.implies(domain.facts, condition):
                return replace(domain, stability=condition)
    return domain
