"""The law of the time to absorption, as a Poisson mixture over the steps of a discrete chain.

Every term is positive, so small probabilities keep their relative accuracy. Once the chain has
forgotten its start, each step absorbs the same share of what is left, and the remaining steps are
summed in closed form. That is what makes t = 1e13 as cheap as t = 1000.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags_array

from qbdlab.numeric.arithmetic.base import OutOfReach
from qbdlab.numeric.times.absorbing import AbsorbingChain

TINY = 1e-280
_WORK = 8e9  # multiplications, which take about ten seconds
_STEP_OVERHEAD = 12_000
_ROUNDING = 2.0**-54  # of one step


class Point(NamedTuple):
    cdf: float
    pdf: float
    survival: float


def _poisson(mean: float) -> tuple[Any, Any]:
    """The counts whose probabilities float64 can hold, and those probabilities."""
    mode, reach = int(mean), int(40 * math.sqrt(mean)) + 400
    counts = np.arange(max(mode - reach, 0), mode + reach)
    # Ratios outward from the mode: the usual formula loses digits as the mean grows.
    right = np.cumprod(mean / counts[counts > mode])
    left = np.cumprod((counts[counts < mode][::-1] + 1) / mean)
    weights = np.concatenate([left[::-1], [1], right])
    return counts, weights / weights.sum()


class Uniformised:
    def __init__(self, chain: AbsorbingChain, tolerance: float) -> None:
        outflow = chain.rates.sum(axis=1) + chain.leak
        self._chain, self._tolerance, self.rate = chain, tolerance, 1.05 * outflow.max()
        self._step = ((chain.rates + diags_array(self.rate - outflow)).T / self.rate).tocsr()
        self._limit = min(_WORK / (self._step.nnz + _STEP_OVERHEAD), tolerance / _ROUNDING)
        self._row = chain.start
        self._terms = np.zeros((3, 0))  # a `Point` for each number of steps
        self._share: float | None = None

    @property
    def error(self) -> float:
        """The relative error that rounding may have built up."""
        return (self._terms.shape[1] + 100) * _ROUNDING

    def _advance(self) -> None:
        done = self._terms.shape[1]
        if done > self._limit:
            raise OutOfReach(f"the chain has not settled after {done:,} steps, the limit on work")
        density, left = np.zeros((2, done // 8 + 32))
        for step in range(len(left)):
            density[step], left[step] = self._row @ self._chain.leak, self._row.sum()
            self._row = self._step @ self._row
        before = self._terms[0, -1] + self._terms[1, -1] / self.rate if done else 0.0
        absorbed = before + np.cumsum([0, *density[:-1]]) / self.rate
        self._terms = np.hstack([self._terms, [absorbed, density, left]])
        if left[-1] < TINY:
            self._terms[1:, left.argmin() + done :], self._share = 0, 0.5
            return
        # Settled means a hazard that stays at the inverse of the mean time that remains.
        hazard = self._row.sum() / (self._row @ self._chain.moments_by_state(1))
        if abs(density / left / hazard - 1).max() < max(self._tolerance / 100, 1e-13):
            self._share = hazard / self.rate

    def _geometric(self, exponent: Any) -> Any:
        """The terms after the last computed one, where exp(exponent) of its mass is left."""
        absorbed, density, left = self._terms[:, -1]
        factor = np.exp(exponent)
        return np.array([absorbed - left * np.expm1(exponent), density * factor, left * factor])

    def at(self, time: float, field: str) -> float:
        """The `cdf`, `pdf` or `survival` at a time."""
        index, mean = Point._fields.index(field), self.rate * time
        while self._share is None:
            known = self._terms.shape[1]
            if known > mean:
                counts, weights = _poisson(mean)
                value = weights[counts < known] @ self._terms[index, counts[counts < known]]
                unseen = weights[counts >= known].sum() * (self.rate if field == "pdf" else 1)
                if unseen <= value * _ROUNDING:
                    return float(value)
            self._advance()
        last, decay = self._terms.shape[1] - 1, math.log1p(-self._share)
        if math.sqrt(mean * (1 - self._share)) > math.sqrt(last) + 60:
            return float(self._geometric(-last * decay - self._share * mean)[index])
        counts, weights = _poisson(mean)
        later = self._geometric((counts[counts > last] - last) * decay)[index]
        return float(weights @ np.concatenate([self._terms[index, counts[counts <= last]], later]))
