"""Estimates from the waiting and sojourn times of single customers."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from qbdlab.checks.simulation.estimates import TOO_RARE, Estimate, Tallies, is_rare, ratio, withheld

Thresholds: TypeAlias = Mapping[str, float]
"""The times t of P(time > t), by how they are written."""

_MEANS = {"wait": "mean_waiting_time", "sojourn": "mean_sojourn_time"}
_WHO_LEAVES = withheld("the chain does not show whose service ends")
_NEARLY_SURE = withheld("too near 1 for this run")


def _tails(kind: str, thresholds: Thresholds) -> dict[str, float]:
    """A wait has an atom at 0, so P(wait > 0) is always worth having."""
    times = {"0": 0.0, **thresholds} if kind == "wait" else thresholds
    return {f"P({kind} > {text})": time for text, time in times.items()}


def tally_times(
    waits: Sequence[float], sojourns: Sequence[float], thresholds: Thresholds
) -> dict[str, float]:
    found: dict[str, float] = {}
    for kind, listed in (("wait", waits), ("sojourn", sojourns)):
        times = np.array(listed, dtype=float)
        found[f"{kind} count"], found[f"{kind} total"] = len(times), times.sum()
        for name, time in _tails(kind, thresholds).items():
            found[name] = int(np.count_nonzero(times > time))
    return found


def time_estimates(
    tallies: Tallies, thresholds: Thresholds, confidence: float, shows_who_leaves: bool
) -> dict[str, Estimate]:
    found = {}
    for kind, mean in _MEANS.items():
        count = tallies[f"{kind} count"]
        positive = tallies["P(wait > 0)"] if kind == "wait" else count
        found[mean] = TOO_RARE
        if not is_rare(positive):
            found[mean] = ratio(tallies[f"{kind} total"], count, confidence)
        for name in _tails(kind, thresholds):
            longer = tallies[name]
            if kind == "sojourn" and not shows_who_leaves:
                found[name] = _WHO_LEAVES
            elif is_rare(longer):
                found[name] = TOO_RARE
            elif is_rare(count - longer):
                found[name] = _NEARLY_SURE
            else:
                found[name] = ratio(longer, count, confidence)
    return found
