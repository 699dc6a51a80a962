"""Foster-Lyapunov functions z^n v(n, phase), for chains whose fastest rates have no drift.

With collisions in a retrial queue, say, the fast moves up and down cancel and the slow ones decide.
Then v must follow the level. It is taken from the chain with its rates frozen at level n,

    (z A0(n) + A1(n) + A2(n) / z) v(n) = -e,

solved in exact polynomials, and scaled so that its largest entry is 1. The true drift of z^n v(n)
is then a rational function of n, whose sign is proved.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from qbdlab.numeric.arithmetic.base import BallArray
from qbdlab.numeric.methods.level_dependent.drift_bound import RISES, DriftBound, LyapunovSearch
from qbdlab.numeric.methods.level_dependent.tail import Tail
from qbdlab.symbolic.aliases import Expr, Integers
from qbdlab.symbolic.work import spend

_POLYNOMIAL_STEPS = 4  # of work for each coefficient, in a product or a shift
_MOST_DEGREE = 48  # of v, which keeps the exact solve to seconds


class _Lyapunov(NamedTuple):
    """v = numerators / common, and z^n v falls at the rate z^n losses / under."""

    z: Fraction
    numerators: list[fmpq_poly]
    common: fmpq_poly
    losses: list[fmpq_poly]
    under: fmpq_poly

    @property
    def parts(self) -> list[fmpq_poly]:
        return [*self.numerators, self.common, *self.losses, self.under]


def _polynomial(coefficients: Sequence[Expr]) -> fmpq_poly:
    return fmpq_poly([fmpq(k.p, k.q) for k in reversed(coefficients)])


def _shifted(polynomial: fmpq_poly, by: int) -> fmpq_poly:
    return polynomial(fmpq_poly([by, 1]))


def _solved(rows: list[list[fmpq_poly]]) -> list[fmpq_poly] | None:
    """The solution times the determinant, from an augmented matrix.

    The elimination is fraction-free (Bareiss, Math. Comp. 22, 1968).
    None unless all leading minors end up positive, as they do where v does.
    """
    previous = fmpq_poly([1])
    for k in range(len(rows)):
        pivot = rows[k]
        spend(len(rows) ** 2 * _POLYNOMIAL_STEPS * (1 + max(pivot[k].degree(), 0)))
        if not pivot[k].leading_coefficient() > 0:
            return None
        rows = [
            row
            if row is pivot
            else [
                (own * pivot[k] - row[k] * its) // previous
                for own, its in zip(row, pivot, strict=True)
            ]
            for row in rows
        ]
        previous = pivot[k]
    return [row[-1] for row in rows]


def _function(tail: Tail, phases: Integers, z: Fraction) -> _Lyapunov | None:
    """Among phases that no move leaves. None unless it is positive and falls at high levels."""
    if not all(k.is_Rational for each in tail.quotients for part in each for k in part):
        return None
    quotients = [(_polynomial(over), _polynomial(under)) for over, under in tail.quotients]
    cleared = reduce(lambda a, b: a * b // a.gcd(b), (under for _, under in quotients))
    rates = [over * cleared // under for over, under in quotients]
    if len(phases) * max(each.degree() for each in rates) > _MOST_DEGREE:
        return None
    place, tilt = (
        {row: k for k, row in enumerate(phases.tolist())},
        fmpq(z.numerator, z.denominator),
    )
    moves = [
        (place[row], place[col], step, rates[which])
        for row, col, step, which in np.transpose(
            [tail.rows, tail.cols, tail.steps, tail.which]
        ).tolist()
        if row in place
    ]
    system = [[*(fmpq_poly() for _ in phases), fmpq_poly([1])] for _ in phases]
    for row, col, step, rate in moves:
        system[row][row] += rate
        system[row][col] -= rate * tilt**step
    if (numerators := _solved(system)) is None:
        return None
    common = max(numerators, key=fmpq_poly.degree)
    under = _shifted(common, -1) * common * _shifted(common, 1)
    # z^step v(n + step), over that one denominator.
    after = {
        step: [
            tilt**step * _shifted(k, step) * (under // _shifted(common, step)) for k in numerators
        ]
        for step in (-1, 0, 1)
    }
    losses = [fmpq_poly() for _ in phases]
    for row, col, step, rate in moves:
        losses[row] += rate * (after[0][row] - after[step][col])
    found = _Lyapunov(z, numerators, common, losses, under * cleared)
    return found if all(each.leading_coefficient() > 0 for each in found.parts) else None


def escapes(tail: Tail, closed: Integers) -> bool:
    """Whether some z^n v with z < 1 falls at all high levels, in these phases."""
    return any(_function(tail, closed, 1 / (1 + rise)) for rise in RISES)


class RationalLyapunov(LyapunovSearch):
    def __init__(self, tail: Tail) -> None:
        super().__init__(tail)
        self._function = cache(partial(_function, tail, np.arange(len(tail.phases))))

    def functions(self, growth: Fraction = Fraction(1)) -> Iterator[_Lyapunov]:
        """Those with z > growth that fall at all high levels, the best first."""
        return filter(None, (self._function(growth * (1 + rise)) for rise in RISES))

    def above(self, truncation: int, growth: Fraction = Fraction(1)) -> DriftBound | None:
        for found in self.functions(growth):
            spend(sum(_POLYNOMIAL_STEPS * len(each) for each in found.parts))
            if all(min(_shifted(each, truncation).coeffs()) > 0 for each in found.parts):
                return self._bound(found, truncation)
        return None

    def _bound(self, found: _Lyapunov, truncation: int) -> DriftBound:
        """With positive coefficients, a quotient is at least the least quotient of two of them."""
        lacking = found.under.degree() - min(each.degree() for each in found.losses)
        fading = fmpq_poly([1, fmpq(1, truncation)]) ** max(lacking, 0)
        under = _shifted(found.under, truncation).coeffs()
        losses = (_shifted(each, truncation) * fading for each in found.losses)
        common = _shifted(found.common, truncation).coeffs()
        numerators = (_shifted(each, truncation) for each in found.numerators)
        ceiling = max(over[k] / each for over in numerators for k, each in enumerate(common))
        return DriftBound(
            self.tail,
            truncation,
            self.tail.balls.number(found.z),
            self._balls(
                each(truncation + 1) / found.common(truncation + 1) for each in found.numerators
            ),
            self._balls(min(over[k] / each for k, each in enumerate(under)) for over in losses),
            [self._balls(reversed(fading.coeffs()))],
            self._balls([ceiling])[0],
        )

    def _balls(self, numbers: Iterable[fmpq]) -> BallArray:
        return self.tail.rates.arithmetic.array([Fraction(int(k.p), int(k.q)) for k in numbers])
