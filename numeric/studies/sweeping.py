"""`sweep`: the measures over a grid."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from qbdlab.numeric.choice.planner import Target
from qbdlab.numeric.studies.grid import Grid
from qbdlab.numeric.studies.outcome import Task
from qbdlab.numeric.studies.records import Sweep
from qbdlab.numeric.studies.runner import Options, Progress, run
from qbdlab.symbolic import QBD


def sweep(
    model: QBD,
    values: Mapping[Any, Any],
    digits: int | None = None,
    *,
    executor: Any = None,
    workers: int | None = None,
    journal: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Solve the model at every combination of `values`: lists, ranges, or text such as "6..16".

    A long run moves to all cores, unless `workers` sets their number or a `concurrent.futures`
    `executor` or a Dask client is given. Finished points are added to the file `journal`, and are
    not solved again. `progress(done, total)` is called as they finish.

    >>> from qbdlab.symbolic import ProductionInventory
    >>> model = ProductionInventory(c=2, s=3, S=5, mu=7, delta=0.8, eta=2.6)
    >>> [row["status"] for row in sweep(model, {"lam": "2..10:4"})]
    ['ok', 'ok', 'unstable']
    """
    points = list(Grid(model, values))
    task = Task(model, None if digits is None else Target.of(digits).digits, with_rho=True)
    return Sweep(task, points, run(task, points, Options(executor, workers, journal, progress)))
