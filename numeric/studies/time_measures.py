"""Measures of a customer's wait and sojourn, by names such as wait_mean and sojourn_q0.95."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.numbers import NearZero, Real
from qbdlab.numeric.times.customers import customers_of, sojourn_time, waiting_time
from qbdlab.numeric.times.duration import Duration
from qbdlab.numeric.times.values import TINY, BelowRange
from qbdlab.symbolic import QBD, ParameterError
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.reading import exact

EXAMPLES = ("wait_mean", "wait_q0.95", "wait_tail1", "sojourn_mean", "sojourn_q0.95")
TOLERANCE = 1e-10
DIGITS = 9  # that this tolerance leaves right after rounding
_TIMES = {"wait": waiting_time, "sojourn": sojourn_time}
_NAME = re.compile(r"(wait|sojourn)_(?:mean|(q|tail)([0-9.][0-9.e/+-]*))")

Transitions = str | Iterable[str]


def is_time_measure(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def _parsed(name: str) -> tuple[str, str, Fraction]:
    """Which time, which statistic of it, and the probability or the time that it is taken at."""
    match = _NAME.fullmatch(name)
    assert match is not None
    if not match[2]:
        return match[1], "mean", Fraction(0)
    at = exact.number(match[3], f"the number in {name}")
    if match[2] == "q" and not 0 < at < 1:
        raise ParameterError(f"{name} needs a probability between 0 and 1, as in {match[1]}_q0.95.")
    return match[1], match[2], at


class TimeMeasures(NamedTuple):
    """Which are wanted, and the arguments of `waiting_time` that tell who the customers are."""

    names: tuple[str, ...] = ()
    arrival: tuple[str, ...] = ()
    departure: tuple[str, ...] = ()
    in_service: Expr | None = None

    @classmethod
    def of(
        cls, names: Sequence[str], arrival: Transitions, departure: Transitions, in_service: object
    ) -> "TimeMeasures":
        if not names:
            return cls()
        for name in names:
            _parsed(name)
        come, go = ((k,) if isinstance(k, str) else tuple(k) for k in (arrival, departure))
        served = None if in_service is None else exact.expression(in_service, "in_service")
        return cls(tuple(sorted(set(names))), come, go, served)

    def check(self, model: QBD) -> None:
        """Refuses arguments that fit no member of the model's family."""
        if self.names:
            customers_of(model, self.arrival, self.departure, self.in_service)

    def at(self, model: QBD) -> dict[str, Real]:
        asked = {name: _parsed(name) for name in self.names}
        durations = {
            time: _TIMES[time](
                model,
                arrival=self.arrival,
                departure=self.departure,
                in_service=self.in_service,
                tolerance=TOLERANCE,
            )
            for time in sorted({time for time, _, _ in asked.values()})
        }
        return {name: _value(durations[time], kind, at) for name, (time, kind, at) in asked.items()}


def _value(duration: Duration, statistic: str, at: Fraction) -> Real:
    if statistic == "mean":
        return float(duration.mean)
    if statistic == "q":
        return float(duration.quantile(at))
    try:
        return float(duration.survival(at))
    except BelowRange:
        return NearZero.within(decimal.raw_of(TINY))
