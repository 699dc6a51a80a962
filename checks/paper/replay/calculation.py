"""The replay at one set of parameters. It gives the printed values, not the model's true ones."""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve

from qbdlab.checks.paper.float_blocks import FloatBlocks
from qbdlab.checks.paper.tables.printed import cost_parts
from qbdlab.symbolic.aliases import Floats


class Steps(NamedTuple):
    """After how many substitutions R is stopped, by the kind of production time."""

    exponential: int
    phase_type: int

    def of(self, blocks: FloatBlocks) -> int:
        return self.phase_type if _is_phase_type(blocks) else self.exponential


PRINTED_STEPS = Steps(5, 20)


@dataclass(frozen=True)
class Recipe:
    """The five ingredients. Without any, the calculation is the paper's own, and is right."""

    steps: Steps | None = PRINTED_STEPS
    least_squares: bool = True
    other_E_on: bool = True
    other_E_ER: bool = True
    other_E_BS: bool = True


class Distribution(NamedTuple):
    """x_0, ..., x_c and the sum of the later levels, as rows; and what those add to E_N."""

    rows: Floats
    excess: float  # the mean of n - (c + 1), where that is positive


def distribution(blocks: FloatBlocks, steps: Steps | None, least_squares: bool) -> Distribution:
    """Equations (6) to (9), from an R that may be unconverged."""
    R = blocks.R if steps is None else blocks.R_after(steps.of(blocks))
    identity, ratios = np.eye(len(R)), blocks.ratios(R)
    geometric_sum = np.linalg.inv(identity - R)
    products = list(accumulate([*ratios, R, R @ geometric_sum], np.matmul, initial=identity))
    bracket = np.sum(products, axis=(0, 2))  # that of (8), times e
    balance = blocks.A1(0) + ratios[0] @ blocks.A2(1)
    if least_squares:
        equations = np.column_stack([balance @ np.linalg.inv(blocks.A1(0)), bracket])
    else:
        equations = np.column_stack([balance[:, :-1], bracket])
    rows = _fitted(equations) @ np.array(products)
    return Distribution(rows, float((rows[-1] @ R @ geometric_sum).sum()))


def _fitted(equations: Floats) -> Floats:
    """The x that brings x @ equations nearest to (0, ..., 0, 1).

    QR errs in proportion to the largest entry of x. A step of refinement on the normal equations
    gives the smallest entries their own digits too, whichever BLAS does the work.
    """
    orthogonal, triangle = np.linalg.qr(equations.T)
    x = np.linalg.solve(triangle, orthogonal[-1])
    residual = np.eye(equations.shape[1])[-1] - x @ equations
    correction: Floats = cho_solve((triangle, False), equations @ residual)
    return x + correction


def measures(blocks: FloatBlocks, x: Distribution, recipe: Recipe, table: int) -> dict[str, float]:
    """What the replay prints in `table`, under each heading."""
    given, stock, on = blocks.model.parameters, blocks.stock, blocks.on
    c, s, S = given["c"], given["s"], given["S"]
    mu, delta = float(given["mu"]), float(given["delta"])
    n = np.arange(len(x.rows))[:, None]
    busy = np.minimum(np.minimum(n, stock), c)

    def total(weight: ArrayLike, where: ArrayLike = True) -> float:
        return float(np.where(where, np.multiply(weight, x.rows), 0).sum())

    last_idle, last_item = (n >= 1) & (stock == s + 1) & (on == 0), (n >= 1) & (stock == 1)
    found = {
        "E_N": total(n) + x.excess,
        "E_I": total(stock),
        "E_PR": total(_production_rate(blocks), on == 1),
        "E_on": total(delta * mu * busy, last_idle),
        "E_ER": total(delta * mu, last_item),
        "E_BS": total(busy),
    }
    if _is_phase_type(blocks):
        if recipe.other_E_BS:
            counted = S - s - 1
            found["E_BS"] += total((counted - 1) * busy, (n <= c) & (stock == S))
    else:
        if recipe.other_E_on and table != 4:
            found["E_on"] = total(mu, last_idle)
        if recipe.other_E_ER:
            found["E_ER"] = total(1, last_item)
    found["cost"] = sum(cost_parts(given, found).values())
    if recipe.other_E_ER and table <= 4:
        found["E_ER"], found["E_BS"] = found["E_BS"], found["E_ER"]
    return found


def _is_phase_type(blocks: FloatBlocks) -> bool:
    return "T" in blocks.model.parameters


def _production_rate(blocks: FloatBlocks) -> float:
    """η, or 1/η' by (1)."""
    given = blocks.model.parameters
    if not _is_phase_type(blocks):
        return float(given["eta"])
    T, beta = (np.array(given[name], dtype=float) for name in ("T", "beta"))
    return float(-1 / (beta @ np.linalg.inv(T)).sum())
