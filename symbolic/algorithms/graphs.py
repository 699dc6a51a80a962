"""Searches in the graph of a chain's moves: reachability and communicating classes.

A large graph is given by its edges, as arrays `sources` and `targets` of nodes 0..size - 1, in
which an edge may repeat. A small one may be a mapping from each node to its targets, and a dense
one a Boolean matrix.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from scipy.sparse import csgraph, csr_array
from sympy.utilities.iterables import strongly_connected_components

from qbdlab.symbolic.aliases import Integers, Mask

_FEW_EDGES = 1000  # below this, a search in Python is faster than SciPy's checks of its input
_SAMPLED_EDGES = 24  # for each node. A sample of this size nearly always connects a dense graph.

Adjacency = Mapping[int, Iterable[int]] | Sequence[Iterable[int]]


def breadth_first(targets: Adjacency, root: int) -> list[int]:
    """The nodes reached from `root`, in order of distance, starting with `root`."""
    found, seen = [root], {root}
    for node in found:
        for target in targets[node]:
            if target not in seen:
                seen.add(target)
                found.append(target)
    return found


def farthest_first(targets: Adjacency, root: int) -> list[int]:
    """An elimination order: the nodes reached from `root`, without it, the farthest first.

    This order keeps a banded graph sparse. It also removes the end of a rare path before its
    beginning, so that a rate which underflows is one that no longer matters.
    """
    return breadth_first(targets, root)[:0:-1]


def reachable(sources: Integers, targets: Integers, begins: Mask) -> Mask:
    """Which nodes can be reached from those in `begins`, these included."""
    if not begins.any():
        return begins
    graph, first = _sparse(len(begins), sources, targets), np.flatnonzero(begins)
    lengths = csgraph.dijkstra(graph, indices=first, min_only=True, unweighted=True)
    return np.asarray(np.isfinite(lengths))


def distances(size: int, sources: Integers, targets: Integers, root: int) -> Integers:
    """The fewest edges from `root` to each node, or -1 where it is not reached."""
    found = csgraph.dijkstra(_sparse(size, sources, targets), indices=root, unweighted=True)
    return np.where(np.isfinite(found), found, -1).astype(np.int64)


def is_strongly_connected(size: int, sources: Integers, targets: Integers) -> bool:
    """Whether every node leads to every other."""
    if len(sources) > _FEW_EDGES:
        return not strong_components(size, sources, targets).any()
    ahead: list[list[int]] = [[] for _ in range(size)]
    behind: list[list[int]] = [[] for _ in range(size)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        ahead[source].append(target)
        behind[target].append(source)
    return len(breadth_first(ahead, 0)) == size == len(breadth_first(behind, 0))


def strong_components(size: int, sources: Integers, targets: Integers) -> Integers:
    """For each node, a label of its strongly connected component. The labels start at 0."""
    if len(sources) > 2 * _SAMPLED_EDGES * size:  # if some of the edges connect it, all do
        sample = np.random.default_rng(0).integers(len(sources), size=_SAMPLED_EDGES * size)
        labels = strong_components(size, sources[sample], targets[sample])
        if not labels.any():
            return labels
    graph = _sparse(size, sources, targets)
    return np.asarray(csgraph.connected_components(graph, connection="strong")[1])


def closed_classes(size: int, sources: Integers, targets: Integers) -> list[Integers]:
    """The communicating classes that no edge leaves, each sorted, in order of their first nodes."""
    labels = strong_components(size, sources, targets)
    if not labels.any():
        return [np.arange(size)] if size else []
    closed = np.ones(labels.max() + 1, dtype=bool)
    closed[labels[sources][labels[sources] != labels[targets]]] = False
    nodes = np.flatnonzero(closed[labels])
    nodes = nodes[np.argsort(labels[nodes], kind="stable")]
    classes = np.split(nodes, np.flatnonzero(np.diff(labels[nodes])) + 1)
    return sorted(classes, key=lambda each: each[0])


def communicating_classes(
    nodes: Collection[int], edges: Sequence[tuple[int, int]]
) -> list[frozenset[int]]:
    """All the classes of a small graph, ordered so that each leads only to those before it."""
    return [frozenset(each) for each in strongly_connected_components((sorted(nodes), edges))]


def composed(first: Mask, second: Mask) -> Mask:
    """The Boolean matrix product: a step of `first`, then one of `second`."""
    return np.greater(first.astype(np.float32) @ second.astype(np.float32), 0)


def transitive_closure(relation: Mask) -> Mask:
    """The reflexive and transitive closure of a Boolean matrix, by repeated squaring."""
    paths = relation | np.eye(len(relation), dtype=bool)
    while ((longer := composed(paths, paths)) != paths).any():
        paths = longer
    return paths


def _sparse(size: int, sources: Integers, targets: Integers) -> csr_array:
    """The adjacency matrix. It is built by hand, which is faster than SciPy's conversions."""
    edges = np.sort(sources.astype(np.int64, copy=False) * size + targets)
    edges = edges[np.diff(edges, prepend=-1) != 0]
    ends = np.searchsorted(edges, size * np.arange(size + 1)).astype(np.int32)
    return csr_array((np.ones(len(edges)), (edges % size).astype(np.int32), ends), (size, size))
