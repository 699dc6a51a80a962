"""How a run of numbers moves, as a table with the paper's four decimals would show it."""

from collections.abc import Sequence
from itertools import groupby, pairwise

from qbdlab.checks.paper.tables.printed import DECIMALS

RISES, FALLS, STAYS = "rises", "falls", "stays"
DIPS = "falls, then rises"
NOTHING_MOVES = "nothing moves at the paper's four decimals"


def steps(values: Sequence[float]) -> list[str]:
    """The move from each value to the next."""

    def step(before: float, after: float) -> str:
        if before == after:
            return STAYS
        return RISES if after > before else FALLS

    return [step(*pair) for pair in pairwise(round(float(k), DECIMALS) for k in values)]


def shape(values: Sequence[float]) -> str:
    """The moves in words. A pause contradicts no trend, so it is left out.

    >>> shape([3, 2, 2, 1, 5]), shape([1, 1.00001])
    ('falls, then rises', 'stays')
    """
    moves = (move for move in steps(values) if move != STAYS)
    return ", then ".join(move for move, _ in groupby(moves)) or STAYS


def listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.{DECIMALS}f}" for value in values)
