"""How many threads BLAS and FLINT use while the engine works.

NumPy and SciPy each bring a pool of threads that spin while they wait. The engine alternates
between the two on small matrices, and the pools then slow each other down up to fifty times. So
small work gets one thread. Large products are all NumPy's, and get as many as its pool has: every
core, unless the caller has set OPENBLAS_NUM_THREADS or used threadpoolctl. Where other programs
hold the cores, the threads wait for one another and can be twenty times slower than one. That is
noticed within a few products.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Protocol

import flint
import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the search for libraries)
from threadpoolctl import ThreadpoolController

from qbdlab.symbolic.aliases import Floats

_PROBE_ORDER = 128
_PATIENCE = 0.03  # seconds that threads may lose: more than waking them takes
_MOST_CREDIT = 0.2  # seconds gained, so that a load which comes later is noticed too


class _Library(Protocol):
    filepath: str

    def get_num_threads(self) -> int: ...
    def set_num_threads(self, count: int, /) -> None: ...


@cache
def _libraries() -> list[_Library]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _is_scipys(library: _Library) -> bool:
    """Whether this BLAS came inside SciPy's wheel. Otherwise NumPy may share it."""
    return any(folder.name.startswith("scipy") for folder in Path(library.filepath).parents[:2])


def _limited(libraries: Iterable[_Library]) -> list[tuple[_Library, int]]:
    """Give each library one thread. Returns what they had."""
    before = [(each, count) for each in libraries if (count := each.get_num_threads()) != 1]
    for library, _ in before:
        library.set_num_threads(1)
    return before


def _restore(before: list[tuple[_Library, int]]) -> None:
    for library, count in before:
        library.set_num_threads(count)


class _OneThread:
    """A context that may be nested or shared by threads. The last to leave restores the pools."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._before: list[tuple[_Library, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._before = _limited(_libraries())
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                _restore(self._before)


ONE_BLAS_THREAD = _OneThread()
"""Inside it, the contexts below give one thread too."""


@cache
def _seconds_per_term() -> float:
    """Of a product on one thread, on this machine."""
    square, times = np.ones((_PROBE_ORDER, _PROBE_ORDER)), []
    with ONE_BLAS_THREAD:
        for _ in range(3):
            start = time.perf_counter()
            square.dot(square)
            times.append(time.perf_counter() - start)
    return min(times) / _PROBE_ORDER**3


class _Account:
    """The time that threads have lost against one thread. Once it is too much, one is left."""

    def __init__(self, before: list[tuple[_Library, int]]) -> None:
        self._before, self._seconds_per_term, self._lost = before, _seconds_per_term(), 0.0

    def enter(self, seconds: float, terms: int) -> None:
        self._lost = max(self._lost + seconds - terms * self._seconds_per_term, -_MOST_CREDIT)
        if self._lost > _PATIENCE:
            self._before += _limited(_libraries())
            self._lost = 0


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


def accounted(work: Callable[[], Floats], terms: int) -> Floats:
    """Do some work, as long on one thread as a product of so many terms, and see if threads pay."""
    if (account := _account.get()) is None:
        return work()
    start = time.perf_counter()
    found = work()
    account.enter(time.perf_counter() - start, terms)
    return found


def product(left: Floats, right: Floats) -> Floats:
    if 1 in (*left.shape, *right.shape):  # memory, not arithmetic, sets the pace of these
        return left @ right
    return accounted(lambda: left @ right, left.size * right.shape[1])


def _allowed() -> int:
    return min((each.get_num_threads() for each in _libraries()), default=1)


@contextmanager
def all_blas_threads() -> Iterator[None]:
    """NumPy's pool as the caller has it, for as long as that is faster than one thread."""
    before: list[tuple[_Library, int]] = []
    token = _account.set(_Account(before) if _allowed() > 1 else None)
    try:
        before += _limited(filter(_is_scipys, _libraries()))
        yield
    finally:
        _account.reset(token)
        _restore(before)


@contextmanager
def all_flint_threads() -> Iterator[None]:
    """As many threads in FLINT as the caller allows BLAS, unless FLINT has a number of its own."""
    before, allowed = flint.ctx.threads, _allowed()
    try:
        if before == 1 < allowed:
            flint.ctx.threads = allowed
        with ONE_BLAS_THREAD:
            yield
    finally:
        if flint.ctx.threads != before:
            flint.ctx.threads = before
