"""Real processes: interruptions, and a Dask cluster on loopback."""

import io
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from rich.console import Console
from typer.testing import CliRunner

from qbdlab.cli import progress
from qbdlab.cli.app import app
from qbdlab.numeric import optimize, sweep
from qbdlab.numeric.progress import report
from qbdlab.symbolic import ProductionInventory, QbdlabError
from qbdlab.symbolic.display.files import write_whole
from support import COSTS, SMALL
from support.programs import OWN_TYPES

MODEL = ProductionInventory(**SMALL, **COSTS)
WORDS = [f"{name}={value}" for name, value in (SMALL | COSTS).items()]
IN_THREADS = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
QBDLAB = [sys.executable, "-m", "qbdlab.cli"]
SWEEP = ["sweep", *WORDS, "--csv"]


@cache
def uninterrupted(loads):
    return sweep(MODEL, {"lam": loads}, workers=1).to_csv()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_the_same_command_resumes(stop, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    words = [*SWEEP, "lam=0.04..8:0.04"]
    first = subprocess.Popen(
        [*QBDLAB, *words, "--workers", "2"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not any(path.read_bytes().count(b"\n") > 5 for path in tmp_path.glob("*/*.jsonl")):
        assert first.poll() is None
        time.sleep(0.005)
    first.send_signal(getattr(signal, stop))
    # The pipes close only when the workers have ended too.
    assert b"Traceback" not in first.communicate(timeout=60)[1]
    assert first.returncode != 0
    second = CliRunner().invoke(app, [*words, "--workers", "1"])
    assert "Resuming" in second.stderr
    assert second.stdout == uninterrupted("0.04..8:0.04")
    assert not list(tmp_path.glob("*/*"))


def test_a_dask_cluster_gives_the_serial_results(tmp_path):
    values = {"lam": "1..10"}
    serial, priced = sweep(MODEL, values, workers=1), MODEL.subs(lam=4)
    with (
        LocalCluster(1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert sweep(MODEL, values, executor=client.get_executor()) == serial
        assert sweep(MODEL, values, 30, executor=client) == sweep(MODEL, values, 30)
        sizes = {"S": "5..9"}
        assert optimize(priced, sizes, executor=client).best == optimize(priced, sizes).best
        words = [*SWEEP, "lam=1..10", "--scheduler", cluster.scheduler_address]
        done = CliRunner().invoke(app, words)
        (tmp_path / "own.py").write_text(OWN_TYPES)
        words = ["sweep", tmp_path / "own.py", "lam=1,2", "--csv", "--measure", "E_N"]
        own = CliRunner().invoke(app, [*map(str, words), "--scheduler", cluster.scheduler_address])
    assert done.stdout == serial.to_csv()
    assert own.stdout.split() == ["lam,status,E_N,note", "1,ok,0.5000000000,", "2,ok,2.000000000,"]


@pytest.mark.parametrize("closing", ["cluster", "client"])
def test_a_cluster_that_closes_ends_the_sweep_and_loses_no_point(closing, tmp_path):
    values, journal, counts = {"lam": "0.1..6:0.1"}, tmp_path / "journal", []
    with LocalCluster(1, threads_per_worker=1, **IN_THREADS) as cluster, Client(cluster) as client:

        def close(done, _total):
            if done >= 3 and not counts:
                counts.append(done)
                (cluster if closing == "cluster" else client).close()

        with pytest.raises(QbdlabError, match="run it again to resume"):
            sweep(MODEL, values, executor=client, journal=journal, progress=close)
    resumed = sweep(MODEL, values, journal=journal, progress=lambda done, _: counts.append(done))
    assert counts[0] <= counts[1] < len(resumed)
    assert resumed == sweep(MODEL, values)


def test_the_command_reports_a_lost_cluster_in_one_line(tmp_path):
    journal = tmp_path / "journal"
    with LocalCluster(1, threads_per_worker=1, **IN_THREADS) as cluster:
        words = ["lam=0.01..8:0.01", "--journal", journal, "--scheduler", cluster.scheduler_address]
        run = subprocess.Popen([*QBDLAB, *SWEEP, *words], stderr=subprocess.PIPE, text=True)
        while not journal.exists() or journal.read_bytes().count(b"\n") < 3:
            assert run.poll() is None
            time.sleep(0.01)
    said = run.communicate(timeout=120)[1]
    assert (run.returncode, "Traceback" in said) == (2, False)
    assert said.endswith("run it again to resume.\n")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/fd")
def test_output_to_a_log_keeps_the_log(tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    with log.open("a") as file:
        write_whole(Path(f"/dev/fd/{file.fileno()}"), "later\n")
    assert log.read_text() == "earlier\nlater\n"


def test_slow_work_shows_its_stage_on_a_terminal_and_then_its_result(monkeypatch, capsys):
    terminal = io.StringIO()
    console = Console(file=terminal, force_terminal=True, force_interactive=True, width=80)
    monkeypatch.setattr(progress, "Console", lambda stderr: console)
    monkeypatch.setattr(progress, "_SLOW_SECONDS", 0)
    with progress.working("Solving"):
        report("levels", 2, 5)
        print("result")
        deadline = time.monotonic() + 30
        while "Solving: levels, 3 of 5" not in terminal.getvalue():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert capsys.readouterr().out == ""
    assert capsys.readouterr().out == "result\n"
