"""pi and the two drifts, derived from the blocks.

State reduction runs in the field of rational functions of the rates. SymPy sets that field up and
FLINT cancels the common factors, far faster than SymPy's own gcd. No geometric series
is summed, so nothing divides by zero where a ratio of rates equals 1.
"""

from collections import defaultdict
from functools import cached_property, reduce
from typing import Any

import flint
import numpy as np
import sympy

from qbdlab.symbolic.deriving.state_reduction import phase_graph, scalar_weights
from qbdlab.symbolic.errors import DeclarationError


class _Quotient:
    """A quotient of polynomials in lowest terms."""

    def __init__(self, top: Any, bottom: Any) -> None:
        common = top.gcd(bottom)
        self.top, self.bottom = top / common, bottom / common

    def __add__(self, other: "_Quotient") -> "_Quotient":
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return _Quotient(self.top * theirs + other.top * mine, mine * other.bottom)

    def __radd__(self, number: int) -> "_Quotient":
        return _Quotient(self.top + number * self.bottom, self.bottom)

    def __mul__(self, other: "_Quotient | int") -> "_Quotient":
        if isinstance(other, int):
            return _Quotient(self.top * other, self.bottom)
        return _Quotient(self.top * other.top, self.bottom * other.bottom)

    def __rtruediv__(self, number: int) -> "_Quotient":
        return _Quotient(number * self.bottom, self.top)


class PhaseLaw:
    """The stationary law of the generator A, as polynomial weights over their sum."""

    def __init__(self, generator: Any) -> None:
        rates = {key: rate for key, rate in generator.todok().items() if key[0] != key[1]}
        distinct = list(dict.fromkeys(rates.values()))
        # The spare symbol keeps the ring from being empty when all rates are numbers.
        field, (_, *elements) = sympy.sfield([sympy.Dummy(), *distinct], domain=sympy.ZZ)
        self._symbols = field.symbols
        ring = flint.fmpz_mpoly_ctx.get(("x", len(field.symbols)))
        self._zero, one = ring.constant(0), ring.constant(1)
        quotients = {
            rate: _Quotient(*(ring.from_dict(dict(part)) for part in (each.numer, each.denom)))
            for rate, each in zip(distinct, elements, strict=True)
            if each
        }
        kept = {key: quotients[rate] for key, rate in rates.items() if rate in quotients}
        ends = np.array(list(kept), dtype=np.int64).reshape(-1, 2)
        graph, classes = phase_graph(generator.rows, ends[:, 0], ends[:, 1], kept.values())
        if len(classes) > 1:
            raise DeclarationError(
                f"pi is not unique: at high levels the phases form {len(classes)} closed classes."
            )
        found = scalar_weights(graph, int(classes[0][0]), _Quotient(one, one))
        common = reduce(lambda a, b: a / a.gcd(b) * b, (each.bottom for each in found.values()))
        self._weights = [
            common / found[k].bottom * found[k].top if k in found else self._zero
            for k in range(generator.rows)
        ]
        self._total = self._expression(self._weights)

    def _expression(self, weights: list[Any]) -> Any:
        """A sum of weights as a SymPy expression, factored where that is shorter."""
        total = sum(weights, self._zero)
        if total.is_zero():
            return sympy.S.Zero
        try:
            content, factors = total.factor()
        except OverflowError:  # python-flint cannot sort factors that have long coefficients
            content, factors = 1, [(total, 1)]
        if sum(len(factor) for factor, _ in factors if len(factor) > 1) >= len(total):
            content, factors = 1, [(total.term_content(), 1), (total / total.term_content(), 1)]
        return sympy.Mul(int(content), *(self._expanded(k) ** int(power) for k, power in factors))

    def _expanded(self, polynomial: Any) -> Any:
        terms = {tuple(map(int, powers)): int(k) for powers, k in polynomial.terms()}
        return sympy.polys.polyutils.expr_from_dict(terms, *self._symbols)

    @cached_property
    def pi(self) -> list[Any]:
        return [self._expression([each]) / self._total for each in self._weights]

    def mean_rate(self, block: Any) -> Any:
        """pi block e."""
        sums: dict[int, Any] = defaultdict(int)
        for (row, _), rate in block.todok().items():
            sums[row] += rate
        groups = defaultdict(list)
        for row, rate in sums.items():
            multiple, shape = sympy.expand_mul(rate).as_coeff_Mul()
            groups[shape / multiple.q].append(multiple.p * self._weights[row])
        terms = (rate * self._expression(weights) for rate, weights in groups.items())
        return sympy.Add(*terms) / self._total
