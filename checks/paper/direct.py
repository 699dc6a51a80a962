"""The textbook route in plain floats, apart from the engine: dense blocks and a sparse solve."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qbdlab.checks.claims import Evidence, Finding, Verdict, as_assignments
from qbdlab.numeric import solve
from qbdlab.numeric.arithmetic.float64 import FLOAT64
from qbdlab.numeric.choice.planner import Ladder, Target
from qbdlab.symbolic import ProductionInventory

_AGREE, _DIFFER = 1e-9, 1e-6


def block_tridiagonal(
    down: Callable[[int], Any], local: Callable[[int], Any], up: Any, last: Any, top: int
) -> Any:
    """Levels 0..top as a sparse matrix, with `last` as the block of the top level."""
    placed = [(n, n - 1, down(n)) for n in range(1, top + 1)]
    placed += [(n, n, local(n) if n < top else last) for n in range(top + 1)]
    rows, cols, blocks = map(
        np.array, zip(*placed, *((n, n + 1, up) for n in range(top)), strict=True)
    )
    block, row, col = np.nonzero(blocks)
    places = rows[block] * len(up) + row, cols[block] * len(up) + col
    return sparse.csc_array((blocks[block, row, col], places), shape=((top + 1) * len(up),) * 2)


class Direct:
    """A model's blocks in floats, and its law from the chain cut where the tail is below `tail`."""

    def __init__(self, model: ProductionInventory, tail: str = "1e-17") -> None:
        self.model, self.c, self._tail = model, model.parameters["c"], tail
        rates = Ladder(model, Target.of(None)).rates(FLOAT64)
        self.A0 = rates.block(0, 1)
        self._down = [0 * self.A0, *(rates.block(n, -1) for n in range(1, self.c + 1))]
        within = [rates.block(n, 0) for n in range(self.c + 1)]
        self._local = [
            local - np.diag((self.A0 + local + down).sum(axis=1))
            for local, down in zip(within, self._down, strict=True)
        ]
        self.stock, self.on = np.array([phase[:2] for phase in model.phases()]).T

    def A1(self, n: int) -> Any:
        return self._local[min(n, self.c)]

    def A2(self, n: int) -> Any:
        return self._down[min(n, self.c)]

    def phase(self, stock: int, on: int) -> int:
        return int(np.flatnonzero((self.stock == stock) & (self.on == on))[0])

    @cached_property
    def solution(self) -> Any:
        return solve(self.model)

    @cached_property
    def law(self) -> Any:
        """One row for each level."""
        top = self.c + 4 + self.solution.quantile(1 - Fraction(self._tail))
        last = self.A1(top) + self.A0
        Q = block_tridiagonal(self.A2, self.A1, self.A0, last, top)
        likely = int(np.argmax(self.solution.level(0)))
        others = np.arange(Q.shape[0]) != likely
        rest = spsolve(-Q[others][:, others].T, Q[[likely]].toarray()[0, others])
        weights = np.insert(rest, likely, 1)
        return (weights / weights.sum()).reshape(top + 1, -1)

    def iterates(self) -> Iterable[Any]:
        """R by substitution from 0, which rises to the minimal solution of (7)."""
        R, stay = 0 * self.A0, np.linalg.inv(-self.A1(self.c))
        while True:
            R = (self.A0 + R @ R @ self.A2(self.c)) @ stay
            yield R

    def ratios(self, last: Any, level: int) -> list[Any]:
        """R_1, ..., R_level by the recursion (9), given the last of them."""
        found = [last]
        for n in range(level - 1, 0, -1):
            found.insert(0, -self.A0 @ np.linalg.inv(self.A1(n) + found[0] @ self.A2(n + 1)))
        return found


def numeric_check(
    cases: Sequence[Mapping[str, Any]], sides: Callable[[Direct], tuple[Any, Any]], what: str
) -> Finding:
    """`sides` gives the paper's numbers and the true ones; `what` names the latter's source."""
    rows, worst = [["case", "by the paper", "true", "largest difference"]], 0.0
    refuting = None
    for case in cases:
        direct = Direct(ProductionInventory(**case))
        printed, true = (np.ravel(side).astype(float) for side in sides(direct))
        gaps = np.nan_to_num(abs(printed - true) / abs(true).max(), nan=np.inf)
        at = int(np.argmax(gaps if gaps.max() > _AGREE else abs(true)))
        texts = [f"{printed[at]:.4f}", f"{true[at]:.4f}"]
        rows.append([as_assignments(direct.model.parameters), *texts, f"{gaps.max():.0e}"])
        worst = max(worst, gaps.max())
        if gaps.max() > _DIFFER and refuting is None:
            refuting = direct.model.parameters, f"it gives {texts[0]}, and {what} gives {texts[1]}."
    evidence = [Evidence(f"Against {what}; differences are relative", rows)]
    if refuting:
        return Finding(Verdict.REFUTED, refuting[1], counterexample=refuting[0], evidence=evidence)
    if worst > _AGREE:
        return Finding(
            Verdict.UNDECIDED, "the difference is too small to judge.", evidence=evidence
        )
    summary = f"agrees with {what} to 1e-9 in {len(cases)} cases."
    return Finding(Verdict.CONFIRMED, summary, evidence=evidence)
