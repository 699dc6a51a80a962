"""`simulate`: estimates with confidence intervals, by the method of batch means."""

import random
from dataclasses import asdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from qbdlab.checks.paper.shop import Shop
from qbdlab.numeric.choice.planner import Ladder, Target
from qbdlab.numeric.studies.runner import Progress
from qbdlab.symbolic import ParameterError, ProductionInventory, limits
from qbdlab.symbolic.display import tables
from qbdlab.symbolic.display.listings import parameter_text
from qbdlab.symbolic.paper.transitions import COSTS
from qbdlab.symbolic.reading import exact

_BATCHES = 30
_PARTS = 4  # of a batch, to see whether neighbouring stretches are correlated
_CORRELATED = 0.5
_FEWEST = 100  # events of a kind, below which no interval is given


class Estimate(NamedTuple):
    """A value and its confidence interval. Where the run cannot vouch for one, `note` says why."""

    value: float | None
    low: float | None
    high: float | None
    note: str = ""


def simulate(
    model: ProductionInventory,
    *,
    events: int = 1_000_000,
    seed: int = 1,
    confidence: Any = 0.95,
    progress: Progress | None = None,
) -> "Simulation":
    """Simulate the paper's system for `events` events, after a warm-up of a tenth as many."""
    if not isinstance(model, ProductionInventory):
        raise ParameterError("simulate takes a ProductionInventory model.")
    events = exact.whole(events, "events", 10_000, limits.EVENTS)
    seed, level = exact.whole(seed, "seed"), exact.number(confidence, "confidence")
    if not Fraction(1, 2) <= level <= Fraction(999_999, 10**6):
        raise ParameterError("confidence must be between 0.5 and 0.999999.")
    if model._signed:
        raise ParameterError("an improper T gives no production times, so it cannot be simulated.")
    load = Ladder(model, Target.of(None)).drift().load  # this also refuses an unstable model
    shop = _shop(model.parameters | ({} if load is None else {"lam": float(load)}), seed)
    shop.run(events // 10)
    parts, count = list[dict[str, Any]](), _BATCHES * _PARTS
    while len(parts) < count:
        parts.append(asdict(shop.run(events // count)))
        if progress:
            progress(len(parts), count)
    tallies = {name: np.array([part[name] for part in parts]) for name in parts[0]}
    return Simulation(model, tallies, events, seed, float(level))


def _shop(given: dict[str, Any], seed: int) -> Shop:
    def floats(name: str, values: Any) -> Any:
        if isinstance(values, tuple | list):
            return [floats(name, each) for each in values]
        if values and not 1e-9 <= abs(values) <= 1e9:
            raise ParameterError(f"to simulate, keep {name} between 1e-9 and 1e9.")
        return float(values)

    gamma = float(given.get("gamma", 0))
    demand = given.get("rates") or [
        floats("lam", given["lam"]) * i**gamma for i in range(1, given["S"] + 1)
    ]
    T = floats("T", given["T"]) if "T" in given else [[-floats("eta", given["eta"])]]
    return Shop(
        servers=given["c"],
        reorder_level=given["s"],
        demand=floats("the arrival rates", demand),
        service_rate=floats("mu", given["mu"]),
        sale_chance=float(given["delta"]),
        T=T,
        beta=[float(each) for each in given.get("beta", [1])],
        chance=random.Random(seed),
    )


class Simulation(tables.Tabular):
    """`estimates` maps each measure to its `value`, `low`, `high` and `note`."""

    def __init__(
        self,
        model: ProductionInventory,
        tally: dict[str, Any],
        events: int,
        seed: int,
        level: float,
    ) -> None:
        self.model, self.events, self.seed, self.confidence = model, events, seed, level
        time, given = tally["time"], model.parameters
        ratios = {
            "E_N": (tally["customers"], time),
            "E_I": (tally["stock"], time),
            "E_PR": (tally["made"], time),
            "E_on": (tally["starts"], time),
            "E_off": (tally["stops"], time),
            "E_ER": (tally["emergencies"], time),
            "E_BS": (tally["busy"], time),
            "mean_emergency_cycle": (time, tally["emergencies"]),
            "mean_on_time": (tally["producing"], tally["starts"]),
            "mean_off_time": (time - tally["producing"], tally["starts"]),
        }
        if given.keys() & set(COSTS):
            idle = given["c"] * time - tally["busy"]
            amounts = [
                *(tally[k] for k in ("starts", "customers", "stock", "made", "emergencies")),
                idle,
                tally["busy"],
            ]
            prices = (float(given.get(name, 0)) for name in COSTS)
            ratios["cost"] = (
                sum(k * amount for k, amount in zip(prices, amounts, strict=True)),
                time,
            )
        self.estimates = {name: self._estimate(*ratio) for name, ratio in ratios.items()}

    def _estimate(self, top: Any, bottom: Any) -> Estimate:
        if any(part.dtype.kind == "i" and part.sum() < _FEWEST for part in (top, bottom)):
            return Estimate(None, None, None, "too rare for this run")
        value = float(top.sum() / bottom.sum())
        errors = top - value * bottom
        if errors[1:] @ errors[:-1] > _CORRELATED * (errors @ errors):
            return Estimate(None, None, None, "not settled: run more events")
        batches = errors.reshape(_BATCHES, _PARTS).sum(axis=1)
        spread = batches.std(ddof=1) * np.sqrt(_BATCHES) / bottom.sum()
        half = float(stdtrit(_BATCHES - 1, (1 + self.confidence) / 2) * spread)
        return Estimate(value, value - half, value + half)

    def to_dict(self) -> dict[str, Any]:
        """What `qbdlab simulate --json` prints."""
        estimates = {
            name: {
                key: k if k is None or key == "note" else f"{k:.6g}"
                for key, k in each._asdict().items()
            }
            for name, each in self.estimates.items()
        }
        return {
            "parameters": exact.as_json(self.model.parameters),
            "events": self.events,
            "seed": self.seed,
            "confidence": str(self.confidence),
            "estimates": estimates,
        }

    def _table(self) -> tuple[str, tables.Rows]:
        title = (
            f"Simulation of {self.events:,} events, seed "
            f"{self.seed}\n{parameter_text(self.model.parameters)}"
        )
        rows = [
            [name, k["value"] or "-", k["note"] or f"{k['low']} to {k['high']}"]
            for name, k in self.to_dict()["estimates"].items()
        ]
        return title, [
            ["measure", "estimate", f"{100 * self.confidence:g}% confidence interval"],
            *rows,
        ]
