import shutil
import subprocess

import pytest
import sympy
from IPython.core.formatters import DisplayFormatter

from qbdlab.checks import verify
from qbdlab.numeric import solve
from qbdlab.symbolic import QBD, Declaration, LimitError, ProductionInventory, Transition
from qbdlab.symbolic.display import notation, tables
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


def test_pictures():
    dots = sum(len(each.get_offsets()) for each in MODEL.plot_blocks(1).axes[0].collections)
    assert dots == 12 + 6 + 8 + 11  # the diagonal, arrivals, production and services
    assert len(MODEL.plot_phases().axes[0].patches) == 4 + 5  # production and sales
