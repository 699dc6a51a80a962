"""From [FILE] [NAME=VALUE]... to a model, and to the parameters that vary."""

import os
from collections.abc import Sequence
from typing import Any

from qbdlab.symbolic import ParameterError, ProductionInventory
from qbdlab.symbolic.errors import quoted
from qbdlab.symbolic.paper.spelling import OPT_IN, overridden, spelled_out
from qbdlab.symbolic.reading.settings import read_settings

_DEPTHS = {"T": 2, "beta": 1, "rates": 1}


def _settings(words: Sequence[str] | None, improper: bool) -> dict[str, Any]:
    files = [word for word in words or () if "=" not in word or os.path.isfile(word)]
    pairs = [word.split("=", 1) for word in words or () if word not in files]
    if len(files) > 1 or any(not name or not value for name, value in pairs):
        stray = files[-1] if len(files) > 1 else next("=".join(k) for k in pairs if not all(k))
        raise ParameterError(
            f"{quoted(stray)} is not NAME=VALUE. Leave no space around = or inside a list, "
            "and give at most one file."
        )
    changes = spelled_out((name, value) for name, value in pairs)
    base = spelled_out(read_settings(files[0])) if files else {}
    return overridden(base, changes) | ({OPT_IN: True} if improper else {})


def _depth(value: Any) -> int:
    depth = 0
    while isinstance(value, list) and value:
        depth, value = depth + 1, value[0]
    return depth


def _varies(name: str, value: Any) -> bool:
    if isinstance(value, str):
        return ".." in value or "," in value
    return _depth(value) > _DEPTHS.get(name, 0) and len(value) > 1


def model(words: Sequence[str] | None, improper: bool = False) -> ProductionInventory:
    settings = _settings(words, improper)
    for name, value in settings.items():
        one_comma = isinstance(value, str) and value.count(",") == 1 and ".." not in value
        if name not in _DEPTHS and _varies(name, value) and not one_comma:
            raise ParameterError(
                f"{name} = {quoted(value)} is several values. Give one, or use sweep or optimize."
            )
    return ProductionInventory(**settings)


def model_and_axes(
    words: Sequence[str] | None, improper: bool
) -> tuple[ProductionInventory, dict[str, Any]]:
    settings = _settings(words, improper)
    axes = {name: value for name, value in settings.items() if _varies(name, value)}
    return ProductionInventory(**{k: v for k, v in settings.items() if k not in axes}), axes
