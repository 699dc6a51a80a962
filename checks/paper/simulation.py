"""The paper's system, simulated from its prose, so that the declaration is put to the test too."""

import random
from collections.abc import Iterable

from qbdlab.checks.paper.shop import Shop
from qbdlab.checks.simulation.estimates import FEWEST, TOO_RARE, Estimate, Tallies, ratio
from qbdlab.checks.simulation.systems import Stretch, own_system
from qbdlab.symbolic import ParameterError, ProductionInventory
from qbdlab.symbolic.aliases import Floats
from qbdlab.symbolic.declaring.plain_reader import Point
from qbdlab.symbolic.paper.transitions import COSTS, MEASURES
from qbdlab.symbolic.reading import exact

_SLOWEST, _FASTEST = 1e-9, 1e9  # rates between which one clock in floats serves all events
# Each measure as one of the shop's tallies over another.
_RATIOS = {
    "E_N": ("customers", "time"),
    "E_I": ("stock", "time"),
    "E_PR": ("made", "time"),
    "E_on": ("starts", "time"),
    "E_off": ("stops", "time"),
    "E_ER": ("emergencies", "time"),
    "E_BS": ("busy", "time"),
    "mean_emergency_cycle": ("time", "emergencies"),
    "mean_on_time": ("producing", "starts"),
    "mean_off_time": ("resting", "starts"),
    "cost": ("spent", "time"),
}
_COUNTS = ("made", "starts", "stops", "emergencies")
_PRICED = ("starts", "customers", "stock", "made", "emergencies", "idle", "busy")  # as in COSTS


def _rates(name: str, values: Iterable[exact.Value]) -> list[float]:
    listed = list(values)
    if any(value and not _SLOWEST <= abs(value) <= _FASTEST for value in listed):
        raise ParameterError(f"to simulate, keep {name} between 1e-9 and 1e9.")
    return [float(value) for value in listed]


def _shop(given: Point, seed: int) -> Shop:
    demand = given.get("rates")
    if demand is None:
        (lam,), gamma = _rates("lam", [given["lam"]]), float(given["gamma"])
        demand = [lam * stock**gamma for stock in range(1, given["S"] + 1)]
    if "T" in given:
        T = [_rates("T", row) for row in given["T"]]
    else:
        T = [_rates("eta", [-given["eta"]])]
    return Shop(
        servers=given["c"],
        reorder_level=given["s"],
        demand=_rates("the arrival rates", demand),
        service_rate=_rates("mu", [given["mu"]])[0],
        sale_probability=float(given["delta"]),
        T=T,
        beta=[float(each) for each in given.get("beta", [1])],
        generator=random.Random(seed),
    )


class PaperSystem:
    def __init__(self, values: Point, seed: int) -> None:
        self._values, self._shop = values, _shop(values, seed)

    def run(self, events: int) -> Stretch:
        totals = vars(self._shop.run(events))
        waits, sojourns = totals.pop("waits"), totals.pop("sojourns")
        return Stretch(totals, waits, sojourns)

    def measures(self, tallies: Tallies, confidence: float) -> dict[str, Estimate]:
        totals: dict[str, Floats] = dict(tallies)
        totals["resting"] = totals["time"] - totals["producing"]
        totals["idle"] = self._values["c"] * totals["time"] - totals["busy"]
        if self._values.keys() >= set(COSTS):
            prices = (float(self._values[name]) for name in COSTS)
            spent = (price * totals[name] for price, name in zip(prices, _PRICED, strict=True))
            totals["spent"] = sum(spent, 0 * totals["time"])
        rare = {name for name in _COUNTS if totals[name].sum() < FEWEST}
        return {
            name: TOO_RARE
            if rare & {top, bottom}
            else ratio(totals[top], totals[bottom], confidence)
            for name, (top, bottom) in _RATIOS.items()
            if top in totals
        }

    def shows_who_leaves(self) -> bool:
        return True


@own_system.register
def _paper_system(model: ProductionInventory, values: Point, seed: int) -> PaperSystem | None:
    """The shop knows the paper's measures, and no others."""
    return PaperSystem(values, seed) if model.measures == MEASURES else None
