"""Symbolic and numeric verification of queueing models that are quasi-birth-death processes.

`qbdlab.symbolic` declares models and derives their formulas, `qbdlab.numeric` solves them, and
`qbdlab.checks` judges claims about them. The public names of all three are also found here.

>>> import qbdlab
>>> model = qbdlab.ProductionInventory(c=2, s=3, S=5, lam=4, mu=7, delta=0.8, eta=2.6)
>>> round(qbdlab.solve(model).measures["E_N"], 6)
0.772898
"""

from importlib import import_module
from typing import TYPE_CHECKING

_LAYERS = ("symbolic", "numeric", "checks")
__version__: str

if TYPE_CHECKING:
    from qbdlab.checks import *  # noqa: F403
    from qbdlab.numeric import *  # noqa: F403
    from qbdlab.symbolic import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """Nothing is imported before it is used, so that `qbdlab --help` needs no SymPy."""
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name in _LAYERS:
            return import_module(f"{__name__}.{name}")
        if name == "__all__":
            return [each for layer in _LAYERS for each in __getattr__(layer).__all__]
        if not name.startswith("_") and name != "cli":
            for layer in map(__getattr__, _LAYERS):
                if name in layer.__all__:
                    return getattr(layer, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(["__version__", *_LAYERS, *__getattr__("__all__")])
