"""Questions about SymPy conditions, put to the SMT solver z3.

What z3 cannot express, such as a**n, becomes an unknown with a few true properties. So "there is
no example" is always right, while an example may be spurious and must be checked.
"""

import math
import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import combinations
from typing import TypeAlias

import sympy
import z3

from qbdlab.symbolic.aliases import Condition, Expr, Formula, Symbol
from qbdlab.symbolic.errors import AccuracyError
from qbdlab.symbolic.expressions import COMPARISONS

Term: TypeAlias = z3.ExprRef

# Effort is counted in z3's own steps, so that a busy machine does not change an answer. These
# come to about a tenth of a second for its quick engine, and a second for its thorough one.
_QUICK_STEPS, _THOROUGH_STEPS = 200_000, 2_000_000
_BACKSTOP_MILLISECONDS = 3000  # some of z3's loops count no steps
_HIGHEST_POWER = 64  # a higher power is an unknown, not a product
_ALGEBRAIC_DIGITS = 20


class Unsettled(AccuracyError):
    """The question is beyond the prover. That says nothing of whether the claim is true."""


def relation(left: Expr, kind: str, right: Expr | int = 0) -> Condition:
    """A comparison that SymPy leaves as it is."""
    return sympy.Rel(left, right, kind, evaluate=False)


class Example:
    """Values of the symbols at which some conditions hold."""

    def __init__(self, solver: "Solver", model: z3.ModelRef) -> None:
        self._solver, self._model = solver, model

    def satisfies(self, condition: Condition) -> bool:
        return bool(z3.is_true(self._model.eval(self._solver.term(condition), True)))

    def value(self, expr: Expr) -> Expr:
        """A rational number: the value itself, unless that is irrational."""
        found = self._model.eval(self._solver.term(expr), True)
        if z3.is_algebraic_value(found):
            found = found.approx(_ALGEBRAIC_DIGITS)
        if z3.is_int_value(found):
            return sympy.Integer(found.as_long())
        if not z3.is_rational_value(found):
            raise Unsettled(f"the solver gives no value for {expr}.")
        return sympy.Rational(found.numerator_as_long(), found.denominator_as_long())


