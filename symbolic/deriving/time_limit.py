"""A limit on the time that symbolic work may take.

A watching thread raises an exception inside the working one, so it needs no signal and no second
process, and works in any thread on any system. Python code is stopped at once; a single call into
a compiled library is stopped when it returns, so bound the size of what such a call is given.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from qbdlab.symbolic.errors import AccuracyError

Found = TypeVar("Found")

_LOOK_SECONDS = 0.05  # how often the clock is read
_REPEAT_SECONDS = 1.0  # work that swallowed the interruption is interrupted again


class TimeLimitError(AccuracyError):
    """Symbolic work was stopped at its time limit."""


class _Interruption(BaseException):
    """`except Exception` lets it through."""


class _QuietHook:
    """An interruption that lands in a destructor is lost, and Python would print its traceback."""

    def __init__(self) -> None:
        self._others = sys.unraisablehook

    def __call__(self, lost: "sys.UnraisableHookArgs") -> None:
        if not issubclass(lost.exc_type, _Interruption):
            self._others(lost)


class _Watch(threading.Thread):
    def __init__(self, seconds: float) -> None:
        super().__init__(name="qbdlab time limit", daemon=True)
        # A class of its own tells nested limits apart.
        self.interruption: type[BaseException] = type("Interruption", (_Interruption,), {})
        self.working = True
        self._worker = ctypes.c_ulong(threading.get_ident())
        self._deadline = time.process_time() + seconds
        self._stopped = threading.Event()

    def run(self) -> None:
        while not self._stopped.wait(_LOOK_SECONDS) and self.working:
            if time.process_time() > self._deadline and self.working:
                if not isinstance(sys.unraisablehook, _QuietHook):
                    sys.unraisablehook = _QuietHook()
                raised = ctypes.py_object(self.interruption)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(self._worker, raised)
                self._stopped.wait(_REPEAT_SECONDS)

    def stop(self) -> None:
        self._stopped.set()
        self.join()


def within(seconds: float, what: str, work: Callable[[], Found]) -> Found:
    """The result of `work()`, or a `TimeLimitError` that names `what`. Limits may be nested.

    The seconds are processor time, so that a busy machine does not change a verdict.

    >>> within(5, "the sum", lambda: sum(range(10)))
    45
    """
    watch = _Watch(seconds)
    try:
        watch.start()
        try:
            return work()
        finally:
            watch.working = False  # no call precedes this, so no interruption can skip it
            watch.stop()
    except watch.interruption:
        watch.working = False
        raise TimeLimitError(f"{what} was stopped at its limit of {seconds:g} s.") from None
