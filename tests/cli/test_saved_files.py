"""Files as format 1 wrote them. They must open in every later release, so never rewrite them."""

import shutil

import pytest

from qbdlab.numeric import solve, sweep
from qbdlab.numeric.studies.outcome import Task
from qbdlab.symbolic import ProductionInventory
from support import REFERENCE, ROOT, agrees

SAVED = ROOT / "tests" / "support" / "format1"
EXPECTED = REFERENCE[3]["measures"]["E_N"]


@pytest.mark.parametrize("name", ["model.toml", "result.json"])
def test_a_model_and_a_result(name):
    model = ProductionInventory.from_file(SAVED / name)
    assert agrees(solve(model).measures["E_N"], EXPECTED, 10)
    assert model.parameters["C_ER"] == 250


def test_a_journal(tmp_path, monkeypatch):
    monkeypatch.delattr(Task, "_at")  # nothing is solved again
    model = ProductionInventory.from_file(SAVED / "model.toml", lam=None)
    rows = sweep(model, {"lam": [4, 40]}, journal=shutil.copy(SAVED / "journal.jsonl", tmp_path))
    assert agrees(rows[0]["E_N"], EXPECTED, 10)
    assert rows[1]["status"] == "unstable"
