"""Names for what the symbolic layer passes around."""

from collections.abc import Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy.logic.boolalg import Boolean

Expr: TypeAlias = sympy.Expr
Symbol: TypeAlias = sympy.Symbol
Condition: TypeAlias = Boolean
Formula: TypeAlias = sympy.Basic
"""An expression, a condition or a tuple of them."""

Scalar: TypeAlias = int | Fraction | Expr
State: TypeAlias = tuple[int, ...]
Sizes: TypeAlias = Mapping[str, int]

Integers: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
