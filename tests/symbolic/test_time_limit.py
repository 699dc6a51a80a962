import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from qbdlab.symbolic.deriving.time_limit import TimeLimitError, within


def endless():
    while True:
        try:
            sum(range(100))
        except Exception:
            continue


def test_endless_work_is_stopped_in_any_thread():
    with pytest.raises(TimeLimitError, match="the loop was stopped"):
        within(0.05, "the loop", endless)
    with ThreadPoolExecutor(1) as pool, pytest.raises(TimeLimitError):
        pool.submit(within, 0.05, "the loop", endless).result()


def test_the_limit_that_expires_is_the_one_named():
    with pytest.raises(TimeLimitError, match="outer"):
        within(0.05, "outer", lambda: within(60, "inner", endless))
    with pytest.raises(TimeLimitError, match="inner"):
        within(60, "outer", lambda: within(0.05, "inner", endless))


def test_errors_pass_through_and_no_thread_is_left():
    with pytest.raises(ZeroDivisionError):
        within(60, "a division", lambda: 1 / 0)
    assert "qbdlab time limit" not in [thread.name for thread in threading.enumerate()]


def test_an_interruption_inside_a_destructor_is_repeated_and_not_printed(monkeypatch):
    printed = []
    monkeypatch.setattr("sys.unraisablehook", lambda lost: printed.append(lost.exc_type))

    def spin():
        while True:
            pass

    class Slow:
        def __del__(self):
            spin()

    class Faulty:
        def __del__(self):
            raise ValueError

    def work():
        Slow()
        Faulty()
        spin()

    with pytest.raises(TimeLimitError):
        within(0.05, "the work", work)
    assert printed == [ValueError]
