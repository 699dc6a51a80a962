"""The printed formulas, held by the general prover against the model's own transitions.

Each step takes one stock level at a time, with i, c, s and S as symbols.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import sympy
from sympy import Product, Sum

from qbdlab.checks.claims import Evidence, Finding, Verdict
from qbdlab.checks.paper.theorem1.printed import P, Piece, Theorem
from qbdlab.checks.proving.attempts import Attempt, Gap, vanishing
from qbdlab.checks.proving.domain import Domain
from qbdlab.checks.proving.dynamics import Dynamics, Place
from qbdlab.checks.trying.sampling import Sampler
from qbdlab.symbolic import QBD, Declaration, ProductionInventory
from qbdlab.symbolic.aliases import Condition, Expr
from qbdlab.symbolic.deriving.any_size.presented import PiForAllSizes
from qbdlab.symbolic.deriving.time_limit import within
from qbdlab.symbolic.kernel.cases import Case
from qbdlab.symbolic.paper.transitions import S, c, declare, i, mu, rates, s
from qbdlab.symbolic.reading.substitution import substitute

_SCOPE = "for all 1 ≤ c < s < S and all rates, a = 1 included, with c, s, S and i as symbols"
_SECONDS = 60
_STOCK = sympy.Symbol(i.name, integer=True)  # unbounded, so a sum that runs outside 1..S is seen


class Proof:
    """Each step gives, for any one stock level, expressions that must vanish."""

    def __init__(
        self, theorem: Theorem | None = None, declaration: Declaration | None = None
    ) -> None:
        self.theorem = theorem or Theorem()
        self._declaration = declaration or declare(listed_rates=True)
        self._held: dict[int, Finding] = {}

    @cached_property
    def _domain(self) -> Domain:
        return Domain.of(ProductionInventory()).with_indices([_STOCK], c < s)

    @cached_property
    def _high(self) -> Dynamics:
        scope = {**self._domain.scope, rates.name: sympy.IndexedBase(rates.name, positive=True)}
        return Dynamics.declared(self._declaration, scope).at_high_levels()

    def _states(self, case: Case) -> list[Place]:
        both = ((sympy.S.Zero, _STOCK, sympy.Integer(on)) for on in (0, 1))
        return [state for state in both if self._high.exists(case, state)]

    def _printed(self, case: Case, pieces: Sequence[Piece], stock: Expr = _STOCK) -> Expr:
        """What the pieces give at one stock level."""
        scope = {**self._high.scope, i.name: stock}
        applying = (k.expr for k in pieces if case.holds((i >= k.first) & (i <= k.last), scope))
        return case.value(sympy.Add(*applying), scope)

    def _law(self, case: Case, state: Place) -> Expr:
        _, stock, on = state
        return self._printed(case, self.theorem.law[on], stock)

    def _with_law(self, case: Case, expr: Expr) -> Expr:
        return expr.xreplace({k: self._law(case, (sympy.S.Zero, *k.args)) for k in expr.atoms(P)})

    def _step(
        self, claim: str, residuals: Callable[[Case], Iterator[Expr]], *given: Condition
    ) -> Finding:
        domain = self._domain.with_indices([], *given)
        attempt = Attempt(domain, vanishing(residuals))
        refutations = filter(None, (_refutation(domain, gap) for gap in attempt))
        if refutation := within(_SECONDS, "the proof", lambda: next(refutations, None)):
            return refutation
        if not attempt.proved or attempt.excepted:
            return Finding(Verdict.UNDECIDED, f"algebra does not settle whether {claim}.")
        rows = [["step", "cases"], [claim, str(attempt.cases)]]
        return Finding(Verdict.PROVED, claim, evidence=[Evidence("The proof", rows)])

    @cached_property
    def law(self) -> Finding:
        phases = self._high.phase_process()

        def residuals(case: Case) -> Iterator[Expr]:
            for state in self._states(case):
                yield phases.balance(case, state, lambda k: self._law(case, k))
            yield self._printed(case, self.theorem.law[0], self._domain.symbols[S.name]) - 1

        return self._step("(18) solves the model's own balance equations π A = 0", residuals)

    @cached_property
    def normalisation(self) -> Finding:
        def residuals(case: Case) -> Iterator[Expr]:
            mass = sympy.Add(*(self._law(case, state) for state in self._states(case)))
            yield mass - self._printed(case, self.theorem.total)

        return self._step("(19) sums (18) over the states, term by term", residuals)

    @cached_property
    def drift(self) -> Finding:
        def residuals(case: Case) -> Iterator[Expr]:
            for step, pieces in ((1, self.theorem.left), (-1, self.theorem.right)):
                flows = (
                    self._law(case, state) * self._high.level_rate(case, state, step)
                    for state in self._states(case)
                )
                printed = self._with_law(case, self._printed(case, pieces))
                yield sympy.Add(*flows) / self._domain.symbols[mu.name] - printed

        return self._step(
            "the sides of (17) are π A0 e / μ and π A2 e / μ, term by term", residuals
        )

    def equations(self) -> Finding:
        phases = self._high.phase_process()

        def residuals(case: Case) -> Iterator[Expr]:
            derived = {
                state[2]: phases.balance(case, state, lambda k: P(*k[1:]))
                for state in self._states(case)
            }
            for on, pieces in enumerate(self.theorem.balances):
                yield derived.get(on, 0) - self._printed(case, pieces)

        claim = "each family of (20) is the model's own balance equation"
        scope = (
            "for all 2 ≤ c < s and S ≥ s + 2. At S = s + 1 the levels s and S - 1 coincide, "
            "and the seventh equation must be left out"
        )
        return _joined([self._step(claim, residuals, c >= 2, s + 2 <= S)], scope)

    @cached_property
    def _derived(self) -> PiForAllSizes:
        pi = QBD(self._declaration).pi
        assert isinstance(pi, PiForAllSizes)
        return pi

    def _against_derived(self, number: int) -> Finding:
        """The printed formulas beside those that qbdlab derives from the transitions alone."""
        pi, theorem, scope = self._derived, self.theorem, self._high.scope

        def weight(case: Case, state: Place) -> Expr:
            return case.value(pi.weight, self._high.at(state))

        def summed(case: Case, pieces: Sequence[Piece]) -> Expr:
            def term(stock: Expr) -> Expr:
                return self._with_law(case, self._printed(case, pieces, stock))

            return case.total(term, sympy.S.One, scope[S.name])

        def residuals(case: Case) -> Iterator[Expr]:
            yield sympy.S.Zero if case.holds(pi.condition, scope) else sympy.nan
            unit = weight(case, (sympy.S.Zero, scope[S.name], sympy.S.Zero))
            if number == 18:
                for state in self._states(case):
                    yield weight(case, state) - unit * self._law(case, state)
            elif number == 19:
                yield case.value(pi.total, scope) - unit * summed(case, theorem.total)
            else:
                for side, pieces in ((pi.up, theorem.left), (pi.down, theorem.right)):
                    printed = unit * scope[mu.name] * summed(case, pieces)
                    yield case.value(side * pi.total, scope) - printed

        return self._step(f"({number}) equals what qbdlab derives for all sizes", residuals)

    def _steps(self, numbers: Sequence[int]) -> Iterator[Finding]:
        for number in numbers:
            yield getattr(self, {17: "drift", 18: "law", 19: "normalisation"}[number])
        for number in numbers:
            if number not in self._held:
                self._held[number] = self._against_derived(number)
            yield self._held[number]

    def equation(self, number: int) -> Finding:
        return _joined(self._steps([number]), _SCOPE)

    def whole(self) -> Finding:
        rests = "It rests on Neuts's drift criterion for a QBD whose A is irreducible"
        return _joined(self._steps([18, 19, 17]), f"{_SCOPE}. {rests}")


def _refutation(domain: Domain, gap: Gap) -> Finding | None:
    """A residual that algebra does not reduce to 0 refutes only if it is seen not to be 0."""
    for point in Sampler(domain).points(gap.conditions) if gap.residual is not None else ():
        value = substitute(gap.residual, point).doit()
        value = value.xreplace({k: k.indices[0] for k in value.atoms(sympy.Indexed)})
        if sympy.expand(value) != 0 and not value.has(Sum, Product):
            summary = f"at stock {point[i.name]} it is off by {sympy.N(value, 6)}."
            return Finding(Verdict.REFUTED, summary, counterexample=domain.member(point).parameters)
    return None


def _joined(steps: Iterable[Finding], scope: str) -> Finding:
    rows = [["step", "cases"]]
    for step in steps:
        if step.verdict != Verdict.PROVED:
            return step
        rows += map(list, step.evidence[0].rows[1:])
    return Finding(Verdict.PROVED, f"{scope}.", evidence=[Evidence("The steps of the proof", rows)])
