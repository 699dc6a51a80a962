"""A QBD given by its blocks instead of by rules."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import TypeAlias, TypeVar, overload

import numpy as np
import sympy

from qbdlab.symbolic import limits
from qbdlab.symbolic.aliases import Floats, Integers, Symbol
from qbdlab.symbolic.compiling.layout import Layout, Moves, is_dense
from qbdlab.symbolic.compiling.terms import Term, integer_values
from qbdlab.symbolic.compiling.thresholds import Threshold, past_in_phases
from qbdlab.symbolic.declaring.arguments import Time, is_discrete
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.block_arrays import STEPS, Entries, out_of, read_blocks
from qbdlab.symbolic.reading.given_blocks import checked_blocks

LEVEL, PHASE, _INDEX = map(sympy.Symbol, ("n", "phase", "#index"))
ENTRIES = sympy.IndexedBase("entries")
_FEW_LEVELS = 64  # with more, the work is in the levels, and not in listing their moves
_Cells: TypeAlias = dict[str, list[tuple[Integers, Integers, Integers]]]
"""For each block: the rows and columns of its rates, and their places among the entries."""
T = TypeVar("T")


class _Later(Sequence[T]):
    """A list that is made when it is first looked at."""

    def __init__(self, make: Callable[[], Sequence[T]]) -> None:
        self._make = make

    @cached_property
    def _items(self) -> Sequence[T]:
        return self._make()

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[T]: ...
    def __getitem__(self, index: int | slice) -> T | Sequence[T]:
        return self._items[index]


class FloatEntries(Sequence[Fraction]):
    """A table's floats, which become their shortest decimals one at a time, when asked for."""

    def __init__(self, table: "BlockTable") -> None:
        self._table = table

    def __len__(self) -> int:
        return len(self._table.listed)

    @overload
    def __getitem__(self, index: int) -> Fraction: ...
    @overload
    def __getitem__(self, index: slice) -> list[Fraction]: ...
    def __getitem__(self, index: int | slice) -> Fraction | list[Fraction]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        return exact.number(float(self._table.listed[index]), "an entry")

    def __iter__(self) -> Iterator[Fraction]:
        return (exact.number(each, "an entry") for each in self._table.listed.tolist())

    def __str__(self) -> str:
        """As format 1 hashes it: each value once."""
        return exact.written(tuple(dict.fromkeys(self)))


class BlockTable:
    """Checked blocks. Diagonals are dropped: like a declaration's, they follow from the rest."""

    sizes = shaping = integers = frozenset[str]()
    tables = frozenset({ENTRIES.name})
    last_level: int | None = None  # of a finite chain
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
        given = checked_blocks(
            read_blocks(down, local, up), is_discrete(time), diagonal == "rebuild"
        )
        self._top, self.orders = given.top, given.orders
        if given.is_finite:
            self.last_level = given.top
        self.blocks, self._are_floats = given.rates(), given.are_floats

    @cached_property
    def listed(self) -> Entries:
        """The rates other than 0, block by block and row by row."""
        blocks = (block for listed in self.blocks.values() for block in listed)
        listed: Floats = np.concatenate([block[np.nonzero(block)] for block in blocks])
        return listed

    @cached_property
    def entries(self) -> Sequence[exact.Value]:
        if self._are_floats:
            return FloatEntries(self)
        return tuple(dict.fromkeys(self.listed))

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("listed", "entries", "_cells")}

    @cached_property
    def _cells(self) -> _Cells:
        return self._numbered(shared=not self._are_floats)

    def _numbered(self, shared: bool) -> _Cells:
        """Equal rates have one place among the entries if that is `shared`."""
        places = np.arange(len(self.listed))
        if shared:
            numbers: dict[exact.Value, int] = {}
            places[:] = [numbers.setdefault(each, len(numbers)) for each in self.listed.tolist()]
        cells: _Cells = {name: [] for name in self.blocks}
        for name, blocks in self.blocks.items():
            for rows, cols in map(np.nonzero, blocks):
                cells[name].append((rows, cols, places[: len(rows)]))
                places = places[len(rows) :]
        return cells

    @cached_property
    def description(self) -> str:
        """Text that differs wherever the chains may differ, given the same `entries`.

        Format 1 hashes it, with equal entries sharing one number, from 1.
        """
        cells = self._numbered(shared=True)
        listed = (
            [np.column_stack([rows, cols, places + 1]).tolist() for rows, cols, places in blocks]
            for blocks in cells.values()
        )
        return str([self.orders, *listed]) + (" discrete" if is_discrete(self.time) else "")

    def lay_out(
        self, values: Mapping[str, exact.Value], thresholds: Sequence[Threshold], at_least: int
    ) -> Layout:
        if self.last_level is None:
            phases = {PHASE.name: np.arange(self.orders[-1])}
            top = past_in_phases(thresholds, values, LEVEL, phases, max(self._top, at_least))
        else:
            top = self.last_level + 1
        limits.require("the number of states", top * max(self.orders), limits.STATES)
        orders = [self.orders[min(level, len(self.orders) - 1)] for level in range(top + 2)]
        starts = [0, *np.cumsum(orders).tolist()]
        columns = {
            LEVEL.name: np.repeat(np.arange(top + 2), orders),
            PHASE.name: np.concatenate([np.arange(order) for order in orders]),
        }
        arrays = self._arrays(top)
        listed = partial(self._moves, columns, starts, values)
        moves = listed() if arrays is None else _Later(listed)
        return Layout(columns, starts, moves, self.last_level, arrays=arrays, shape=values)

    def _arrays(self, top: int) -> dict[tuple[int, int], Floats] | None:
        """The blocks as they are, where listing their entries would cost more than solving."""
        repeating = [listed[-1] for listed in self.blocks.values()]
        if not self._are_floats or top > _FEW_LEVELS:
            return None
        if not is_dense(sum(map(np.count_nonzero, repeating)), self.orders[-1]):
            return None
        return {
            (level, step): np.asarray(out_of(level, name, self.blocks[name]), dtype=np.float64)
            for name, step in STEPS.items()
            for level in range(top + 1)
            if level + step >= 0
        }

    def _moves(
        self, columns: dict[str, Integers], starts: list[int], values: Mapping[str, exact.Value]
    ) -> list[Moves]:
        moves, top = [], len(starts) - 3
        for name, step in STEPS.items():
            levels = range(1 if name == "down" else 0, top + 1)
            cells = {level: out_of(level, name, self._cells[name]) for level in levels}
            count = sum(len(rows) for rows, _, _ in cells.values())
            limits.require("the number of moves", count, limits.MOVES)
            sources = np.concatenate([cells[n][0] + starts[n] for n in levels])
            targets = np.concatenate([cells[n][1] + starts[n + step] for n in levels])
            places = np.concatenate([cells[n][2] for n in levels])
            at = {key: column[sources] for key, column in columns.items()}
            at[_INDEX.name] = places + 1
            floats = np.asarray(self.listed[places], np.float64) if self._are_floats else None
            rate = Term(ENTRIES[_INDEX], sources, at, integer_values(values), floats)
            moves.append(Moves(name, rate, targets))
        return moves
