"""Limits on work, counted in steps, so that no outcome depends on the machine or on other threads.

Loops `spend` as they go, and a call into a library is paid for before it is made, by its size.
A step is about a microsecond of a laptop's time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from qbdlab.symbolic.errors import AccuracyError

MILLION = 1_000_000


class WorkLimitError(AccuracyError):
    """Work was stopped at its limit. That says nothing of whether it could be done."""


@dataclass
class _Budget:
    what: str
    limit: float
    spent: float = 0


_budgets: ContextVar[tuple[_Budget, ...]] = ContextVar("budgets", default=())


@contextmanager
def limited(steps: float, what: str) -> Iterator[None]:
    """Stop the work inside after so many steps. Limits may be nested, and each thread has its own.

    >>> with limited(5, "the sum"):
    ...     spend(6)
    Traceback (most recent call last):
    qbdlab.symbolic.work.WorkLimitError: the sum was stopped at its limit of 5 steps of work.
    """
    token = _budgets.set((*_budgets.get(), _Budget(what, steps)))
    try:
        yield
    finally:
        _budgets.reset(token)


def spend(steps: float) -> None:
    """Count work that is about to be done. What is refused is not counted."""
    budgets = _budgets.get()
    for budget in budgets:
        if budget.spent + steps > budget.limit:
            raise WorkLimitError(
                f"{budget.what} was stopped at its limit of {budget.limit:,.0f} steps of work."
            )
    for budget in budgets:
        budget.spent += steps
