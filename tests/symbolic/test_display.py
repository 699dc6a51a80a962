import copy
import csv
import io
import pickle
import shutil
import subprocess
from contextlib import redirect_stdout

import pytest
import sympy
from IPython.core.formatters import DisplayFormatter

from qbdlab.checks import verify
from qbdlab.numeric import optimize, solve, sweep
from qbdlab.symbolic import QBD, Declaration, LimitError, ProductionInventory, Transition
from qbdlab.symbolic.display import files, notation, tables
from support import SMALL

MODEL = ProductionInventory(c=2, s=3, S=5)
n = sympy.Symbol("n")


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: MODEL, "switch on"),
        (lambda: MODEL.A2(2), "(4,0)"),
        (lambda: MODEL.pi, "π"),
        (lambda: MODEL.drift, "δ"),
        (lambda: MODEL.transitions((1, 1, 1)), "emergency"),
        (lambda: solve(ProductionInventory(lam=1, **SMALL)), "E_ER"),
        (lambda: verify("eq15"), "confirmed"),
    ],
)
def test_ipython_and_jupyter(make, text):
    shown = make()
    forms, _ = DisplayFormatter().format(shown)
    assert text in forms["text/plain"]
    assert forms["text/plain"] == repr(shown)
    assert forms["text/latex"].startswith("$")


