"""The stationary distribution pi of the phase process, and its mean rates, at given sizes.

GTH elimination runs in the field of rational functions of the rates. No geometric series is summed,
so nothing divides by zero where a ratio of rates equals 1.
"""

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

import sympy

from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.deriving import sparse
from qbdlab.symbolic.deriving.rational_functions import Field, Polynomial, over_one_denominator
from qbdlab.symbolic.errors import DeclarationError
from qbdlab.symbolic.work import MILLION

PHASE_STEPS = 200 * MILLION  # pi always has a formula, so it is given much work for large sizes


class PhaseDistribution:
    """The stationary distribution of the generator A, as polynomial weights over their sum.

    With `reached`, closed classes outside those phases are passed over.
    """

    def __init__(self, generator: sympy.Matrix, reached: Collection[int] = ()) -> None:
        rates = {key: rate for key, rate in generator.todok().items() if key[0] != key[1]}
        self._field = field = Field(rates.values())
        moves = sparse.matrix_of((i, j, field.element(rate)) for (i, j), rate in rates.items())
        classes = sparse.classes_of(moves, reached or range(generator.rows))
        if len(classes) > 1:
            raise DeclarationError(
                f"pi is not unique: at high levels the phases form {len(classes)} closed classes."
            )
        found = sparse.stationary(moves, classes[0], field.one)
        weights = (found.get(k, field.zero) for k in range(generator.rows))
        self._weights = over_one_denominator(weights)

    def _sum(self, weights: list[Polynomial]) -> Expr:
        return self._field.expression(sum(weights, self._field.zero.top))

    @cached_property
    def total(self) -> Expr:
        """The sum of the weights."""
        return self._sum(self._weights)

    @cached_property
    def pi(self) -> list[Expr]:
        return [self._sum([each]) / self.total for each in self._weights]

    def mean_rate(self, block: sympy.Matrix) -> Expr:
        """pi block e."""
        sums: dict[int, Expr] = defaultdict(int)
        for (row, _), rate in block.todok().items():
            sums[row] += rate
        groups = defaultdict(list)
        for row, rate in sums.items():
            multiple, shape = sympy.expand_mul(rate).as_coeff_Mul()
            groups[shape / multiple.q].append(multiple.p * self._weights[row])
        terms = (rate * self._sum(weights) for rate, weights in groups.items())
        return sympy.Add(*terms) / self.total
