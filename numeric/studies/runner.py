"""Solving many points: here, on all cores, or on any executor."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

from qbdlab.numeric.methods.rates import require_numbers
from qbdlab.numeric.studies.grid import Point
from qbdlab.numeric.studies.journal import Journal, key_of
from qbdlab.numeric.studies.outcome import Outcome, Task
from qbdlab.symbolic import QBD, ParameterError, QbdlabError
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.reading import exact

Progress = Callable[[int, int], None]
_WORTH_A_POOL = 5.0  # seconds of work left; starting the processes takes about one
_CHUNK_SECONDS = 0.25
_IN_FLIGHT = 256
_PROBES = 50


class Options(NamedTuple):
    executor: Any
    workers: int | None
    journal: str | os.PathLike[str] | None
    progress: Progress | None


def run(task: Task, points: Sequence[Point], options: Options) -> list[Outcome]:
    """The outcome of each point, in their order."""
    workers = None if options.workers is None else exact.whole(options.workers, "workers", 1, 512)
    executor = options.executor
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise ParameterError(f"executor must be a concurrent.futures one, not {quoted(executor)}.")
    first_valid(task.model, points)
    state = _Run(task, points, options)
    if executor is not None:
        state.on(executor, cancel=True)
    elif workers is None or workers == 1:
        state.here(until_long=workers is None and _cores() > 1)
    if state.waiting:
        with _pool(workers or _cores()) as pool:
            state.on(pool, cancel=False)  # its shutdown drops what is pending
    return [state.finished[key] for key in state.keys]


def first_valid(model: QBD, points: Sequence[Point]) -> QBD:
    """A fault that every point shares is the user's to mend, not a column of marked rows."""
    possible = [k for k in points if model._is_admissible(k, relaxed=True)] or points
    faults = []
    for point in [*possible[:: len(possible) // _PROBES + 1], possible[-1]]:
        try:
            require_numbers(found := model.subs(point))
        except QbdlabError as error:
            faults.append(error)
        else:
            return found
    raise faults[0]


def _cores() -> int:
    import loky

    return int(loky.cpu_count())


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it: if it is killed, nobody stops the pool."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    """loky's processes need no `__main__` guard in the user's script."""
    import loky

    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = loky.ProcessPoolExecutor(
        workers, timeout=10, initializer=_start_worker, initargs=(os.getpid(),), env=threads
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _timed(task: Task, points: list[Point]) -> tuple[list[Outcome], float]:
    start = time.perf_counter()
    return task.run(points), (time.perf_counter() - start) / len(points)


class _Run:
    def __init__(self, task: Task, points: Sequence[Point], options: Options) -> None:
        self.task, self.keys, self._progress = task, list(map(key_of, points)), options.progress
        self._journal = None if options.journal is None else Journal(options.journal, task)
        known = self._journal.finished if self._journal else {}
        self.finished = {key: known[key] for key in self.keys if key in known}
        pairs = zip(self.keys, points, strict=True)
        self.waiting = deque(pair for pair in pairs if pair[0] not in self.finished)
        self._record({})

    def _record(self, outcomes: dict[str, Outcome]) -> None:
        if self._journal and outcomes:
            self._journal.add(outcomes)
        self.finished |= outcomes
        if self._progress:
            self._progress(len(self.finished), len(self.keys))

    def here(self, until_long: bool) -> None:
        start, done = time.perf_counter(), 0
        while self.waiting:
            key, point = self.waiting.popleft()
            self._record({key: self.task.run([point])[0]})
            done, spent = done + 1, time.perf_counter() - start
            if until_long and spent > 0.5 and spent / done * len(self.waiting) > _WORTH_A_POOL:
                return

    def on(self, executor: Executor, cancel: bool) -> None:
        """Chunks are kept short, so that little is lost to an interruption."""
        running: dict[Future[Any], list[str]] = {}
        size = 1
        try:
            while self.waiting or running:
                while self.waiting and len(running) < _IN_FLIGHT:
                    count = min(size, len(self.waiting) // 16 + 1)
                    chunk = dict(self.waiting.popleft() for _ in range(count))
                    running[executor.submit(_timed, self.task, list(chunk.values()))] = list(chunk)
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcomes, seconds = future.result()
                    self._record(dict(zip(running.pop(future), outcomes, strict=True)))
                    size = max(1, min(int(_CHUNK_SECONDS / seconds), 64))
        except BrokenExecutor:
            raise QbdlabError(
                "a worker process died, perhaps for lack of memory. Try fewer workers."
            ) from None
        finally:
            for future in running if cancel else ():
                future.cancel()
