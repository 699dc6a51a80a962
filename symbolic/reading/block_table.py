"""A QBD given by its blocks instead of by rules."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import overload

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Floats, Integers, Symbol
from qbdlab.symbolic.compiling.high_levels import Crossing
from qbdlab.symbolic.compiling.layout import Layout, Moves
from qbdlab.symbolic.compiling.terms import Term, whole_values
from qbdlab.symbolic.compiling.thresholds import level_past
from qbdlab.symbolic.declaring.declaration import Time, is_discrete
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.given_blocks import STEPS, GivenBlocks, out_of

LEVEL, PHASE, _INDEX = map(sympy.Symbol, ("n", "phase", "#index"))
ENTRIES = sympy.IndexedBase("entries")


class FloatEntries(Sequence[Fraction]):
    """Floats that become their shortest decimals one at a time, when that is asked for."""

    def __init__(self, floats: Floats) -> None:
        self.floats = floats

    def __len__(self) -> int:
        return len(self.floats)

    @overload
    def __getitem__(self, index: int) -> Fraction: ...
    @overload
    def __getitem__(self, index: slice) -> "FloatEntries": ...
    def __getitem__(self, index: int | slice) -> "Fraction | FloatEntries":
        if isinstance(index, slice):
            return FloatEntries(self.floats[index])
        return exact.number(float(self.floats[index]), "an entry")

    def __iter__(self) -> Iterator[Fraction]:
        return (exact.number(each, "an entry") for each in self.floats.tolist())

    def __str__(self) -> str:
        """As format 1 hashes it: each value once."""
        return exact.written(tuple(dict.fromkeys(self)))


class BlockTable:
    """Checked blocks. Diagonals are dropped: like a declaration's, they follow from the rest."""

    sizes = shaping = whole = frozenset[str]()
    tables = frozenset({ENTRIES.name})
    symbols: Mapping[str, Symbol] = {LEVEL.name: LEVEL, PHASE.name: PHASE}

    def __init__(
        self,
        down: Sequence[object],
        local: Sequence[object],
        up: Sequence[object],
        time: Time = "continuous",
        diagonal: str = "check",
    ) -> None:
        if diagonal not in ("check", "rebuild"):
            raise unknown("diagonal", diagonal, ("check", "rebuild"))
        self.time = time
        given = GivenBlocks.read(down, local, up)
        given.check(is_discrete(time), rebuild=diagonal == "rebuild")
        self._top, self._orders = given.top, given.orders
        # For each block: the rows and columns of its rates, and their places among the entries.
        self._cells: dict[str, list[tuple[Integers, Integers, Integers]]] = {}
        values, count = [], 0
        for name, blocks in given.rates().items():
            self._cells[name] = []
            for block in blocks:
                rows, cols = np.nonzero(block)
                values.append(block[rows, cols])
                self._cells[name].append((rows, cols, np.arange(count, count + len(rows))))
                count += len(rows)
        listed: Floats = np.concatenate(values)
        self._floats = listed if given.are_floats else None
        self.entries: Sequence[exact.Value] = FloatEntries(listed)
        if self._floats is None:
            numbers: dict[exact.Value, int] = {}
            places = np.array([numbers.setdefault(k, len(numbers)) for k in listed], dtype=np.int64)
            self._cells, self.entries = self._renumbered(places), tuple(numbers)

    def _renumbered(self, places: Integers) -> dict[str, list[tuple[Integers, Integers, Integers]]]:
        return {
            name: [(rows, cols, places[old]) for rows, cols, old in blocks]
            for name, blocks in self._cells.items()
        }

    @cached_property
    def description(self) -> str:
        """Text that differs wherever the chains may differ, given the same `entries`.

        Format 1 hashes it, with equal entries sharing one number, from 1.
        """
        cells = self._cells
        if self._floats is not None:
            numbers: dict[float, int] = {}
            places = [numbers.setdefault(each, len(numbers)) for each in self._floats.tolist()]
            cells = self._renumbered(np.array(places, dtype=np.int64))
        listed = (
            [np.column_stack([rows, cols, places + 1]).tolist() for rows, cols, places in blocks]
            for blocks in cells.values()
        )
        return str([self._orders, *listed]) + (" discrete" if is_discrete(self.time) else "")

    def level_past(self, crossings: Iterable[Crossing], values: Mapping[str, exact.Value]) -> int:
        """The first level, at least 1, that is past the crossings in every phase."""
        phases = {PHASE.name: np.arange(max(self._orders))}
        return max((level_past(each, values, phases) for each in crossings), default=1)

    def lay_out(self, values: Mapping[str, exact.Value], at_least: int) -> Layout:
        top = max(self._top, at_least)
        limits.require("the number of states", top * max(self._orders), limits.STATES)
        orders = [self._orders[min(level, len(self._orders) - 1)] for level in range(top + 2)]
        starts = [0, *np.cumsum(orders).tolist()]
        columns = {
            LEVEL.name: np.repeat(np.arange(top + 2), orders),
            PHASE.name: np.concatenate([np.arange(order) for order in orders]),
        }
        moves = []
        for name, step in STEPS.items():
            levels = range(1 if name == "down" else 0, top + 1)
            cells = {level: out_of(level, name, self._cells[name]) for level in levels}
            count = sum(len(rows) for rows, _, _ in cells.values())
            limits.require("the number of moves", count, 4 * limits.STATES)
            sources = np.concatenate([cells[n][0] + starts[n] for n in levels])
            targets = np.concatenate([cells[n][1] + starts[n + step] for n in levels])
            places = np.concatenate([cells[n][2] for n in levels])
            at = {key: column[sources] for key, column in columns.items()}
            at[_INDEX.name] = places + 1
            floats = None if self._floats is None else self._floats[places]
            rate = Term(ENTRIES[_INDEX], sources, at, whole_values(values), floats)
            moves.append(Moves(name, rate, targets))
        return Layout(columns, starts, moves)
