"""Where points are solved apart from this process: a pool of our own, or the caller's executor."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Protocol, TypeAlias, runtime_checkable

from qbdlab.symbolic import ParameterError
from qbdlab.symbolic.errors import quoted

_IDLE_SECONDS = None if os.name == "posix" else 60  # ends an orphan that cannot watch its parent
_WATCH_SECONDS = 0.5  # between a worker's looks at its parent
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@runtime_checkable
class DaskClient(Protocol):
    status: str

    def get_executor(self, *, pure: bool) -> Executor: ...


AnyExecutor: TypeAlias = Executor | DaskClient


def as_executor(given: AnyExecutor) -> Executor:
    executor = given.get_executor(pure=False) if isinstance(given, DaskClient) else given
    if not isinstance(executor, Executor):
        raise ParameterError(f"executor must be a concurrent.futures one, not {quoted(executor)}.")
    return executor


def has_closed(executor: Executor) -> bool:
    """Whether it is Dask's and has lost its cluster. Its futures then never finish."""
    client = getattr(executor, "_client", None)
    return isinstance(client, DaskClient) and client.status in ("closing", "closed")


def may_start_processes() -> bool:
    """A daemonic process may not. The workers of `multiprocessing.Pool` and of Dask are such."""
    return not multiprocessing.current_process().daemon


def cores() -> int:
    import loky

    return int(loky.cpu_count())


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it: if it is killed, nobody stops the pool."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def own_pool(workers: int) -> Iterator[Executor]:
    """loky's processes need no `__main__` guard in the user's script."""
    import loky

    if not may_start_processes():
        raise ParameterError(
            f"workers={workers} cannot be started from a daemonic process, such as a worker of "
            "multiprocessing.Pool. Leave workers out, and the points are solved in this process."
        )
    pool = loky.ProcessPoolExecutor(
        workers,
        timeout=_IDLE_SECONDS,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_LIMITS, "1"),
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
