"""What a chain with symbolic rates reaches from level 0."""

import numpy as np

from qbdlab.symbolic.binding import Binding
from qbdlab.symbolic.compiling.reach import Reach, reach_of
from qbdlab.symbolic.declaring.rewards import Probability
from qbdlab.symbolic.deriving.blocks import Blocks


def reach_by(blocks: Blocks) -> Reach:
    """A rate counts unless it is 0 whatever the symbols are."""
    return reach_of(blocks.layout, np.array([rate != 0 for rate in blocks.rates], dtype=bool))


def laid_out_to(top: int, binding: Binding) -> Binding:
    """The same model, with a repeating level of `top` at least."""
    if top <= binding.layout.repeating_level:
        return binding
    return binding.with_measures({"#top": Probability(binding.compiled.level >= top)})
