"""Numbers from a model: the stationary law, measures, cycle times, sweeps and optima."""

from qbdlab.numeric.solution import Solution, heavy_traffic_limit, solve
from qbdlab.numeric.studies.optimizing import optimize
from qbdlab.numeric.studies.optimum import Optimum
from qbdlab.numeric.studies.records import Sweep
from qbdlab.numeric.studies.sweeping import sweep
from qbdlab.numeric.times.distribution import CycleTime, cycle_time

__all__ = [
    "CycleTime",
    "Optimum",
    "Solution",
    "Sweep",
    "cycle_time",
    "heavy_traffic_limit",
    "optimize",
    "solve",
    "sweep",
]
