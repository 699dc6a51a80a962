"""Files as format 1 wrote them. They must open in every later release, so never rewrite them."""

import shutil
from pathlib import Path

import pytest

from qbdlab.numeric import solve, sweep
from qbdlab.numeric.studies.outcome import Task
from qbdlab.symbolic import ProductionInventory
from support import REFERENCE, ROOT, agrees
from support.format1.own_models import SWEEPS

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


@pytest.mark.parametrize("name", SWEEPS)
def test_a_journal_of_a_users_model(name, tmp_path):
    saved = SAVED / f"own_{name}.jsonl"
    journal, counts = shutil.copy(saved, tmp_path), []
    rows = sweep(*SWEEPS[name], journal=journal, progress=lambda *count: counts.append(count))
    assert counts == [(len(rows), len(rows))]  # nothing is solved again
    assert Path(journal).read_bytes() == saved.read_bytes()
    assert rows[0]["E_N"] == pytest.approx(sweep(*SWEEPS[name])[0]["E_N"], rel=1e-10)
