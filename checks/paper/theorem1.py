"""Theorem 1 and its proof, (17) to (20), for all sizes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy
from sympy import Product, Sum

from qbdlab.checks.claims import Claim, Evidence, Finding, Verdict
from qbdlab.checks.kinds.identities import by_algebra
from qbdlab.checks.paper.all_sizes import GAPS, Case, Chain, P, in_every_case, vanishes
from qbdlab.checks.paper.formulas.cases import symbolic_model
from qbdlab.symbolic import Declaration
from qbdlab.symbolic.paper.transitions import S, c, declare, delta, eta, i, j, mu, rates, s

a = c * delta * mu / eta
sale = c * delta * mu


def alpha(index: Any) -> Any:
    return Sum(a**j, (j, 1, S - index))


def beta(index: Any) -> Any:
    return Product(j * delta * mu / eta, (j, index + 1, c))


class Piece(NamedTuple):
    """An expression that applies, or is summed, for first <= i <= last."""

    first: Any
    last: Any
    expr: Any


@dataclass(frozen=True)
class Theorem:
    """The printed formulas. In `law` and `total`, pi(S, 0) is the unit."""

    law: tuple[Sequence[Piece], Sequence[Piece]] = (  # (18): idle, then producing
        [Piece(s + 1, S, sympy.S.One)],
        [
            Piece(s + 1, S - 1, alpha(i)),
            Piece(c, s, alpha(s) * a ** (s - i)),
            Piece(1, c - 1, alpha(s) * beta(i) * a ** (s - c)),
        ],
    )
    total: Sequence[Piece] = (  # (19), with S - s written as a sum of ones
        Piece(s + 1, S, sympy.S.One),
        Piece(s + 1, S - 1, alpha(i)),
        Piece(1, c - 1, alpha(s) * a ** (s - c) * beta(i)),
        Piece(c, s, alpha(s) * a ** (s - i)),
    )
    left: Sequence[Piece] = (  # (17)
        Piece(1, S - 1, rates[i] / mu * P(i, 1)),
        Piece(s + 1, S, rates[i] / mu * P(i, 0)),
    )
    right: Sequence[Piece] = (
        Piece(1, c, i * P(i, 1)),
        Piece(c + 1, S - 1, c * P(i, 1)),
        Piece(s + 1, S, c * P(S, 0)),
    )
    balances: tuple[Sequence[Piece], Sequence[Piece]] = (  # (20): idle, then producing
        [
            Piece(s + 1, S - 1, -sale * P(i, 0) + sale * P(i + 1, 0)),
            Piece(S, S, eta * P(S - 1, 1) - sale * P(S, 0)),
        ],
        [
            Piece(1, 1, -eta * P(1, 1) + 2 * delta * mu * P(2, 1)),
            Piece(
                2,
                c - 1,
                eta * P(i - 1, 1)
                - (eta + i * delta * mu) * P(i, 1)
                + (i + 1) * delta * mu * P(i + 1, 1),
            ),
            Piece(c, s - 1, eta * P(i - 1, 1) - (eta + sale) * P(i, 1) + sale * P(i + 1, 1)),
            Piece(
                s,
                s,
                eta * P(s - 1, 1) - (eta + sale) * P(s, 1) + sale * (P(s + 1, 0) + P(s + 1, 1)),
            ),
            Piece(s + 1, S - 2, eta * P(i - 1, 1) - (eta + sale) * P(i, 1) + sale * P(i + 1, 1)),
            Piece(S - 1, S - 1, eta * P(S - 2, 1) - (eta + sale) * P(S - 1, 1)),
        ],
    )


_RATIO = sympy.Symbol("a", positive=True)
_SCOPE = "for all 1 ≤ c < s < S and all rates, a = 1 included, with c, s, S and i as symbols"


class Proof:
    """Each step reduces, case by case, to expressions that must vanish."""

    def __init__(
        self, theorem: Theorem = Theorem(), declaration: Declaration | None = None
    ) -> None:
        self.theorem, self.chain = theorem, Chain(declaration or declare(listed_rates=True))

    def _sum(self, case: Case, pieces: Sequence[Piece], stock: Any = None) -> Any:
        """What the pieces give at one stock level. Sums and products are left for `_at_ratio`."""
        stock = case.values[i] if stock is None else stock
        applying = (piece.expr for piece in pieces if case.covers(stock, piece.first, piece.last))
        return sympy.Add(*applying).xreplace({**case.values, i: stock})

    def _with_law(self, case: Case, expr: Any) -> Any:
        terms = expr.atoms(P)
        return expr.xreplace(
            {k: self._sum(case, self.theorem.law[k.args[1]], k.args[0]) for k in terms}
        )

    def _at_ratio(self, case: Case, expr: Any, ratio: Any) -> Any:
        """With mu set so that a = ratio, and each sum or product in closed form."""
        expr = expr.xreplace({mu: ratio * eta / (case.values[c] * delta)})
        return expr.xreplace({each: _closed_form(each) for each in expr.atoms(Sum, Product)})

    def _step(self, residuals: Callable[[Case], list[Any]], claim: str) -> Finding:
        counts: Counter[str] = Counter()
        for case, found in in_every_case(residuals):
            counts[case.region] += 1
            for residual in (each for each in found if each != 0):
                if not all(vanishes(self._at_ratio(case, residual, k)) for k in (_RATIO, 1)):
                    return _failure(case, residual)
        rows = [
            ["stock level", "cases"],
            *([region, str(count)] for region, count in counts.items()),
        ]
        return Finding(
            Verdict.PROVED, claim, evidence=[Evidence(claim[0].upper() + claim[1:], rows)]
        )

    def _inside(self, case: Case, pieces: Sequence[Piece]) -> list[Any]:
        """A printed sum must not run outside the stock levels, where no case would see it."""
        ends = ((sympy.S.Zero + piece.first, sympy.S.Zero + piece.last) for piece in pieces)
        return [sympy.S.One for first, last in ends if not case.holds((first >= 1) & (last <= S))]

    @cached_property
    def law(self) -> Finding:
        def residuals(case: Case) -> list[Any]:
            unit = self._with_law(case, P(case.values[S], 0)) - 1
            return [unit, *(self._with_law(case, k) for k in self.chain.balances(case).values())]

        return self._step(residuals, "(18) solves the model's own balance equations π A = 0")

    @cached_property
    def normalisation(self) -> Finding:
        def residuals(case: Case) -> list[Any]:
            mass = sympy.Add(*(P(*state) for state in self.chain.states(case, case.values[i])))
            printed = self.theorem.total
            return [
                self._with_law(case, mass) - self._sum(case, printed),
                *self._inside(case, printed),
            ]

        return self._step(residuals, "(19) sums (18) over the states, term by term")

    @cached_property
    def drift(self) -> Finding:
        def residuals(case: Case) -> list[Any]:
            sides = ((1, self.theorem.left), (-1, self.theorem.right))
            gaps = (self.chain.flow(case, step) - mu * self._sum(case, k) for step, k in sides)
            outside = self._inside(case, [*self.theorem.left, *self.theorem.right])
            return [*(self._with_law(case, sympy.expand(gap)) for gap in gaps), *outside]

        return self._step(
            residuals, "the sides of (17) are π A0 e / μ and π A2 e / μ, term by term"
        )

    def equations(self) -> Finding:
        def residuals(case: Case) -> list[Any]:
            if not case.holds((c >= 2) & (s + 2 <= S)):
                return []
            derived = self.chain.balances(case)
            printed = (self._sum(case, pieces) for pieces in self.theorem.balances)
            return [sympy.expand(derived.get(on, 0) - each) for on, each in enumerate(printed)]

        found = self._step(residuals, "each family of (20) is the model's own balance equation")
        scope = (
            "for all 2 ≤ c < s and S ≥ s + 2. At S = s + 1 the levels s and S - 1 coincide, "
            "and the seventh equation must be left out"
        )
        return _joined([found], scope)

    @cached_property
    def _models(self) -> list[Any]:
        """The first has a = 1, and the last the sizes of Table 1."""
        sizes = ((2, 3, 4), (3, 4, 8), (5, 12, 35))
        return [symbolic_model(2, 4, 7, eta=2 * delta * mu), *(symbolic_model(*k) for k in sizes)]

    def _at_sizes(self, equation: int) -> Iterator[tuple[Any, Any, Any]]:
        """The printed formulas beside what state reduction derives from the blocks."""
        for model in self._models[: 3 + (equation > 17)]:
            values = {k: model._values.get(k.name, k) for k in (c, s, S, eta)}
            values = {k: sympy.S.Zero + value for k, value in values.items()}

            def terms(pieces: Sequence[Piece], values: Any = values) -> dict[int, Any]:
                found: dict[int, Any] = defaultdict(int)
                for first, last, expr in pieces:
                    ends = (int((sympy.S.Zero + end).xreplace(values)) for end in (first, last + 1))
                    for stock in range(*ends):
                        found[stock] += expr.xreplace({**values, i: sympy.Integer(stock)}).doit()
                return found

            by_state = [terms(pieces) for pieces in self.theorem.law]
            law = {P(stock, on): sympy.S.Zero + by_state[on][stock] for stock, on in model.phases()}
            pi = model.pi
            unit = pi[model.order - 1]
            if equation == 18:
                yield (
                    model,
                    pi.applyfunc(lambda k, u=unit: k / u),
                    sympy.Matrix([list(law.values())]),
                )
            elif equation == 19:
                yield model, 1 / unit, sympy.Add(*terms(self.theorem.total).values())
            else:
                law |= {rates[k]: rate for k, rate in enumerate(model.parameters["rates"], 1)}
                for derived, pieces in zip(
                    model.drift.args, (self.theorem.left, self.theorem.right), strict=True
                ):
                    yield (
                        model,
                        derived / unit / mu,
                        sympy.Add(*terms(pieces).values()).xreplace(law),
                    )

    def equation(self, number: int) -> Finding:
        step = {17: "drift", 18: "law", 19: "normalisation"}[number]
        derived = by_algebra(self._at_sizes(number))
        rows = [["verdict", "scope"], [str(derived.verdict), derived.summary]]
        derived = replace(
            derived, evidence=[Evidence("Against SymPy's derivation from the blocks", rows)]
        )
        return _joined([getattr(self, step), derived], _SCOPE)

    def whole(self) -> Finding:
        rests = "It rests on Neuts's drift criterion for a QBD whose A is irreducible"
        return _joined([self.law, self.normalisation, self.drift], f"{_SCOPE}. {rests}")


def _closed_form(series: Any) -> Any:
    """A geometric sum, whose ratio is 1 or is taken not to be, or a product of multiples of j."""
    term, (index, first, last) = series.function, series.limits[0]
    if isinstance(series, Product) and not (factor := term / index).has(index):
        return factor ** (last - first + 1) * sympy.gamma(last + 1) / sympy.gamma(first)
    if isinstance(series, Sum) and not term.has(index):
        return term * (last - first + 1)
    if isinstance(series, Sum) and term.is_Pow and term.exp == index and term.base == _RATIO:
        return (_RATIO**first - _RATIO ** (last + 1)) / (1 - _RATIO)
    return series


def _failure(case: Case, residual: Any) -> Finding:
    """A residual that algebra does not reduce to 0 refutes only if it is seen not to be 0."""
    point = {mu: sympy.Integer(3), delta: sympy.S.Half, eta: sympy.Integer(2)}
    for gap in map(sympy.Integer, (0, 1, 2)):
        gaps = dict.fromkeys(GAPS, gap)
        value = sympy.expand(residual.xreplace(gaps | point).doit())
        if value != 0:
            *sizes, stock = (case.values[k].xreplace(gaps) for k in (c, s, S, i))
            example = dict(zip("csS", map(int, sizes), strict=True)) | {
                k.name: v for k, v in point.items()
            }
            return Finding(
                Verdict.REFUTED, f"at stock {stock} it is off by {value}.", counterexample=example
            )
    return Finding(Verdict.UNDECIDED, f"algebra does not settle the region {case.region}.")


def _joined(steps: Sequence[Finding], scope: str) -> Finding:
    for verdict in (Verdict.REFUTED, Verdict.UNDECIDED):
        for step in steps:
            if step.verdict == verdict:
                return step
    return Finding(
        Verdict.PROVED, f"{scope}.", evidence=[k for step in steps for k in step.evidence]
    )


_17 = (
    r"\sum_{i=1}^{S-1} \frac{\lambda_i}{\mu} \pi(i,1) + \sum_{i=s+1}^{S} "
    r"\frac{\lambda_i}{\mu} \pi(i,0)"
    r" < \sum_{i=1}^{c} i \pi(i,1) + c \left(\sum_{i=c+1}^{S-1} \pi(i,1) + (S-s) \pi(S,0)\right)"
)
_18 = (
    r"\pi(i,0) = \pi(S,0), \quad \pi(i,1) = \begin{cases} \alpha_i \pi(S,0) & s+1 \le i \le S-1 \\ "
    r"\alpha_s a^{s-i} \pi(S,0) & c \le i \le s \\ \alpha_s \beta_i a^{s-c} \pi(S,0) & "
    r"1 \le i \le c-1"
    r" \end{cases}"
    "\n"
    r"a = \frac{c\delta\mu}{\eta}, \quad \alpha_i = \sum_{j=1}^{S-i} a^j, \quad "
    r"\beta_i = \prod_{j=i+1}^{c} \frac{j\delta\mu}{\eta}"
)
_19 = (
    r"\pi(S,0) = \left[(S-s) + \sum_{i=s+1}^{S-1} \alpha_i + \alpha_s \left(a_{s-c} "
    r"\sum_{i=1}^{c-1} \beta_i + \sum_{i=c}^{s} a^{s-i}\right)\right]^{-1}"
)
_READING = "Our copy has a_(s-c) in (19), which we read as the power a^(s-c)."


def claims(proof: Proof) -> list[Claim]:
    idle, producing = proof.theorem.balances
    families = [*producing[:4], idle[0], *producing[4:], idle[1]]  # the printed order
    lines = (
        f"{sympy.latex(k.expr)} = 0"
        + rf", \quad {k.first} \le i \le {k.last}" * (k.first != k.last)
        for k in families
    )
    section = "Section 3.7.1"
    return [
        Claim(
            "theorem1",
            "With exponential production, the system is stable if and only if (17) holds, "
            "where π is given by (18) and (19).",
            proof.whole,
            place=f"Theorem 1, {section}",
            latex="\n".join([_17, _18, _19]),
            reading=_READING,
        ),
        Claim(
            "eq17",
            "The drift condition, written out in π(i, 1), π(i, 0) and the λ_i.",
            lambda: proof.equation(17),
            place=f"(17), {section}",
            latex=_17,
        ),
        Claim(
            "eq18",
            "π(i, 0) = π(S, 0), and π(i, 1) / π(S, 0) is α_i, α_s·a^(s-i) or α_s·β_i·a^(s-c).",
            lambda: proof.equation(18),
            place=f"(18), {section}",
            latex=_18,
        ),
        Claim(
            "eq19",
            "1 / π(S, 0) = (S - s) + Σ α_i + α_s·(a^(s-c)·Σ β_i + Σ a^(s-i)).",
            lambda: proof.equation(19),
            place=f"(19), {section}",
            latex=_19,
            reading=_READING,
        ),
        Claim(
            "eq20",
            "The eight families of balance equations are π A = 0.",
            proof.equations,
            place=f"(20), {section}",
            latex="\n".join(lines),
        ),
    ]
