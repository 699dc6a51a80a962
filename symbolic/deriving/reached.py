"""The states that a chain with symbolic rates can reach from level 0."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from qbdlab.symbolic.deriving.blocks import Blocks


def closure(targets: Mapping[int, Iterable[int]], starts: Iterable[int]) -> set[int]:
    found = list(starts)
    seen = set(found)
    for node in found:
        fresh = set(targets.get(node, ())) - seen
        seen |= fresh
        found += fresh
    return seen


def high_phases(blocks: Blocks) -> set[int]:
    """The phases reached above the repeating level. There are none in a finite chain."""
    layout = blocks.layout
    top, above = layout.starts[-3:-1]  # the level above stands for all higher ones
    targets = defaultdict(set)
    for move, rate in enumerate(blocks.rates):
        if rate != 0:
            source, col = int(layout.sources[move]), int(layout.cols[move])
            targets[source].add(int(layout.targets[move]))
            if source >= top:
                targets[source + layout.order].add(above + col)
                if layout.steps[move] < 0:
                    targets[source + layout.order].add(top + col)
    return {k - above for k in closure(targets, range(layout.size(0))) if k >= above}
