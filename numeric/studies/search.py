"""Which points of a grid are worth solving."""

from collections.abc import Mapping, Sequence

import sympy

from qbdlab.numeric.studies.grid import Point
from qbdlab.symbolic import QBD, QbdlabError
from qbdlab.symbolic.model import binding_of, chain_of
from qbdlab.symbolic.reading import exact
from qbdlab.symbolic.reading.substitution import substitute
from qbdlab.symbolic.references import resolved

_PROBES = 50  # points tried before a fault is taken to be shared by all

Axes = Mapping[str, Sequence[exact.Value]]


class Search:
    """The points that meet the declaration's `assume`. A built-in model may have its own rule."""

    def __init__(self, model: QBD) -> None:
        self.model, self._binding = model, binding_of(model)
        self._assume = self._binding.compiled.assume

    @property
    def condition(self) -> str:
        return str(self._assume)

    def completed(self, axes: Axes) -> Axes:
        """The axes, with any that are searched without being asked for."""
        return axes

    def admits(self, point: Point) -> bool:
        """False only where the condition is seen to fail: solving tells what else is wrong."""
        if self._assume is sympy.true:
            return True
        displaced = {rival for name in point for rival in self._binding.rivals(name)}
        fixed = {k: value for k, value in self._binding.given.items() if k not in displaced}
        try:
            return substitute(self._assume, resolved(fixed | point)[0]) is not sympy.false
        except QbdlabError:
            return True

    def first_valid(self, points: Sequence[Point]) -> QBD:
        """The model at a valid point. A fault that every point shares is raised, not listed."""
        possible = [point for point in points if self.admits(point)] or points
        faults = []
        for point in [*possible[:: len(possible) // _PROBES + 1], possible[-1]]:
            try:
                chain_of(found := self.model.subs(point))
            except QbdlabError as error:
                faults.append(error)
            else:
                return found
        raise faults[0]
