"""The time from one kind of transition to the next of another."""

from typing import NamedTuple

import numpy as np

from qbdlab.numeric.times.absorbing_qbd import AbsorbingQBD, started, tail_level
from qbdlab.numeric.times.duration import Duration, Number
from qbdlab.numeric.times.recipes import Names, are_named, stationary_chain, transitions
from qbdlab.symbolic import QBD, ParameterError
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.model import binding_of


def cycle_time(
    model: QBD,
    cycle: str | None = None,
    *,
    start: Names = (),
    end: Names = (),
    tolerance: Number = 1e-10,
) -> Duration:
    """The distribution of the time from a `start` transition to the next `end` transition.

    The paper's model names three cycles: "emergency", "on" and "off".

    >>> from qbdlab.symbolic import ProductionInventory
    >>> model = ProductionInventory(c=3, s=4, S=6, lam=4, gamma=0.1, mu=7, delta=0.8, eta=2.6)
    >>> round(cycle_time(model, "emergency").mean, 4)
    0.9781
    """
    binding = binding_of(model)
    named = binding.conventions.cycles
    starts, ends = transitions(model, start, "start"), transitions(model, end, "end")
    if cycle is not None:
        if starts or ends:
            raise ParameterError("give the name of a cycle, or start and end, not both.")
        if not isinstance(cycle, str) or cycle not in named:
            raise unknown("cycle", cycle, named)
        starts, ends = named[cycle][:1], named[cycle][1:]
    if not (starts and ends):
        raise ParameterError(
            "name a cycle, or give both its start and its end, from the transitions "
            f"{', '.join(binding.compiled.transitions)}."
        )
    return Duration(_Cycle(model, starts, ends), tolerance)


class _Cycle(NamedTuple):
    model: QBD
    starts: tuple[str, ...]
    ends: tuple[str, ...]

    @property
    def title(self) -> str:
        return f"time from {' or '.join(self.starts)} to the next {' or '.join(self.ends)}"

    def absorbing(self, tolerance: float) -> AbsorbingQBD:
        """The chain itself, with the end transitions made absorbing."""
        stationary = stationary_chain(self.model, "a cycle time", tolerance)
        top, moves = tail_level(stationary), stationary.moves
        marked = moves.only(are_named(stationary, moves, self.starts))
        moves = moves._replace(ends=are_named(stationary, moves, self.ends))
        moves = moves.unrolled(stationary.repeating, top)
        return started(stationary, marked, np.diff(stationary.edges(top)), stationary.labels, moves)