def test_a_large_block_is_elided(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    block = ProductionInventory(c=5, s=12, S=35).A1(5)
    lines = repr(block).splitlines()
    assert len(lines) < 25
    assert max(map(len, lines)) <= 100
    assert "(35,0)" in lines[-2]
    assert len(block.to_text(full=True).splitlines()) == 57 + 2


def test_users_text_stays_text():
    rules = [Transition(r"<script>\input{x}", sympy.Symbol("a$b"), {n: n + 1})]
    model = QBD(Declaration("<b>", level=n, transitions=rules))
    assert "<script>" not in model._repr_html_()
    assert "&lt;b&gt;" in model._repr_html_()
    assert r"\input" not in model._repr_latex_()
    assert r"a\$b" in model.A0.to_latex()
    assert tables.as_csv([["=1+1", "-1.5e-3"]]) == "'=1+1,-1.5e-3\n"


def test_latex_tables_need_no_unicode():
    model = ProductionInventory(lam=1, **SMALL | {"gamma": "1/7", "mu": "1.2345678901234567"})
    assert "≈" in repr(model.transitions((1, 2, 1)))
    assert model.transitions((1, 2, 1))._repr_latex_().isascii()
    assert model._repr_latex_().isascii()


def test_a_long_sum_is_broken_into_lines_and_keeps_its_signs():
    x = sympy.symbols("x:90")
    total = sympy.Add(*((-1) ** k * x[k] for k in range(90)))
    formula = notation.latex(total)
    assert r"\\" in formula
    for mark in (r"\begin{gathered}", r"\end{gathered}", r"\\ {}"):
        formula = formula.replace(mark, "")
    assert formula.split() == sympy.latex(total).split()


def test_what_tex_cannot_set_is_refused():
    with pytest.raises(LimitError, match="width"):
        notation.latex_document("x" * 5000)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("part", ["A", "pi", "drift"])
def test_latex_compiles(tmp_path, part):
    model = ProductionInventory(c=2, s=3, S=5, m=2)
    (tmp_path / "part.tex").write_text(getattr(model, part).to_latex(document=True))
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "part.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_any_character(tmp_path):
    codes = [*range(0x250), *range(0x370, 0x400), *range(0x2000, 0x2300), 0x416, 0x4E2D, 0x1D706]
    names = [*map(chr, codes), "ξ_1", "Δt", "λ₁", "digamma", "xfrak", "Nscr", "omicron", "Alpha"]
    formulas = [" ".join(notation.latex(sympy.Symbol(k)) for k in names[j::40]) for j in range(40)]
    (tmp_path / "all.tex").write_text(notation.latex_document(*formulas), "ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "all.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
    assert notation.latex(sympy.Symbol("ξ_1") * sympy.Symbol("Ω")) == r"\Omega \xi_{1}"


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_results_print_in_any_encoding(encoding):
    priced = ProductionInventory(lam=1, K=1, **SMALL)
    results = [MODEL, MODEL.pi, MODEL.Q(9), MODEL.drift, MODEL.transitions((1, 1, 1))]
    results += [solve(priced), sweep(priced, {"lam": "1..50"}), optimize(priced, {"S": [8, 9]})]
    results += [verify("eq14"), verify("eq14")["eq14"]]
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        print(*results, repr(MODEL.drift), MODEL.A.to_text(), flush=True)
        assert len(set(map(len, repr(MODEL.A0).splitlines()[1:]))) == 1  # still aligned
    assert b"mu = 7, delta = 0.8" in stream.buffer.getvalue()


def test_results_print_to_a_file_in_the_systems_encoding(monkeypatch):
    monkeypatch.setattr("locale.getpreferredencoding", lambda _: "cp1252")
    assert b"lam" in str(MODEL.A0).encode("cp1252")
    assert "λ" in repr(MODEL.A0)


def test_any_text_stays_in_its_csv_cell():
    rows = [["a\rb", "c\r\nd", 'e"\n'], ["", ",", "f\r"]]
    assert list(csv.reader(io.StringIO(tables.as_csv(rows), newline=""))) == rows


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_rewritten_file_keeps_its_mode(tmp_path, mode):
    (path := tmp_path / "rows.csv").write_text("old")
    path.chmod(mode)
    before = path.stat().st_mode
    files.write_whole(path, "new")
    assert (path.read_text(), path.stat().st_mode) == ("new", before)


COPIERS = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


@pytest.mark.parametrize("copier", [*COPIERS, lambda matrix: matrix.copy()])
def test_a_copy_keeps_its_labels_and_shares_no_entry(copier):
    block = MODEL.A0
    twin = copier(block)
    assert (twin.row_states[3], repr(twin)) == ((4, 0), repr(block))
    twin[0, 0] = 5
    assert block[0, 0] == sympy.Symbol("lam")


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_a_drift_condition_keeps_its_sides(copier):
    drift = ProductionInventory(c=1, s=1, S=2, lam=1, mu=2, delta=1, eta=1).drift
    assert repr(copier(drift)) == "1 < 2"


def test_subs_takes_one_name_as_one_symbol():
    lam, mu = sympy.symbols("lam mu", positive=True)
    model = ProductionInventory(c=1, s=1, S=2, delta=1, eta=1)
    for args in [(lam, 3), ({lam: 3},), ([("lam", "3")],)]:
        assert model.A0.subs(*args) == 3 * sympy.eye(2)
        assert model.drift.subs(*args).lhs == 3
    assert model.A1(1).subs(lam=mu).free_symbols == {sympy.Symbol("mu")}
    assert model.drift.subs(lam=0.1, mu="1/9") is sympy.true


def test_numbers_of_any_length():
    drift = ProductionInventory(c=1, s=1, S=2, slack="1e-4400", delta=1, eta=1).drift
    for text in (str(drift), drift.to_latex()):
        assert "9" * 4400 in text
    assert "999" in repr(drift)


def test_pictures():
    dots = sum(len(each.get_offsets()) for each in MODEL.plot_blocks(1).axes[0].collections)
    assert dots == 12 + 6 + 8 + 11  # the diagonal, arrivals, production and services
    assert len(MODEL.plot_phases().axes[0].patches) == 4 + 5  # production and sales


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("critical_lam", r"\mathrm{critical}_{\lambda}"),
        ("local", r"\mathrm{local}"),
        ("totalavg2", r"\mathrm{totalavg}_{2}"),
        ("T_1_2", "T_{1 2}"),
        ("lambar", r"\bar{\lambda}"),
        ("ξ2", r"\xi_{2}"),
        ("é", r"\text{\'{e}}"),
    ],
)
def test_a_name_is_typeset_whole(name, expected):
    assert notation.latex(sympy.Symbol(name)) == expected
