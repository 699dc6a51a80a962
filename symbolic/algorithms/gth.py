"""GTH elimination on a sparse graph (Grassmann, Taksar and Heyman, Operations Research 33, 1985).

Nodes are censored one by one: the paths through each become direct rates. The time spent in a node
comes from its exit rates, never from a diagonal, so no subtraction occurs. A weight may be a
rational function, a ball or a block of rates. So this one algorithm derives pi symbolically,
decides stability and solves the truncated chain.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from qbdlab.symbolic.algorithms.graphs import closed_classes, farthest_first
from qbdlab.symbolic.aliases import Integers
from qbdlab.symbolic.work import spend

_UPDATE_STEPS = 1  # of work for each new rate. Weights that are costly count their own besides.

Weight = TypeVar("Weight", bound=Any)  # its arithmetic is passed in, or is that of numbers
Graph = Mapping[int, Mapping[int, Weight]]


class Removed(NamedTuple, Generic[Weight]):
    """A removed node, the time spent in it per visit, and the rates into it at that moment."""

    node: int
    fundamental: Weight
    inflow: dict[int, Weight]


def _leave_scalar(_loop: Weight | None, outflow: list[Weight]) -> tuple[Weight, list[Weight]]:
    # Each rate appears once in its probability, else a ball's radius could double at each node.
    probabilities: list[Any] = []  # a sole exit has probability 1, which is exact as an int
    for index, rate in enumerate(outflow):
        others = outflow[:index] + outflow[index + 1 :]
        probabilities.append(1 / (1 + sum(others[1:], others[0]) * (1 / rate)) if others else 1)
    return 1 / sum(outflow[1:], outflow[0]), probabilities


def remove_nodes(
    targets: Mapping[int, Iterable[int]],
    row_of: Callable[[int], Mapping[int, Weight]],
    order: Iterable[int],
    leave: Callable[[Any, list[Weight]], tuple[Weight, list[Weight]]] = _leave_scalar,
    times: Callable[[Weight, Weight], Weight] = operator.mul,
    watch: Callable[[int, Mapping[int, Weight]], None] | None = None,
) -> tuple[list[Removed[Weight]], Callable[[int], dict[int, Weight]]]:
    """Remove the nodes in `order`. Returns them, and the rates out of any node that is left.

    `row_of(node)` gives the weights to `targets[node]`. It is asked as late as possible, so a
    long chain of large blocks is never in memory all at once. `leave(loop, outflow)` gives the time
    spent in a node and the probability of each way out; `loop` is None where there is none. `watch`
    is shown each node as it goes, with the rates out of it.
    """
    rows: dict[int, dict[int, Weight]] = {}
    sources: dict[int, set[int]] = defaultdict(set)
    for node, reached in targets.items():
        for target in reached:
            sources[target].add(node)

    def row(node: int) -> dict[int, Weight]:
        if node not in rows:
            rows[node] = dict(row_of(node))
        return rows[node]

    removed = []
    for node in order:
        outflow = row(node)
        del rows[node]
        fundamental, probabilities = leave(outflow.pop(node, None), list(outflow.values()))
        if watch is not None:
            watch(node, outflow)
        inflow = {source: row(source).pop(node) for source in sources.pop(node, set()) - {node}}
        spend(_UPDATE_STEPS * len(outflow) * (len(inflow) + len(outflow)))
        for target, onward in zip(outflow, probabilities, strict=True):
            sources[target].discard(node)
            for source, entering in inflow.items():
                through, direct = times(entering, onward), rows[source].get(target)
                rows[source][target] = through if direct is None else direct + through
                sources[target].add(source)
        removed.append(Removed(node, fundamental, inflow))
    return removed, row


def put_back(
    removed: Sequence[Removed[Weight]],
    known: Mapping[int, Weight],
    times: Callable[[Weight, Weight], Weight] = operator.mul,
) -> dict[int, Weight]:
    """Extend stationary weights to the removed nodes. Nodes that nothing enters are left out."""
    weights = dict(known)
    for node, fundamental, inflow in reversed(removed):
        flows = [times(weights[k], rate) for k, rate in inflow.items() if k in weights]
        if flows:
            weights[node] = times(sum(flows[1:], flows[0]), fundamental)
    return weights


def scalar_weights(graph: Graph[Weight], root: int, one: Weight) -> dict[int, Weight]:
    """The stationary weights of the class of `root`, relative to its own."""
    order = farthest_first(graph, root)
    removed, _ = remove_nodes({k: graph[k] for k in (root, *order)}, graph.__getitem__, order)
    return put_back(removed, {root: one})


def phase_graph(
    size: int, sources: Integers, targets: Integers, rates: Iterable[Weight]
) -> tuple[Graph[Weight], list[Integers]]:
    """Nonzero rates summed into a graph without loops, and its recurrent classes."""
    graph: dict[int, dict[int, Weight]] = {node: {} for node in range(size)}
    for source, target, rate in zip(sources.tolist(), targets.tolist(), rates, strict=True):
        if source != target:
            known = graph[source].get(target)
            graph[source][target] = rate if known is None else known + rate
    return graph, closed_classes(size, sources, targets)
