"""Stability for all rates, where these go on depending on the level.

The criterion is the engine's (numeric/methods/level_dependent/foster.py), with symbols for
numbers: at high levels each phase is left only by its fastest-growing rates, and the sign of the
level's drift under those decides.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy

from qbdlab.checks.proving.domain import Domain
from qbdlab.checks.proving.dynamics import Dynamics, Place, Rule
from qbdlab.symbolic import LimitError
from qbdlab.symbolic.algorithms.gth import phase_graph, scalar_weights
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.compiling.polynomials import as_quotient
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.kernel.cases import Case
from qbdlab.symbolic.kernel.reading import Scope
from qbdlab.symbolic.kernel.solver import Unsettled

_MOST_PHASES = 40
_LEVEL = sympy.Dummy("n", positive=True)


class _Move(NamedTuple):
    source: int
    target: int
    step: int
    rate: Expr
    degree: int
    leading: Expr  # the rate is about this, times the level to the `degree`


class LeadingRates:
    def __init__(self, high: Dynamics) -> None:
        self._high = high

    @classmethod
    def of(cls, domain: Domain) -> "LeadingRates | None":
        """None if the rates repeat."""
        try:
            high = domain.dynamics.at_high_levels(level_dependent=True)
        except (Unsettled, LimitError):
            return None
        moving = any(high.level.name in names_in(rule.rate) for rule in high.rules)
        return cls(high) if moving else None

    def is_stable(self, case: Case) -> bool | None:
        """None if a rate is negative in this case."""
        phases = self._phases(case)
        moves = list(self._moves(case, phases))
        if any(case.compare(move.leading, "<") for move in moves):
            return None
        if not any(move.step == 1 for move in moves):
            return True
        highest = {move.source: move.degree for move in sorted(moves, key=lambda k: k.degree)}
        fastest = [move for move in moves if move.degree == highest[move.source]]
        sources, targets = np.array([move[:2] for move in fastest]).T
        graph, classes = phase_graph(len(phases), sources, targets, [k.leading for k in fastest])
        drifts = []
        for root in (int(each[0]) for each in classes):
            weights = scalar_weights(graph, root, sympy.S.One)
            terms = (weights.get(k.source, 0) * k.leading * k.step for k in fastest)
            drifts.append(_sign(case, sympy.Add(*terms)))
        if set(drifts) == {-1}:
            return True
        if drifts == [1] or (drifts == [0] and _never_falls(case, moves, fastest, root)):
            return False
        raise Unsettled("the rates that grow fastest do not decide stability.")

    def _phases(self, case: Case) -> list[Place]:
        ranges = []
        for _, *ends in self._high.phases:
            first, last = (case.value(end, self._high.scope) for end in ends)
            if not (first.is_Integer and last.is_Integer):
                raise Unsettled("with level-dependent rates it needs the sizes of the phases.")
            ranges.append(map(sympy.Integer, range(first, last + 1)))
        found = [k for k in product(*ranges) if self._high.exists(case, (_LEVEL, *k))]
        if len(found) > _MOST_PHASES:
            raise Unsettled(f"with level-dependent rates it takes at most {_MOST_PHASES} phases.")
        return found

    def _moves(self, case: Case, phases: list[Place]) -> Iterator[_Move]:
        marks: dict[Place, Expr] = defaultdict(sympy.Dummy)

        def mark(rule: Rule, scope: Scope) -> Expr:
            return marks[tuple(case.value(change, scope) for change in rule.changes)]

        for source, phase in enumerate(phases):
            outflow = self._high.outflow(case, (_LEVEL, *phase), mark)
            for (step, *changes), marked in marks.items():
                target = tuple(k + change for k, change in zip(phase, changes, strict=True))
                rate = outflow.xreplace({k: sympy.Integer(k == marked) for k in marks.values()})
                degree, leading = _leading_term(case, rate)
                if leading == 0 or (step == 0 and target == phase):
                    continue
                if target not in phases or step not in (-1, 0, 1):
                    raise Unsettled("a move at high levels depends on a size.")
                yield _Move(source, phases.index(target), int(step), rate, degree, leading)
        case.divisors = {k: None for k in case.divisors if not k.has(_LEVEL)}
        if any(condition.has(_LEVEL) for condition in case.conditions):
            raise Unsettled("the rates never settle to one form.")


def _leading_term(case: Case, rate: Expr) -> tuple[int, Expr]:
    if (quotient := as_quotient(rate, _LEVEL)) is None:
        raise Unsettled("a rate is no quotient of polynomials in the level.")
    top, bottom = (_without_leading_zeros(case, part) for part in quotient)
    if not bottom:
        raise Unsettled("a rate divides by 0.")
    return len(top) - len(bottom), top[0] / bottom[0] if top else sympy.S.Zero


def _without_leading_zeros(case: Case, coefficients: Sequence[Expr]) -> Sequence[Expr]:
    while coefficients and _sign(case, coefficients[0]) == 0:
        coefficients = coefficients[1:]
    return coefficients


def _sign(case: Case, expr: Expr) -> int:
    """The solver is spared the factors that are plainly positive."""
    top, bottom = sympy.fraction(sympy.factor(expr))
    rest = sympy.Mul(*(k for k in sympy.Mul.make_args(top * bottom) if not k.is_positive))
    if case.compare(rest, ">"):
        return 1
    return -1 if case.compare(rest, "<") else 0


def _never_falls(case: Case, moves: list[_Move], fastest: list[_Move], root: int) -> bool:
    """Whether some n + w(phase) has no downward drift, and changes at a rate of at most C n."""
    heights = {phase: sympy.Dummy() for move in moves for phase in (move.source, move.target)}

    def change(move: _Move) -> Expr:
        return move.step + heights[move.target] - heights[move.source]

    equations = [
        sympy.Add(*(k.leading * change(k) for k in fastest if k.source == phase))
        for phase in heights.keys() - {root}
    ]
    (solved,) = sympy.linsolve([heights[root], *equations], list(heights.values()))
    heights = dict(zip(heights, solved, strict=True))
    if any(move.degree > 1 and _sign(case, change(move)) != 0 for move in moves):
        return False
    drifts = (sympy.Add(*(k.rate * change(k) for k in moves if k.source == p)) for p in heights)
    return all(_sign(case, _leading_term(case, drift)[1]) >= 0 for drift in drifts)
