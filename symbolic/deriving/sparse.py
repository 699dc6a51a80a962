"""Sparse matrices of rational functions. Entries that are zero are never stored."""

from collections.abc import Callable, Collection, Iterable
from typing import TypeAlias

import numpy as np

from qbdlab.symbolic.algorithms.graphs import closed_classes
from qbdlab.symbolic.algorithms.gth import put_back, remove_nodes, scalar_weights
from qbdlab.symbolic.deriving.rational_functions import Quotient

Row: TypeAlias = dict[int, Quotient]
Matrix: TypeAlias = dict[int, Row]


def row_of(entries: Iterable[tuple[int, Quotient]]) -> Row:
    """A row from entries, of which those in one column are added."""
    row: Row = {}
    for column, entry in entries:
        row[column] = row[column] + entry if column in row else entry
    return {column: entry for column, entry in row.items() if entry}


def matrix_of(entries: Iterable[tuple[int, int, Quotient]]) -> Matrix:
    listed: dict[int, list[tuple[int, Quotient]]] = {}
    for row, column, entry in entries:
        listed.setdefault(row, []).append((column, entry))
    return {row: found for row, each in listed.items() if (found := row_of(each))}


def entries_of(matrix: Matrix) -> list[tuple[int, int, Quotient]]:
    return [(i, j, entry) for i, row in matrix.items() for j, entry in row.items()]


def added(*matrices: Matrix) -> Matrix:
    return matrix_of(entry for matrix in matrices for entry in entries_of(matrix))


def mapped(matrix: Matrix, change: Callable[[Quotient], Quotient]) -> Matrix:
    return matrix_of((i, j, change(entry)) for i, j, entry in entries_of(matrix))


def scaled(matrix: Matrix, factor: Quotient) -> Matrix:
    return mapped(matrix, lambda entry: entry * factor)


def transposed(matrix: Matrix) -> Matrix:
    return matrix_of((j, i, entry) for i, j, entry in entries_of(matrix))


def part(matrix: Matrix, rows: Collection[int], columns: Collection[int]) -> Matrix:
    return matrix_of(
        (i, j, entry) for i in rows for j, entry in matrix.get(i, {}).items() if j in columns
    )


def row_times(row: Row, matrix: Matrix) -> Row:
    return row_of(
        (j, weight * entry) for i, weight in row.items() for j, entry in matrix.get(i, {}).items()
    )


def times(left: Matrix, right: Matrix) -> Matrix:
    return {i: found for i, row in left.items() if (found := row_times(row, right))}


def classes_of(rates: Matrix, states: Collection[int]) -> list[list[int]]:
    """The closed classes that hold any of these states."""
    edges = np.array([(i, j) for i, row in rates.items() for j in row], dtype=np.int64)
    size = max([*states, int(edges.max(initial=0))]) + 1
    classes = (each.tolist() for each in closed_classes(size, *edges.reshape(-1, 2).T))
    return [each for each in classes if any(state in states for state in each)]


def stationary(rates: Matrix, states: list[int], one: Quotient) -> Row:
    """The weights of a closed class, with `one` for its first state. The diagonal is not read."""
    graph = {i: {j: rate for j, rate in rates.get(i, {}).items() if j != i} for i in states}
    return scalar_weights(graph, states[0], one)


def times_inverse(starts: Matrix, generator: Matrix) -> Matrix:
    """starts (-generator)^-1: rows times the fundamental matrix of a transient chain.

    -generator is a nonsingular M-matrix, so every pivot on its diagonal is positive.
    """

    def leave(
        diagonal: Quotient | None, outflow: list[Quotient]
    ) -> tuple[Quotient, list[Quotient]]:
        if not diagonal:
            raise ZeroDivisionError("a state is never left")
        fundamental = -1 / diagonal
        return fundamental, [rate * fundamental for rate in outflow]

    graph: Matrix = {
        j: {} for matrix in (starts, generator) for row in matrix.values() for j in row
    }
    graph |= generator
    order = sorted(graph, reverse=True)
    graph |= {~i: row for i, row in starts.items()}  # each start is a node that nothing enters
    removed, _ = remove_nodes(graph, graph.__getitem__, order, leave)
    ones = {i: next(iter(row.values())) ** 0 for i, row in starts.items() if row}
    return matrix_of(
        (i, j, time)
        for i, one in ones.items()
        for j, time in put_back(removed, {~i: one}).items()
        if j >= 0
    )


def inverse_times(generator: Matrix, ends: Matrix) -> Matrix:
    """(-generator)^-1 ends."""
    return transposed(times_inverse(transposed(ends), transposed(generator)))


def rank_one_factors(matrix: Matrix) -> tuple[Matrix, Matrix] | None:
    """A column and a row whose product is the matrix, which is not zero, if there are any."""
    row = next(iter(matrix.values()))
    if any(other.keys() != row.keys() for other in matrix.values()):
        return None
    pivot = next(iter(row))
    column = {i: {0: other[pivot] / row[pivot]} for i, other in matrix.items()}
    return (column, {0: row}) if times(column, {0: row}) == matrix else None
