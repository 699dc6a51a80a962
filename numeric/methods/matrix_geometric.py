"""The matrix-geometric solution, (6) to (9) of the paper, with its infinite sums in closed form.

With U = A1 + A0 G, R = A0 (-U)^-1 and G = (-U)^-1 A2. The sums over the tail need

    M = -(U + A0) = (I - R)(-U),    as in    sum of x_n over n >= K  =  x_(K-1) A0 M^-1.

M is nearly singular in heavy traffic, which is where other solvers lose their digits. But
pi M = drift * g exactly, with g the stationary law of G. Given the drift from the exact path, that
identity determines M's diagonal without subtraction, and M^-1 keeps its digits at any slack.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from qbdlab.numeric.arithmetic.base import Ball, Matrix, OutOfReach
from qbdlab.numeric.methods.cyclic_reduction import return_rates
from qbdlab.numeric.methods.law import Law
from qbdlab.numeric.methods.occupation import Trapped, occupation_times, remove_blocks, stationary
from qbdlab.numeric.methods.powers import Powers, dominant_eigenvalue
from qbdlab.numeric.methods.rates import Rates
from qbdlab.numeric.methods.stability import Drift
from qbdlab.symbolic import DeclarationError
from qbdlab.symbolic.deriving.state_reduction import put_back


class MatrixGeometric(Law):
    method = "matrix-geometric"

    def __init__(self, rates: Rates, drift_test: Callable[[], Drift]) -> None:
        self.rates, self.arithmetic = rates, rates.arithmetic
        arithmetic, self._top = self.arithmetic, rates.layout.repeating_level
        arithmetic.checked(rates.moves, 1e40)
        self._up, self._local, self._down = (rates.block(self._top, k) for k in (1, 0, -1))
        rising, falling = arithmetic.row_sums(self._up), arithmetic.row_sums(self._down)
        # Where every phase by itself drifts clearly down, the chain is stable and M e is safe.
        light = (arithmetic.log2(rising) + 0.15 < arithmetic.log2(falling)).all()
        drift = None if light else drift_test()
        try:
            within = self._local + return_rates(arithmetic, self._up, self._local, self._down)
            levels = self._boundary(within)
            if drift is None:
                self._sums = occupation_times(arithmetic, within + self._up, falling - rising)
            else:
                self._sums = self._inverse_of_M(within + self._up, drift)
        except Trapped:
            if arithmetic.is_float:
                raise OutOfReach("a rate may have underflowed") from None
            raise DeclarationError(
                "the chain must be able to reach level 0 from every state, and have one "
                "recurrent class; this one does not."
            ) from None
        boundary = arithmetic.checked(arithmetic.join([levels[:-1]]))
        tail = levels[-2] @ rates.block(self._top - 1, 1) @ self._sums
        total = arithmetic.row_sums(boundary) + arithmetic.row_sums(tail)
        self._levels = [level / total for level in levels]
        self._tails = [tail / total]

    def _boundary(self, within: Matrix) -> list[Matrix]:
        """x_0 .. x_K up to a factor, by removing the levels from K down: equation (9)."""
        top = self._top

        def row_of(level: int) -> dict[int, Matrix]:
            if level == top:
                return {top: within, top - 1: self._down}
            return {target: self.rates.block(level, target - level) for target in targets[level]}

        targets = {n: range(max(n - 1, 0), min(n + 1, top) + 1) for n in range(top + 1)}
        removed, row = remove_blocks(self.arithmetic, targets, row_of, range(top, 0, -1))
        self._stay = removed[0].stay
        found = put_back(
            removed, {0: stationary(self.arithmetic, row(0)[0])}, self.arithmetic.times
        )
        return [found[level] for level in range(top + 1)]

    def _inverse_of_M(self, rates: Matrix, drift: Drift) -> Matrix:
        """M^-1 from M's off-diagonal `rates`, through a positive row u and the row u M."""
        arithmetic, order = self.arithmetic, rates.shape[0]
        parts = []
        for (phases, pi, _, _), net in zip(drift.classes, drift.drifts, strict=True):
            g = stationary(arithmetic, self.G[np.ix_(phases, phases)])
            image = arithmetic.checked(g / arithmetic.row_sums(g) * arithmetic.row([net]), 1e250)
            parts.append((phases, arithmetic.checked(arithmetic.row(pi)), image))
        transient = np.ones(order, dtype=bool)
        transient[np.concatenate([phases for phases, _, _ in parts])] = False
        if transient.any():
            # -A = M (I - G), so u = e (-A)^-1 has u M = e (I - G)^-1 on the transient phases.
            inner, outer = np.flatnonzero(transient), np.flatnonzero(~transient)
            u, image = (
                arithmetic.ones(1, len(inner))
                @ occupation_times(
                    arithmetic,
                    k[np.ix_(inner, inner)],
                    arithmetic.row_sums(k[np.ix_(inner, outer)]),
                )
                for k in (self._up + self._local + self._down, self.G)
            )
            parts.append((inner, u, image))
            crossing = rates * arithmetic.matrix(np.outer(transient, ~transient))
            rates = rates * arithmetic.matrix(~np.outer(transient, ~transient))
        listed = np.concatenate([phases for phases, _, _ in parts])
        u, image = (arithmetic.join([[part[k] for part in parts]]) for k in (1, 2))
        # With the least likely phases first, only the very last pivot is small.
        rank = np.argsort(arithmetic.log2(u)[0])
        u, image, ranked = u[:, rank], image[:, rank], listed[rank]
        inverse = occupation_times(arithmetic, rates[np.ix_(ranked, ranked)].T * u, image.T).T * u
        inverse = inverse[np.ix_(*[np.argsort(ranked)] * 2)]
        return inverse + inverse @ crossing @ inverse if transient.any() else inverse

    @cached_property
    def R(self) -> Matrix:
        return self._up @ self._stay

    @cached_property
    def G(self) -> Matrix:
        return self._stay @ self._down

    def as_floats(self) -> tuple[list[Any], Any, Any]:
        floats = self.arithmetic.as_floats
        return [floats(x)[0] for x in self._levels], floats(self.R), floats(self._tails[0])[0]

    def summary(self, degree: int) -> Matrix:
        while len(self._tails) <= degree:
            self._tails.append(self._tails[-1] @ self._up @ self._sums)
        row = self.arithmetic.join([self._levels[:-1] + self._tails[: degree + 1]])
        return self.arithmetic.checked(row)

    @cached_property
    def _level_powers(self) -> Powers:
        return Powers(self.arithmetic, self._levels[-1], self.R)

    @cached_property
    def _tail_powers(self) -> Powers:
        return Powers(self.arithmetic, self._tails[0], self.R)

    def level(self, n: int) -> Any:
        if n <= self._top:
            return self.enclose(self.arithmetic.checked(self._levels[n]))[0]
        return self.enclose(self._level_powers.after(n - self._top), n - self._top)[0]

    def beyond(self, k: int) -> Ball:
        steps = max(k + 1 - self._top, 0)
        rows = [*self._levels[min(k + 1, self._top) : -1], self._tail_powers.after(steps)]
        mass = self.arithmetic.row_sums(self.arithmetic.join([rows]))
        return self.enclose(self.arithmetic.checked(mass), steps)[0, 0]

    def decay_odds(self) -> Ball:
        """r / (1 - r) for the tail's decay rate r: the dominant eigenvalue of R (I - R)^-1."""
        return dominant_eigenvalue(
            self.arithmetic, self._tails[0], self._up @ self._sums, self.enclose
        )

    def residuals(self) -> dict[str, float]:
        arithmetic, top = self.arithmetic, self._top
        up, local, down, R, G = self._up, self._local, self._down, self.R, self.G

        def gap(left: Matrix, right: Matrix) -> float:
            difference = arithmetic.log2(left - right).max()
            return float(
                difference - arithmetic.log2(right).max() if difference > -np.inf else difference
            )

        outflow = arithmetic.row_sums(up + local + down)
        x = [*self._levels, self._levels[-1] @ R]
        balance = []
        for n in range(top + 1):
            near = range(max(n - 1, 0), n + 2)
            inflows = [x[k] @ self.rates.block(k, n - k) for k in near]
            leaving = arithmetic.join([[self.rates.block(n, k - n) for k in near]])
            balance.append(gap(sum(inflows[1:], inflows[0]), x[n] * arithmetic.row_sums(leaving).T))
        return {
            "R": gap(up + R @ (local + R @ down), R * outflow.T),
            "G": gap(down + (local + up @ G) @ G, G * outflow),
            "balance": max(balance),
            "tail": gap(x[top] + self._tails[0] @ R, self._tails[0]),
        }
