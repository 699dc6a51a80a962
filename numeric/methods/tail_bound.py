"""A geometric bound on the tail of the queue, phase by phase, from a drift inequality.

If a row w >= 0 and a number z < 1 have  w (A0 / z + A1 + z A2) <= 0,  then w R <= z w. So
x_K <= C w gives x_n <= C z^(n - K) w at every higher level. Such a w exists for each z between the
tail's decay rate and 1, and costs one sparse solve. The inequality is checked afterwards, with a
margin far above rounding, so nothing rests on how w was found.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from qbdlab.numeric.arithmetic.base import OutOfReach
from qbdlab.numeric.methods.phase_process import PhaseProcess
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic.aliases import Floats, Integers
from qbdlab.symbolic.work import spend

_MARGIN = 1e-9  # by which each phase's inflow must stay below its outflow
_STEEPEST = 40.0  # bits a level: a faster decay would save only a level or two
_HALVINGS = 7  # of the search, which leave the rate within a few percent
_SOLVE_STEPS = 300  # SciPy's work in any sparse solve
_AWAY = 0.96  # z keeps this far from the decay rate, near which w would blow up


class Envelope(NamedTuple):
    """w, and the flow (z A2 + diag(A0 e)) across the truncation, each times 2**exponents."""

    weights: Floats
    flows: Floats
    exponents: Integers


def sparse_solve(diagonal: Floats, rows: Integers, cols: Integers, rates: Floats) -> Floats:
    """The v with  diagonal * v - (rates at rows, cols) v = diagonal.  NaN if there is none."""
    order = len(diagonal)
    spend(_SOLVE_STEPS + order + len(rates))
    places = np.append(rows, np.arange(order)), np.append(cols, np.arange(order))
    matrix = csc_array((np.append(-rates, diagonal), places), shape=(order, order))
    try:
        return np.asarray(splu(matrix, diag_pivot_thresh=0).solve(diagonal))
    except RuntimeError:
        return np.full(order, np.nan)


class TailBound:
    """For rates in floats. A decay is given in bits for each level: z = 2**-decay."""

    def __init__(self, rates: Rates) -> None:
        process = PhaseProcess(rates)
        moving = (process.steps != 0) | (process.rows != process.cols)
        self._rows, self._cols = process.rows[moving], process.cols[moving]
        self._steps, self._rates, self._up = (
            process.steps[moving],
            process.rates[moving],
            process.up,
        )
        self._outflow = np.bincount(self._rows, self._rates, process.order).astype(np.float64)

    def _holds(self, decay: float) -> bool:
        tilted = self._rates * np.exp2(decay * self._steps)
        found = sparse_solve(self._outflow * (1 - 2 * _MARGIN), self._rows, self._cols, tilted)
        return bool((found > 0).all() and np.isfinite(found).all())

    def decay(self, least: float) -> float | None:
        """Nearly the fastest decay that has a bound, or None if that is not even `least`."""
        low, high = least / _AWAY, _STEEPEST
        if low >= high or not self._holds(low):
            return None
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self._holds(middle) else (low, middle)
        return low * _AWAY

    def envelope(self, decay: float, sizes: Floats) -> Envelope:
        """A w of about the shape 2**sizes, and 0 where that is."""
        order, met = len(sizes), np.isfinite(sizes)
        exponents = np.where(met, np.round(sizes), 0).astype(np.int64)
        kept = met[self._rows]
        rows, cols, steps = self._rows[kept], self._cols[kept], self._steps[kept]
        shifts = np.maximum(exponents[rows] - exponents[cols], -900)  # only ever rounded up
        tilted = self._rates[kept] * np.exp2(decay * steps + shifts)
        weights = sparse_solve(self._outflow * (1 - 2 * _MARGIN), cols, rows, tilted) * met
        inflows = weights[rows] * tilted
        balanced = np.bincount(cols, inflows, order) <= weights * self._outflow * (1 - _MARGIN)
        if not (balanced.all() and np.isfinite(weights).all() and (weights[met] > 0).all()):
            raise OutOfReach("no drift bound holds for the levels beyond the truncation")
        flows = np.bincount(cols, inflows * (steps == -1), order) + weights * self._up
        return Envelope(weights, flows, exponents)
