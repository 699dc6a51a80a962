import threading

import pytest

from qbdlab.symbolic.work import WorkLimitError, limited, spend


def endless():
    while True:
        spend(1)


def test_the_limit_that_is_met_is_the_one_named():
    with pytest.raises(WorkLimitError, match="outer"), limited(10, "outer"), limited(99, "inner"):
        endless()
    with pytest.raises(WorkLimitError, match="inner"), limited(99, "outer"), limited(10, "inner"):
        endless()


def test_another_thread_spends_nothing_of_this_ones():
    with limited(10, "this work"):
        other = threading.Thread(target=spend, args=(1000,))
        other.start()
        other.join()
        spend(10)
        with pytest.raises(WorkLimitError):
            spend(1)