class Solver:
    """A symbol is a whole number or a real one, and has a sign, as its assumptions say."""

    def __init__(self) -> None:
        self._context = z3.Context()
        self._terms: dict[Formula, Term] = {}
        self._unknowns: dict[Formula, frozenset[Expr]] = {}
        self._properties: dict[tuple[Expr, ...], Term] = {}

    def example(
        self, conditions: Iterable[Condition], outside: Iterable[Sequence[Condition]] = ()
    ) -> Example | None:
        """Where all `conditions` hold, and no list in `outside` holds whole. None if nowhere."""
        listed, cells = list(conditions), list(outside)
        asserted = [*map(self.term, listed), *(z3.Not(self._all(cell)) for cell in cells)]
        return self._solve(asserted, [*listed, *(each for cell in cells for each in cell)])

    def implies(self, conditions: Iterable[Condition], conclusion: Condition) -> bool:
        """True only if it is proved."""
        try:
            return self.example(conditions, [[conclusion]]) is None
        except Unsettled:
            return False

    def example_missing(
        self,
        conditions: Sequence[Condition],
        cells: Sequence[Sequence[Condition]],
        variables: Sequence[Symbol],
    ) -> Example | None:
        """Where `conditions` hold, and no values of `variables` lie in any of the cells."""
        used = [*conditions, *(each for cell in cells for each in cell)]
        if any(not k.is_Symbol and k.has(*variables) for k in self._unknowns_in(used)):
            raise Unsettled("the cases are not told apart by arithmetic.")
        bounds = [self._known(variable) for variable in variables]
        inside = z3.And(*bounds, z3.Or(*map(self._all, cells), self._context))
        nowhere = z3.ForAll([self.term(variable) for variable in variables], z3.Not(inside))
        return self._solve([*map(self.term, conditions), nowhere], used, eliminate=True)

    def _solve(
        self, asserted: list[Term], used: list[Condition], eliminate: bool = False
    ) -> Example | None:
        unknowns = self._unknowns_in(used)
        powers = [each for each in unknowns if each.is_Pow]
        pairs = ((a, b) for a, b in combinations(powers, 2) if a.base == b.base or a.exp == b.exp)
        asserted += [*map(self._known, unknowns), *(self._known(*pair) for pair in pairs)]
        for steps in (_QUICK_STEPS, _THOROUGH_STEPS):
            if steps == _QUICK_STEPS:
                solver = z3.SimpleSolver(self._context)
            elif eliminate:
                solver = z3.Then("qe", "smt", ctx=self._context).solver()
            else:
                solver = z3.Solver(ctx=self._context)
            solver.set(rlimit=steps, timeout=_BACKSTOP_MILLISECONDS, ctrl_c=False)
            for each in asserted:  # `add` spends longer on checking types than z3 on solving
                z3.Z3_solver_assert(self._context.ref(), solver.solver, each.as_ast())
            outcome = solver.check()
            if outcome != z3.unknown:
                return Example(self, solver.model()) if outcome == z3.sat else None
        raise Unsettled("the solver cannot tell whether a case is possible.")

    def _all(self, conditions: Sequence[Condition]) -> Term:
        return self.term(sympy.Tuple(*conditions))

    def _unknowns_in(self, formulas: Iterable[Formula]) -> list[Expr]:
        found = frozenset[Expr]().union(*(self._unknowns_of(each) for each in formulas))
        return sorted(found, key=lambda each: self._terms[each].get_id())

    def _unknowns_of(self, formula: Formula) -> frozenset[Expr]:
        self.term(formula)
        return self._unknowns[formula]

    def _known(self, *unknowns: Expr) -> Term:
        """What is true of one unknown, or of two powers that share a base or an exponent."""
        if unknowns not in self._properties:
            first, term = unknowns[0], self.term(unknowns[0])
            signs = {
                ">": first.is_positive,
                ">=": first.is_nonnegative,
                "<": first.is_negative,
                "<=": first.is_nonpositive,
                "!=": first.is_nonzero,
            }
            found = [COMPARISONS[kind](term, 0) for kind, holds in signs.items() if holds]
            if first.is_Pow and first.base != unknowns[-1].base:
                found.append(self._rises_with_the_base(*unknowns))
            elif first.is_Pow:
                base = self.term(first.base)
                powers = [(self.term(each.exp), self.term(each)) for each in unknowns]
                found += _laws_of_powers(base, powers)
                if first.exp.is_Rational and 1 < first.exp.q <= _HIGHEST_POWER:
                    raised = self.term(sympy.Pow(first.base, first.exp.p, evaluate=False))
                    root = z3.And(term >= 0, math.prod([term] * first.exp.q) == raised)
                    found.append(z3.Implies(base > 0 if first.exp < 0 else base >= 0, root))
            self._properties[unknowns] = z3.And(*found, self._context)
        return self._properties[unknowns]

    def _rises_with_the_base(self, first: Expr, second: Expr) -> Term:
        a, b, x, y = map(self.term, (first.base, second.base, first, second))
        same_order = z3.And((a < b) == (x < y), (a > b) == (x > y))
        return z3.Implies(z3.And(a > 0, b > 0, self.term(first.exp) > 0), same_order)

    def term(self, formula: Formula) -> Term:
        if formula not in self._terms:
            binds = isinstance(formula, sympy.Sum | sympy.Product | sympy.Indexed)
            term = None if binds else self._translated(formula)
            inner = formula.args if term is not None or formula.is_Pow else ()
            unknowns = frozenset[Expr]().union(*map(self._unknowns_of, inner))
            if term is None:
                make = z3.Int if formula.is_integer else z3.Real
                term, unknowns = make(f"x{len(self._terms)}", self._context), unknowns | {formula}
            self._terms[formula], self._unknowns[formula] = term, unknowns
        return self._terms[formula]

    def _translated(self, node: Formula) -> Term | None:
        context = self._context
        if node.is_Rational:
            return z3.IntVal(node.p, context) if node.q == 1 else z3.Q(node.p, node.q, context)
        if node in (sympy.true, sympy.false):
            return z3.BoolVal(bool(node), context)
        if node.is_Pow:
            if not (node.exp.is_Integer and 0 < abs(node.exp) <= _HIGHEST_POWER):
                return None
            product = reduce(operator.mul, [self.term(node.base)] * abs(node.exp.p))
            return product if node.exp > 0 else 1 / _real(product)
        parts = [self.term(each) for each in node.args]
        match node:
            case sympy.Add():
                return reduce(operator.add, parts)
            case sympy.Mul():
                return reduce(operator.mul, parts)
            case sympy.Rel():
                return COMPARISONS[node.rel_op](*parts)
            case sympy.functions.elementary.piecewise.ExprCondPair():
                return parts[0]
            case sympy.And() | sympy.Tuple():
                return z3.And(*parts, context)
            case sympy.Or():
                return z3.Or(*parts, context)
            case sympy.Not():
                return z3.Not(parts[0])
            case sympy.logic.boolalg.BooleanFunction():
                return self.term(node.to_nnf(simplify=False))
            case sympy.Min():
                return reduce(lambda a, b: z3.If(a <= b, a, b), parts)
            case sympy.Max():
                return reduce(lambda a, b: z3.If(a >= b, a, b), parts)
            case sympy.Abs():
                return z3.Abs(parts[0])
            case sympy.floor():
                return z3.ToInt(_real(parts[0]))
            case sympy.ceiling():
                return -z3.ToInt(-_real(parts[0]))
            case sympy.Mod():
                return parts[0] - parts[1] * z3.ToInt(_real(parts[0]) / _real(parts[1]))
            case sympy.Piecewise() if node.args[-1].cond == sympy.true:
                found = parts[-1]
                for piece in reversed(node.args[:-1]):
                    found = z3.If(self.term(piece.cond), self.term(piece.expr), found)
                return found
        return None


def _real(term: Term) -> Term:
    return z3.ToReal(term) if term.is_int() else term


def _laws_of_powers(base: Term, powers: list[tuple[Term, Term]]) -> list[Term]:
    """Each power is given as its exponent and its value."""
    exponent, power = powers[0]
    laws = [z3.Implies(base > 0, power > 0), z3.Implies(base == 1, power == 1)]
    for other_exponent, other in powers[1:] or [(0, 1), (1, base)]:
        laws += [
            z3.Implies(exponent == other_exponent, power == other),
            z3.Implies(base > 1, (exponent < other_exponent) == (power < other)),
            z3.Implies(base > 1, (exponent > other_exponent) == (power > other)),
            z3.Implies(z3.And(base > 0, base < 1), (exponent < other_exponent) == (power > other)),
            z3.Implies(z3.And(base > 0, base < 1), (exponent > other_exponent) == (power < other)),
        ]
    return laws
