"""An attempt at a proof on a whole domain, and the cases in which it fails."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import sympy

from qbdlab.checks.proving.domain import Domain
from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.kernel.cases import Case, in_every_case
from qbdlab.symbolic.kernel.reading import is_undefined
from qbdlab.symbolic.kernel.solver import Unsettled, relation

_MOST_GAPS = 12  # after so many the attempt is given up
_LONGEST_WISH = 15  # operations in a residual that the solver is asked to keep from 0


class Gap(NamedTuple):
    """A case that is not settled. A counterexample, if there is one, is likely to lie in it."""

    conditions: list[Condition]
    residual: Expr | None = None  # what should have been 0

    @property
    def wishes(self) -> list[Condition]:
        residual = self.residual
        if residual is None or is_undefined(residual) or not residual.is_rational_function():
            return self.conditions
        short = sympy.count_ops(residual) <= _LONGEST_WISH
        return [*self.conditions, relation(residual, "!=")] if short else self.conditions


def vanishing(residuals: Callable[[Case], Iterable[Expr]]) -> Callable[[Case], Gap | None]:
    """The goal that each of some expressions is 0."""

    def goal(case: Case) -> Gap | None:
        for residual in residuals(case):
            if not case.vanishes(residual):
                return Gap(case.conditions, residual)
        return None

    return goal


class Attempt:
    """`goal` settles one case, or returns its gap. Iterate to make the attempt and see the gaps."""

    def __init__(self, domain: Domain, goal: Callable[[Case], Gap | None]) -> None:
        self.domain, self._goal = domain, goal
        self.proved, self.cases, self.obstacle = False, 0, ""
        self.excepted: dict[Condition, None] = {}  # that no denominator is 0

    def __iter__(self) -> Iterator[Gap]:
        gaps = 0
        try:
            for _, gap in in_every_case(self.domain.solver, self.domain.facts, self._tried):
                self.cases += 1
                if gap is not None:
                    yield gap
                    if (gaps := gaps + 1) == _MOST_GAPS:
                        return
        except Unsettled as error:
            self.obstacle = str(error)
            return
        self.proved = gaps == 0 and self.cases > 0

    def _tried(self, case: Case) -> Gap | None:
        try:
            gap = self._goal(case)
        except Unsettled as error:
            self.obstacle = str(error)
            return Gap(case.conditions)
        if gap is None:
            self.excepted |= dict.fromkeys(signed(k, "!=") for k in case.possible_poles())
        return gap


def signed(expr: Expr, kind: str) -> Condition:
    """That `expr` is "!=" or ">" 0, with positive terms on both sides, as in lam != mu."""
    top, bottom = sympy.fraction(sympy.together(expr))
    if kind == "!=":
        top = sympy.Mul(*(k for k in sympy.Mul.make_args(top) if not k.is_positive))
    terms = sympy.Add.make_args(top if kind == "!=" or bottom.is_positive else expr)
    lost = [-term for term in terms if term.could_extract_minus_sign()]
    gained = [term for term in terms if not term.could_extract_minus_sign()]
    sides = sympy.Add(*lost), sympy.Add(*gained)
    if kind == ">":
        return relation(sides[0], "<", sides[1])
    first, second = sorted(sides, key=lambda side: (side.is_number, str(side)))
    return relation(first, "!=", second)
