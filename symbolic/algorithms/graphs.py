"""Searches in the graph of a chain's moves."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.sparse import coo_array, csgraph

from qbdlab.symbolic.aliases import Integers


def farthest_first(targets: Mapping[int, Iterable[int]], root: int) -> list[int]:
    """The nodes reached from `root`, without it, the farthest first.

    This order keeps a banded graph sparse. It also removes the end of a rare path before its
    beginning, so that a rate which underflows is one that no longer matters.
    """
    found, seen = [root], {root}
    for node in found:
        for target in targets[node]:
            if target not in seen:
                seen.add(target)
                found.append(target)
    return found[:0:-1]


def closed_classes(size: int, sources: Integers, targets: Integers) -> list[Integers]:
    """The recurrent classes of a graph given by its edges, each as a sorted array of nodes."""
    edges = coo_array((np.ones(len(sources)), (sources, targets)), shape=(size, size))
    _, component = csgraph.connected_components(edges, connection="strong")
    leaving = component[sources] != component[targets]
    closed = np.setdiff1d(component, component[sources][leaving])
    return [np.flatnonzero(component == each) for each in closed]
