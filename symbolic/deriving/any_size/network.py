"""The phase process as a network: a few junctions, joined by stretches of any length.

A stretch is a range of the main variable between two thresholds, over which each rate has one
formula. The junctions are the ends of the stretches and the phases outside them.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import sympy

from qbdlab.symbolic.aliases import Expr, State
from qbdlab.symbolic.deriving.any_size.arrangements import Arrangement, Cell
from qbdlab.symbolic.deriving.any_size.pieces import Piece, agrees, joined
from qbdlab.symbolic.deriving.any_size.process import PhaseProcess
from qbdlab.symbolic.deriving.refusal import NoFormulaError


class LeavesStateSpace(NoFormulaError):
    """The declaration is not meant for this order of the sizes."""


class Node(NamedTuple):
    lane: State
    position: Expr


class Rates(NamedTuple):
    """Out of a phase: to its neighbours in the lane, to other phases, and to other levels."""

    up: Expr
    down: Expr
    others: Mapping[Node, Expr]
    level: Mapping[int, Expr]


class Stretch(NamedTuple):
    """Between the junctions `low` and `high`, each phase has these rates, in the main variable.

    So do the moves from the two junctions into the stretch.
    """

    lane: State
    low: Expr
    high: Expr
    rates: Rates


class Network:
    def __init__(self, process: PhaseProcess, arrangement: Arrangement) -> None:
        self.process, self.arrangement, self.main = process, arrangement, process.main
        self._cells = {
            lane: [cell for cell in arrangement.cells if self._exists(Node(lane, cell.first))]
            for lane in process.exists
        }
        self._rates = cache(self._read)
        every = [(lane, cell) for lane, cells in self._cells.items() for cell in cells]
        self._entered = {node for lane, cell in every for node in self._rates(lane, cell).others}
        points = [Node(lane, cell.first) for lane, cell in every if cell.is_point]
        if self._entered.difference(points):
            raise NoFormulaError(f"{self.main} does not move by single steps.")
        self.stretches = [each for lane in self._cells for each in self._stretches(lane)]
        ends = (Node(k.lane, end) for k in self.stretches for end in (k.low, k.high))
        outside = (k for k in points if not (self._covered(k, -1) and self._covered(k, 1)))
        self.junctions = list(dict.fromkeys([*outside, *ends]))

    def _exists(self, node: Node) -> bool:
        process, arrangement = self.process, self.arrangement
        first, last, position = map(arrangement.value, (process.first, process.last, node.position))
        where = process.exists.get(node.lane, sympy.false)
        return first <= position <= last and arrangement.holds(where, node.position)

    def _read(self, lane: State, cell: Cell) -> Rates:
        """At a point its value is put in, and along a run the main variable stays."""
        arrangement = self.arrangement
        here = cell.first if cell.is_point else self.main
        targets: dict[Node, Expr] = defaultdict(int)
        level: dict[int, Expr] = {1: sympy.S.Zero, 0: sympy.S.Zero, -1: sympy.S.Zero}
        for move in self.process.moves[lane]:
            if not arrangement.holds(move.when, cell.first):
                continue
            parts = sympy.Tuple(move.rate, move.step, move.position, *move.lane)
            decided = arrangement.decided(parts, cell.first).xreplace({self.main: here})
            rate, step, position, *others = decided
            if sympy.expand(rate) == 0:
                continue
            if step not in (-1, 0, 1) or not all(each.is_Integer for each in others):
                raise NoFormulaError(f"a rule moves another variable by as much as {self.main}.")
            target = Node(tuple(map(int, others)), position)
            reached = Node(target.lane, position.xreplace({self.main: cell.first}))
            if not self._exists(reached):
                raise LeavesStateSpace("a rule leads outside the state space for large sizes.")
            targets[target] += rate
            level[int(step)] += rate
        targets.pop(Node(lane, here), None)
        up, down = (_tidy(targets.pop(Node(lane, here + k), sympy.S.Zero)) for k in (1, -1))
        for target in targets:
            if target.position.has(self.main):
                raise NoFormulaError(self._coupling(lane, target))
        others = {target: _tidy(rate) for target, rate in targets.items()}
        return Rates(up, down, others, {step: _tidy(rate) for step, rate in level.items()})

    def _coupling(self, lane: State, target: Node) -> str:
        if target.position - self.main not in (-1, 0, 1):
            return f"{self.main} does not move by single steps: it jumps to {target.position}."
        pairs = zip(self.process.others, lane, target.lane, strict=True)
        changing = ", ".join(str(name) for name, old, new in pairs if old != new)
        return f"{changing} changes all along {self.main}, so pi is a product of matrices."

    def at(self, node: Node) -> Rates:
        return self._rates(node.lane, Cell(node.position, node.position))

    def _stretches(self, lane: State) -> Iterator[Stretch]:
        """Each run, lengthened step by step while its formulas hold."""
        runs = {cell.first - 1: cell for cell in self._cells[lane] if not cell.is_point}
        floor = None  # where the last stretch ended
        for low in list(runs):
            if low not in runs:
                continue
            run = runs.pop(low)
            rates, high = self._rates(lane, run), run.last + 1
            while low != floor and self._continues(rates, Node(lane, low), -1):
                low -= 1
            while self._continues(rates, Node(lane, high), 1):
                if high not in runs:
                    high += 1
                elif self._rates(lane, runs[high])[:3] == rates[:3]:
                    high = runs.pop(high).last + 1
                else:
                    break
            floor = high
            yield Stretch(lane, low, high, rates)

    def _continues(self, rates: Rates, node: Node, step: int) -> bool:
        """Whether a stretch that ends at a node can go on through it to its neighbour."""
        neighbour = Node(node.lane, node.position + step)
        if node in self._entered or not self._exists(neighbour):
            return False
        others = self.at(node).others
        if others.keys() != rates.others.keys():
            return False
        lower, upper = (node, neighbour) if step > 0 else (neighbour, node)
        return (
            agrees(rates.up, self.main, lower.position, self.at(lower).up)
            and agrees(rates.down, self.main, upper.position, self.at(upper).down)
            and all(agrees(rates.others[k], self.main, node.position, others[k]) for k in others)
        )

    def _covered(self, node: Node, step: int) -> bool:
        """Whether the way from a node to its neighbour is part of a stretch."""
        value = self.arrangement.value
        middle = value(node.position) + step / 2
        return any(
            k.lane == node.lane and value(k.low) < middle < value(k.high) for k in self.stretches
        )

    def links(self) -> Iterator[tuple[Node, Node, Expr]]:
        """The moves out of junctions that lead into no stretch."""
        for node in self.junctions:
            rates = self.at(node)
            for step, rate in ((1, rates.up), (-1, rates.down)):
                if rate != 0 and not self._covered(node, step):
                    yield node, Node(node.lane, node.position + step), rate
            yield from ((node, target, rate) for target, rate in rates.others.items())

    def level_rates(self, step: int) -> list[Piece]:
        """The rate at which the level rises or falls, in every phase, in few pieces."""
        pieces = (
            Piece(lane, *cell, self._rates(lane, cell).level[step])
            for lane, cells in self._cells.items()
            for cell in cells
        )
        return joined(pieces, self.main)


def _tidy(rate: Expr) -> Expr:
    """A sum of rates in its shortest form: (1 - delta) mu + delta mu is mu."""
    if not rate.is_Add:
        return rate
    return min(sympy.factor_terms(sympy.expand_mul(rate)), rate, key=sympy.count_ops)
