"""What a method is asked, and what it answers."""

from typing import Literal, NamedTuple, TypeAlias

from qbdlab.numeric.times.engine import OutOfReach
from qbdlab.symbolic import AccuracyError

Function: TypeAlias = Literal["cdf", "pdf", "survival"]

TINY = 1e-280  # smaller numbers may have lost digits to underflow


class Value(NamedTuple):
    value: float
    error: float  # relative


class Underflow(OutOfReach):
    def __init__(self) -> None:
        super().__init__(f"it is below {TINY:g}, at the end of float64's range")


class BelowRange(AccuracyError):
    """How an `Underflow` reaches the user."""
