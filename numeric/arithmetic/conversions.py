"""Between matrices of python-flint's balls and matrices of floats with wide exponents."""

import numpy as np
from flint import arb

from qbdlab.numeric.arithmetic.base import BallArray, OutOfReach
from qbdlab.numeric.arithmetic.wide import WIDE, Wide

_PLAIN_BITS = 960
_PLAIN_RANGE = 2.0**_PLAIN_BITS
_MANTISSA_BITS = 53


def midpoints(balls: BallArray) -> Wide:
    """Each within a rounding."""
    listed = balls.ravel().tolist()
    floats, exponents = np.array(list(map(float, listed))), np.zeros(len(listed), np.int64)
    is_plain = (abs(floats) > 1 / _PLAIN_RANGE) & (abs(floats) < _PLAIN_RANGE)
    if extreme := [k for k in np.flatnonzero(~is_plain).tolist() if not listed[k].is_zero()]:
        if not all(listed[k].is_finite() for k in extreme):
            raise OutOfReach("the error bounds have grown too wide")
        floats[extreme], exponents[extreme] = WIDE.split([listed[k].mid() for k in extreme])
    return Wide(floats.reshape(balls.shape), exponents.reshape(balls.shape))


def magnitudes(balls: BallArray) -> Wide:
    """No less than the size of any number in each ball, but for a rounding."""
    return midpoints(np.frompyfunc(arb.abs_upper, 1, 1)(balls))


def exactly(matrix: Wide) -> BallArray:
    if (abs(matrix.exponents[matrix.mantissas != 0]) < _PLAIN_BITS).all():
        return np.asarray(np.frompyfunc(arb, 1, 1)(WIDE.as_floats(matrix)))
    wholes = np.ldexp(matrix.mantissas, _MANTISSA_BITS).astype(np.int64)
    powers = np.where(wholes == 0, 0, matrix.exponents - _MANTISSA_BITS)
    pairs = zip(wholes.ravel().tolist(), powers.ravel().tolist(), strict=True)
    return np.fromiter(map(arb, pairs), object, wholes.size).reshape(matrix.shape)
