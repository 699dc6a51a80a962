"""The replay, held against the printed digits and against itself in 200-bit arithmetic."""

from dataclasses import replace

import flint
import pytest

from qbdlab.checks.paper.replay.calculation import Recipe, Steps
from qbdlab.checks.paper.replay.cells import INFERRED, Replay
from qbdlab.checks.paper.tables.printed import Tables, printed_texts


@pytest.fixture(scope="module")
def replay():
    return Replay(Tables())


def test_one_row_to_five_decimals(replay):
    found = replay.measures(2, {"mu": "5"})
    expected = {"E_N": 2.51012, "E_I": 6.02400, "E_PR": 2.46484, "E_on": 0.01714}
    expected |= {"E_ER": 1.25637, "E_BS": 0.30576}  # under each other's headings
    assert {name: round(found[name], 5) for name in expected} == expected


@pytest.mark.parametrize(("table", "at"), [(2, 0), (4, 30), (8, 7), (9, 20), (10, 29)])
def test_without_its_ingredients_it_is_the_model(replay, table, at):
    point = replay.tables.entries[table][at].point
    found = replay.measures(table, point, Recipe(None, False, False, False, False))
    true = replay.tables.measures(table, point)
    for name in found.keys() & true.keys():
        assert found[name] == pytest.approx(float(true[name]), rel=1e-8, abs=1e-12)


def test_a_changed_digit_is_not_reproduced():
    changed = printed_texts()[2].replace("2.5101", "2.5102")
    missed = [cell for cell in Replay(Tables({2: changed})).cells(2) if not cell.reproduced]
    assert [(cell.row, cell.column) for cell in missed] == [("μ=5", "E_N")]


def test_the_number_of_substitutions_matters():
    replay = Replay(Tables({2: printed_texts()[2]}))
    found = [replay.matches(replace(INFERRED, steps=Steps(k, 20)))[2] for k in (4, 5, 6)]
    assert found == [0, 36, 0]


def last_item_in_balls(model):
    """P(n >= 1, i = 1) by the replay's description, from the model's symbolic blocks."""
    c, order = model.parameters["c"], model.order

    def balls(block):
        found = flint.arb_mat(order, order)
        for place, entry in block.todok().items():
            found[place] = flint.arb(str(entry.evalf(70)))
        return found

    A0, A1 = balls(model.A0), [balls(model.A1(n)) for n in range(c + 1)]
    A2 = {n: balls(model.A2(n)) for n in range(1, c + 1)}
    R, e = A0 * 0, flint.arb_mat(order, 1, [1] * order)
    for _ in range(5):
        R = -(A0 + R * R * A2[c]) * A1[c].inv()
    ratios = {c: R}
    for n in range(c - 1, 0, -1):
        ratios[n] = -A0 * (A1[n] + ratios[n + 1] * A2[n + 1]).inv()
    above = (R**0 - R).inv()
    for n in range(c - 1, 1, -1):
        above = R**0 + ratios[n] * above
    above = ratios[1] * above
    B, w = (A1[0] + ratios[1] * A2[1]) * A1[0].inv(), e + above * e
    x0 = (B * B.transpose() + w * w.transpose()).solve(w).transpose()
    return float((x0 * above)[0, 0])


def test_the_smallest_cell_has_its_ten_digits(replay, monkeypatch):
    monkeypatch.setattr(flint.ctx, "prec", 200)
    expected = last_item_in_balls(replay.tables.model(1, {"lam": "1"}))
    (cell,) = (k for k in replay.cells(1) if (k.row, k.column) == ("λ=1", "E_BS"))
    found = replay.measures(1, {"lam": "1"})["E_BS"]
    assert abs(found - expected) < 1e-18  # a tenth of a unit in the tenth digit
    assert cell.replayed == f"{found:.17f}"
