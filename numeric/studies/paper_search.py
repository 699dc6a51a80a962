"""The paper's search for a policy, equations (38) and (39): every s, under c < s < S."""

from qbdlab.numeric.studies.grid import Point
from qbdlab.numeric.studies.search import Axes, Search
from qbdlab.symbolic import QBD, ProductionInventory


class _Policies(Search):
    def __init__(self, model: QBD, relax: bool) -> None:
        super().__init__(model)
        self._relax, self._parameters = relax, model.parameters

    @property
    def condition(self) -> str:
        return "s < S" if self._relax else "c < s < S, the paper's assumption, which relax lifts"

    def completed(self, axes: Axes) -> Axes:
        if "s" in axes or "s" in self._parameters:
            return axes
        highest = max(axes.get("S", [self._parameters.get("S", 2)]))
        return {"s": range(1, max(highest, 2)), **axes}

    def admits(self, point: Point) -> bool:
        c, s, S = ((self._parameters | point).get(name) for name in ("c", "s", "S"))
        return c is None or s is None or S is None or bool(s < S and (self._relax or c < s))


def search_of(model: QBD, relax: bool = True) -> Search:
    return _Policies(model, relax) if isinstance(model, ProductionInventory) else Search(model)
