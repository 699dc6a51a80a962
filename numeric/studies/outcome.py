"""What one grid point comes to. It is all text, so it crosses processes and files unchanged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mpmath import libmp

from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.solution import solve
from qbdlab.numeric.studies.grid import Point
from qbdlab.symbolic import QBD, AccuracyError, LimitError, QbdlabError, UnstableError

_GUARD = 8  # digits carried beyond those asked for, so that rounding happens once


class Outcome(NamedTuple):
    status: str  # "ok", "unstable", "invalid" or "refused"
    numbers: dict[str, str]
    note: str = ""
    error: float = 0.0  # relative, of any measure


class Task(NamedTuple):
    """What is to be found at every point."""

    model: QBD
    digits: int | None
    with_rho: bool

    @property
    def shown_digits(self) -> int:
        return self.digits or decimal.DEFAULT

    def run(self, points: Sequence[Point]) -> list[Outcome]:
        return [self._at(point) for point in points]

    def _at(self, point: Point) -> Outcome:
        try:
            solution = solve(self.model.subs(point), self.digits)
            rho = {"rho": self._rho_text(solution.rho)} if self.with_rho else {}
        except UnstableError as error:
            rho = {} if error.rho is None else {"rho": self._rho_text(error.rho)}
            return Outcome("unstable", rho if self.with_rho else {}, str(error))
        except (AccuracyError, LimitError) as error:
            return Outcome("refused", {}, str(error))
        except QbdlabError as error:
            return Outcome("invalid", {}, str(error))
        numbers = rho | {name: self._text(value) for name, value in solution.measures.items()}
        return Outcome("ok", numbers, error=solution._relative_error)

    def _text(self, number: Any) -> str:
        if isinstance(number, float):
            return repr(number)
        return decimal.text(number._mpf_, self.shown_digits + _GUARD)

    def _rho_text(self, rho: Any) -> str:
        return decimal.text_near_one(decimal.raw_of(rho), self.shown_digits + _GUARD)


def raw_number(text: str) -> Any:
    return libmp.from_str(text, 4 * len(text) + 64, "n")
