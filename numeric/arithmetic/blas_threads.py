"""How many threads BLAS and FLINT use while the engine works.

NumPy and SciPy each bring a pool of threads that spin while they wait. The engine alternates
between the two on small matrices, and the pools then slow each other down up to fifty times. So
small work gets one thread. Large products are all NumPy's, and get as many as its pool has: every
core, unless the caller has set OPENBLAS_NUM_THREADS or used threadpoolctl.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Protocol

import flint
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the search for libraries)
from threadpoolctl import ThreadpoolController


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
"""Inside it, `all_threads` gives one thread too, in FLINT as in BLAS."""


@contextmanager
def all_threads(in_flint: bool) -> Iterator[None]:
    """NumPy's pool as the caller has it, and as many threads in FLINT unless it has its own."""
    allowed = min((each.get_num_threads() for each in _libraries()), default=1)
    sets_flint = in_flint and allowed > 1 and flint.ctx.threads == 1
    before = _limited(filter(_is_scipys, _libraries()))
    try:
        if sets_flint:
            flint.ctx.threads = allowed
        yield
    finally:
        _restore(before)
        if sets_flint:
            flint.ctx.threads = 1
