"""The manual's examples run in an empty directory that holds the example model files."""

import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "examples" / "models", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
