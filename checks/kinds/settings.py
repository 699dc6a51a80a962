"""Theorems that give a formula for a quantity at another setting, or for its derivative."""

from collections.abc import Collection
from dataclasses import replace

import sympy

from qbdlab.checks.kinds.quantities import Proven
from qbdlab.checks.kinds.sides import Resolver
from qbdlab.checks.trying.family import Family
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.declaring.settings import Setting, outermost
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.kernel.rules import instances
from qbdlab.symbolic.kernel.statements import Equality
from qbdlab.symbolic.kernel.theorem import Theorem, Unproved
from qbdlab.symbolic.proving.prover import Prover


def theorem_for(family: Family, part: Expr) -> Theorem[Equality]:
    """`part` is an `At` or a `Derivative`. It is proved in general, then taken at its values."""
    if isinstance(part, Setting):
        given = {name: value for name, value in part.changes.items() if value.is_number}
        quantity, freed = part.quantity, part.changes.keys() - given.keys()
    else:
        given, quantity, freed = {}, part, {str(variable) for variable in part.variables}
    if isinstance(quantity, sympy.Derivative):
        freed |= {str(variable) for variable in quantity.variables}
        given = {name: value for name, value in given.items() if name not in freed}
    general = _general(family, given, freed, quantity)
    if isinstance(quantity, sympy.Derivative):
        known = instances.derivative(_with_formula(general, quantity.expr), quantity)
    else:
        known = _with_formula(general, quantity)
    return instances.instance(family.domain, part, known)


def _general(
    family: Family, given: dict[str, Expr], freed: Collection[str], quantity: Expr
) -> Family:
    model = family.model.subs({**dict.fromkeys(freed), **given})
    used = [*family.parameters.values(), *quantity.atoms(sympy.Symbol)]
    found = replace(Family.of(model, used), stable=quantity.has(Reward))
    found = found.with_indices(
        k for name, k in family.indices.items() if name in names_in(quantity)
    )
    sizes = {name for name, symbol in found.symbols.items() if symbol.is_integer}
    kept = sizes | (found.symbols.keys() - freed)
    return found.where(
        *(
            k
            for k in family.conditions
            if names_in(k) <= kept and k.free_symbols <= {*found.symbols.values()}
        )
    )


def _with_formula(family: Family, quantity: Expr) -> Theorem[Equality]:
    prover = Prover(family)
    resolved = Resolver(quantities := Proven(family.model, prover))(quantity)
    if quantities.theorems or outermost(resolved):
        raise Unproved("only a formula in measures is proved at another setting.")
    formula = prover.by_stationarity(quantity) if quantity.has(Reward) else quantity
    if formula.has(Reward):
        formula = family.model.derive(quantity)
    return prover.equality([quantity], [formula])
