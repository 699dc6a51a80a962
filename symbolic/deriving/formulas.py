"""The formulas that a model's blocks imply."""

from functools import cached_property

from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.binding import Binding
from qbdlab.symbolic.chain import checked_load
from qbdlab.symbolic.deriving.blocks import Blocks
from qbdlab.symbolic.deriving.phase_law import PhaseLaw
from qbdlab.symbolic.display.listings import DriftCondition
from qbdlab.symbolic.display.matrices import LabelledMatrix
from qbdlab.symbolic.reading import exact


class Formulas:
    """Each is derived when it is first asked for."""

    def __init__(self, binding: Binding) -> None:
        self._binding = binding

    @cached_property
    def blocks(self) -> Blocks:
        binding, values = self._binding, dict(self._binding.values)
        if binding.slack is not None:
            load = exact.expression(1 - binding.slack, "") * self.critical_load()
            values[str(binding.compiled.load)] = load
        return Blocks(binding, values)

    @cached_property
    def _phase_law(self) -> PhaseLaw:
        return PhaseLaw(Blocks(self._binding, self._binding.values).phase_generator())

    def _mean_rates(self, blocks: Blocks) -> tuple[Expr, Expr]:
        top = blocks.layout.repeating_level
        up, down = (self._phase_law.mean_rate(blocks.between(top, top + k)) for k in (1, -1))
        return up, down

    def pi(self) -> LabelledMatrix:
        cells = {(0, phase): each for phase, each in enumerate(self._phase_law.pi)}
        return self.blocks.labelled("pi", cells, None, self._binding.layout.repeating_level)

    def drift(self) -> DriftCondition:
        return DriftCondition(*self._mean_rates(self.blocks), evaluate=False)

    def critical_load(self) -> Expr:
        binding = self._binding
        unit = binding.changed({checked_load(binding.compiled.load, binding.layout): 1})
        up, down = self._mean_rates(Blocks(unit, unit.values))
        return down / up
