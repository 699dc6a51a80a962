"""A QBD given by its blocks instead of by rules."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.compiling.layout import Layout, Moves
from qbdlab.symbolic.compiling.terms import Term
from qbdlab.symbolic.errors import DeclarationError
from qbdlab.symbolic.reading import exact

LEVEL, PHASE, _INDEX = sympy.symbols("n phase index")
ENTRIES = sympy.IndexedBase("entries")
_STEPS = {"down": -1, "local": 0, "up": 1}


class _Block:
    """A block's nonzero entries, exactly, and how far each row may be off through rounding."""

    def __init__(self, given: Any, name: str) -> None:
        self.name = name
        if hasattr(given, "toarray"):
            given = given.toarray()
        rows = given.tolist() if hasattr(given, "cols") else given
        rows = np.asarray(rows) if isinstance(rows, np.ndarray) else rows
        if not (exact.is_table(rows) and len(rows) and all(map(exact.is_table, rows))):
            raise DeclarationError(
                f"{name} must be a matrix. down, local and up are each a list of matrices."
            )
        self.shape = len(rows), len(rows[0])
        if not self.shape[1] or any(len(row) != self.shape[1] for row in rows):
            raise DeclarationError(f"{name} is ragged: its rows must have one length.")
        limits.require(f"the size of {name}", self.shape[0] * self.shape[1], 4 * limits.STATES)
        self.rows: list[dict[int, exact.Value]] = []
        self.rounding = []
        for index, row in enumerate(rows):
            filled = np.flatnonzero(row) if isinstance(row, np.ndarray) else range(len(row))
            found = {int(k): exact.scalar(row[k], f"{name}, row {index}") for k in filled}
            self.rows.append({k: entry for k, entry in found.items() if entry != 0})
            self.rounding.append(max((_rounding(row[k]) for k in filled), default=0.0))


def _rounding(entry: Any) -> float:
    if isinstance(entry, np.floating):
        return float(np.finfo(entry.dtype).eps)
    inexact = isinstance(entry, sympy.Expr) and entry.has(sympy.Float)
    return 2.0**-52 if inexact or isinstance(entry, float) or hasattr(entry, "man_exp") else 0.0


def _vanishes(entries: list[exact.Value], rounding: float) -> bool:
    """Whether entries sum to zero: exactly, or for floats within a few thousand roundings."""
    allowed = Fraction(min(4096 * rounding, 1e-5))
    if all(isinstance(entry, Fraction) for entry in entries):
        return bool(abs(sum(entries)) <= allowed * sum(map(abs, entries)))
    parts = [exact.expression(entry, "an entry") for entry in entries]
    total = sympy.expand(sympy.Add(*parts))
    if total == 0 or sympy.simplify(total) == 0:
        return True
    scales = [sympy.expand(part).as_coefficients_dict() for part in parts]
    return all(
        abs(left) <= allowed * sum(abs(scale.get(monomial, 0)) for scale in scales)
        for monomial, left in total.as_coefficients_dict().items()
    )


class BlockTable:
    """Checked blocks. Diagonals are dropped: like a declaration's, they follow from the rest."""

    sizes: frozenset[str] = frozenset()

    def __init__(self, down: Sequence[Any], local: Sequence[Any], up: Sequence[Any]) -> None:
        blocks = {}
        for name, given in (("down", down), ("local", local), ("up", up)):
            if not isinstance(given, list | tuple | np.ndarray) or not len(given):
                raise DeclarationError(f"{name} must be a list of one or more matrices.")
            blocks[name] = [_Block(each, f"{name}[{k}]") for k, each in enumerate(given)]
        self._top = max(len(down), len(local) - 1, len(up) - 1)
        self._orders = [block.shape[0] for block in blocks["local"]]
        for level in range(self._top + 1):
            self._check(level, blocks)
        numbering: dict[exact.Value, int] = {}
        self._cells = {
            name: [self._numbered(block, numbering, name == "local") for block in listed]
            for name, listed in blocks.items()
        }
        self.entries = tuple(numbering)

    @property
    def description(self) -> str:
        """Text that differs wherever the chains may differ, given the same `entries`."""
        return str([self._orders, *([k.tolist() for k in each] for each in self._cells.values())])

    def _order(self, level: int) -> int:
        return self._orders[min(level, len(self._orders) - 1)]

    @staticmethod
    def _out_of(level: int, name: str, listed: Sequence[Any]) -> Any:
        return listed[min(level - (name == "down"), len(listed) - 1)]

    def _check(self, level: int, blocks: Mapping[str, list[_Block]]) -> None:
        names = [name for name, step in _STEPS.items() if level + step >= 0]
        leaving = [self._out_of(level, name, blocks[name]) for name in names]
        for name, block in zip(names, leaving, strict=True):
            target = level + _STEPS[name]
            for shape in {
                (self._order(level), self._order(target)),
                *([(self._order(level + 1),) * 2] if level == self._top else []),
            }:
                if block.shape != shape:
                    raise DeclarationError(
                        f"{block.name} is {block.shape[0]} x {block.shape[1]}, but from level "
                        f"{level} to {target} it must be {shape[0]} x {shape[1]}. "
                        "The last block of each list repeats for ever."
                    )
        for row in range(self._order(level)):
            entries = [entry for block in leaving for entry in block.rows[row].values()]
            if not _vanishes(entries, max(block.rounding[row] for block in leaving)):
                raise DeclarationError(
                    f"row {row} of level {level} ({' + '.join(b.name for b in leaving)}) sums to "
                    f"{exact.written(sum(entries))}, not 0. The blocks must form a generator."
                )

    @staticmethod
    def _numbered(block: _Block, numbering: dict[exact.Value, int], local: bool) -> Any:
        cells = []
        for row, entries in enumerate(block.rows):
            for col, entry in entries.items():
                if local and row == col:
                    continue
                if entry < 0 if isinstance(entry, Fraction) else entry.is_negative:
                    raise DeclarationError(
                        f"{block.name} has the negative rate {exact.written(entry)} "
                        f"in row {row}, column {col}."
                    )
                cells.append((row, col, numbering.setdefault(entry, len(numbering) + 1)))
        return np.array(cells, dtype=np.int64).reshape(-1, 3)

    def highest(self, thresholds: list[tuple[Any, Any]], sizes: Mapping[str, int]) -> int:
        """The first level that is past the thresholds in every phase."""
        phases = [{**sizes, PHASE.name: k} for k in range(max(self._orders))]
        levels = (k.subs(point) for k, _ in thresholds for point in phases)
        return max((int(sympy.ceiling(level)) for level in levels), default=1)

    def lay_out(self, sizes: Mapping[str, int], at_least: int) -> Layout:
        top = max(self._top, at_least)
        limits.require("the number of states", top * max(self._orders), limits.STATES)
        orders = [self._order(level) for level in range(top + 2)]
        starts = [0, *np.cumsum(orders).tolist()]
        columns = {
            LEVEL.name: np.repeat(np.arange(top + 2), orders),
            PHASE.name: np.concatenate([np.arange(order) for order in orders]),
        }
        moves = []
        for name, step in _STEPS.items():
            cells = np.concatenate(
                [
                    self._out_of(level, name, self._cells[name])
                    + np.array([starts[level], starts[level + step], 0])
                    for level in range(step < 0, top + 1)
                ]
            )
            at = {key: column[cells[:, 0]] for key, column in columns.items()}
            rate = Term(ENTRIES[_INDEX], cells[:, 0], {**at, _INDEX.name: cells[:, 2]}, sizes)
            moves.append(Moves(name, rate, cells[:, 1]))
        return Layout(columns, starts, moves)
