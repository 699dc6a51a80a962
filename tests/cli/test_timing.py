import json
import math

import pytest
from sympy import Eq, Min

from qbdlab.cli.timing import print_cycles, print_wait
from qbdlab.symbolic import QBD, Declaration, ParameterError, Transition
from support.queues import k, n, queue, right

ROLES = {"arrival": ["in"], "departure": ["out"], "in_service": Min(n, 1)}


def test_waits_as_json_and_as_a_picture(capsys, tmp_path):
    print_wait(queue(1, 2), ["0.75"], ["1", "1e4"], "1e-10", True, tmp_path / "a.svg", **ROLES)
    waiting, sojourn = json.loads(capsys.readouterr().out)["times"].values()
    assert (waiting["mean"], waiting["chance_above_0"]) == ("0.500000000", "0.500000000")
    assert float(waiting["quantile"]["0.75"]) == right(math.log(2), 1e-9)
    assert sojourn["survival"] == {"1": "0.367879441", "1e4": None}
    assert sojourn["method"]["survival"] == {"1": "uniformisation", "1e4": None}
    assert waiting["method"]["mean"] == "linear equations"
    assert "Sojourn time" in (tmp_path / "a.svg").read_text("utf-8")


def test_a_refused_sojourn_time_leaves_the_wait(capsys):
    rules = [  # the second server is slower
        Transition("in", 1, {n: n + 1}),
        Transition("out", Min(n, 2) + 1, {n: n - 1}, when=n > 0),
    ]
    model = QBD(Declaration("two servers", level=n, transitions=rules))
    print_wait(model, [], [], "1e-4", False, **ROLES | {"in_service": Min(n, 2)})
    printed = capsys.readouterr()
    assert printed.out.split()[2:5] == ["waiting", "mean", "0.0714"]  # 1/7 wait, for 1/2 each
    assert "The sojourn time is left out" in printed.err


def test_the_cycle_of_a_users_model(capsys):
    rules = [Transition("fail", 1, {k: 1}, when=Eq(k, 0)), Transition("fix", 4, {k: 0}, when=k > 0)]
    model = queue(1, 2, *rules, phases={k: (0, 1)})
    print_cycles(model, [], ["1000"], "1e-4", False, start=["fail"], end=["fix"])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"mean 0.250", "second moment 0.125", "survival at 1000 < 1e-280"} <= set(lines)
    assert "linear equations: mean, second moment" in lines
    with pytest.raises(ParameterError, match="fail, fix"):
        print_cycles(model, [], [], "1e-4", False)
