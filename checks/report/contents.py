"""What a report holds. An audit fills these records, and a page lays them out."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from qbdlab.checks.claims import Cell, Evidence
from qbdlab.checks.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Paragraph(NamedTuple):
    """Running text, after a `lead` that stands out."""

    text: str
    lead: str = ""


class Numbered(NamedTuple):
    items: Sequence[Paragraph]


class Corrections(NamedTuple):
    """Refuted claims, each with what should stand in its place."""

    results: Sequence[Result]


class Illustration(NamedTuple):
    """A figure, which is drawn only if it is shown."""

    caption: str
    draw: Callable[[], "Figure"]


Block: TypeAlias = Paragraph | Numbered | Corrections | Illustration | Evidence


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


class Contents(NamedTuple):
    """The `opening` comes before the tables and verdicts, and the `appendix` after them."""

    title: str
    headline: str
    results: Sequence[Result]
    opening: Sequence[Section] = ()
    appendix: Sequence[Section] = ()
    unprinted: Mapping[str, Sequence[Cell]] = MappingProxyType({})  # that complete a claim's table

    def cells(self, result: Result) -> list[Cell]:
        return [*result.finding.cells, *self.unprinted.get(result.claim.id, ())]


def replayed_text(cell: Cell) -> str:
    """The replayed value, to as many decimals as the true one is shown with."""
    return f"{Decimal(cell.replayed).quantize(Decimal(cell.rounded)):f}"
