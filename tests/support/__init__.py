"""What the tests share: settings, reference values, strategies and an independent solver."""

import json
from fractions import Fraction
from pathlib import Path

from mpmath import libmp

ROOT = Path(__file__).parents[2]
MODELS = ROOT / "docs" / "examples" / "models"
RATES = {"mu": 7, "delta": 0.8, "gamma": 0.1, "eta": 2.6}
SMALL = {"c": 3, "s": 4, "S": 8, **RATES}
COSTS = {"K": 2000, "h_cust": 0.5, "h_inv": 5, "C_PR": 100, "C_ER": 250, "C_idle": 40, "C_busy": 5}
PHASE_TYPE = {"T": [[-4, 0, 1], [3, -3, 0], [2, 1, -5]], "beta": [1, 0, 0]}

# Every measure to 60 digits, from a separate implementation of cyclic reduction at 500 digits.
REFERENCE = json.loads(Path(__file__).with_name("measures.json").read_text("utf-8"))


def exactly(number):
    if hasattr(number, "_mpf_"):
        return Fraction(*map(int, libmp.to_rational(number._mpf_)))
    return Fraction(number)


def agrees(found, expected, digits):
    """Whether the relative error is below 10^-digits. No global precision is involved."""
    return abs(exactly(found) - exactly(expected)) * 10**digits <= abs(exactly(expected))
