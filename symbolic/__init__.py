"""Models: their declarations, symbolic generator blocks and closed forms."""

from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.processes import MarkovianArrivals, PhaseType
from qbdlab.symbolic.declaring.rewards import Derivative, Flow, Mean, Probability
from qbdlab.symbolic.declaring.servers import Servers
from qbdlab.symbolic.declaring.transition import Transition
from qbdlab.symbolic.display.matrices import LabelledMatrix
from qbdlab.symbolic.errors import (
    AccuracyError,
    DeclarationError,
    LimitError,
    ParameterError,
    QbdlabError,
    UnstableError,
)
from qbdlab.symbolic.model import QBD
from qbdlab.symbolic.paper.model import ProductionInventory

__all__ = [
    "QBD",
    "AccuracyError",
    "Declaration",
    "DeclarationError",
    "Derivative",
    "Flow",
    "LabelledMatrix",
    "LimitError",
    "MarkovianArrivals",
    "Mean",
    "ParameterError",
    "PhaseType",
    "Probability",
    "ProductionInventory",
    "QbdlabError",
    "Servers",
    "Transition",
    "UnstableError",
]
