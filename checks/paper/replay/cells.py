"""The replay of every printed cell."""

from collections.abc import Iterator
from decimal import Decimal

from qbdlab.checks.claims import Cell
from qbdlab.checks.paper.float_blocks import FloatBlocks
from qbdlab.checks.paper.replay import calculation
from qbdlab.checks.paper.replay.calculation import Distribution, Recipe, Steps
from qbdlab.checks.paper.tables.printed import BEST_C, Entry, Point, Tables
from qbdlab.symbolic import ProductionInventory

INFERRED = Recipe()
_SERVERS = range(2, 12)  # where Table 11 seeks c*


class Replay:
    """Each point's blocks and distribution are computed once, when they are first needed."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self._blocks: dict[ProductionInventory, FloatBlocks] = {}
        self._distributions: dict[tuple[FloatBlocks, Steps | None, bool], Distribution] = {}

    def blocks(self, table: int, point: Point) -> FloatBlocks:
        model = self.tables.model(table, point)
        if model not in self._blocks:
            self._blocks[model] = FloatBlocks(model)
        return self._blocks[model]

    def measures(self, table: int, point: Point, recipe: Recipe = INFERRED) -> dict[str, float]:
        blocks = self.blocks(table, point)
        if (key := (blocks, recipe.steps, recipe.least_squares)) not in self._distributions:
            self._distributions[key] = calculation.distribution(*key)
        return calculation.measures(blocks, self._distributions[key], recipe, table)

    def value(self, table: int, entry: Entry, recipe: Recipe = INFERRED) -> float:
        if entry.measure != BEST_C:
            return self.measures(table, entry.point, recipe)[entry.measure]
        costs = {c: self.measures(table, {**entry.point, "c": c}, recipe)["cost"] for c in _SERVERS}
        return min(costs, key=costs.__getitem__)

    def cells(self, table: int) -> Iterator[Cell]:
        """The table's cells, each with its replayed value beside the printed and the true one."""
        for cell, entry in zip(self.tables.cells(table), self.tables.entries[table], strict=True):
            value = self.value(table, entry)
            text = str(value) if entry.measure == BEST_C else f"{Decimal(f'{value:.9e}'):f}"
            yield cell._replace(replayed=text, reproduced=entry.shows(value))

    def matches(self, recipe: Recipe) -> dict[int, int]:
        """How many printed cells of each table a recipe gives."""
        return {
            table: len([k for k in entries if k.shows(self.value(table, k, recipe))])
            for table, entries in self.tables.entries.items()
        }
