"""One BLAS thread while the engine works.

NumPy and SciPy each bring a pool of threads that spin while they wait. The engine alternates
between the two on small matrices, and the pools then slow each other down up to fifty times.
"""

import threading
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the search for libraries)
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneThread:
    """A context that may be nested or shared by threads. The last to leave restores the pools."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                counts = ((library, library.get_num_threads()) for library in _libraries())
                self._before = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                for library, count in self._before:
                    library.set_num_threads(count)


ONE_BLAS_THREAD = _OneThread()
