"""The architecture, and the names that releases promise to keep."""

import importlib
import re

import pytest

from support import ROOT

LAYERS = ["symbolic", "numeric", "checks", "cli"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    source = "".join(path.read_text("utf-8") for path in (ROOT / layer).rglob("*.py"))
    imported = set(re.findall(r"(?m)^\s*from qbdlab\.(\w+)", source))
    assert layer in imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("layer", LAYERS[:3])
def test_the_api_page_has_every_public_name(layer):
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = importlib.import_module(f"qbdlab.{layer}").__all__
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
