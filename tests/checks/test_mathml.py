"""A formula in the report means what its LaTeX means, or is shown as its source."""

import pytest

from qbdlab.checks.report.mathml import typeset


@pytest.mark.parametrize(
    ("latex", "drawn"),
    [
        (r"\binom{n}{k}", '<mfrac linethickness="0">'),
        (r"{n \choose k}", '<mfrac linethickness="0">'),
        (r"a \phantom{-} b", "<mphantom>"),
        (r"a \not= b", "<mi>a</mi><mo>≠</mo>"),
        (r"a \not\le b", "<mi>a</mi><mo>≰</mo>"),
        (r"\cancel{x}", 'class="math-updiagonalstrike"'),
        (r"\overline{AB}", 'class="math-above"'),
        (r"\mathbf{e}", "\N{MATHEMATICAL BOLD SMALL E}"),
        (r"\boldsymbol{\pi}", "\N{MATHEMATICAL BOLD ITALIC SMALL PI}"),
        (r"\mathbb{R}", "\N{DOUBLE-STRUCK CAPITAL R}"),
        (r"\mathcal{W}", "\N{MATHEMATICAL SCRIPT CAPITAL W}"),
        (r"\begin{array}{c|c} a & b \\ \hline c & d \end{array}", "math-below math-beside"),
        (r"\text{Little's}", "<mtext>Little&#x27;s</mtext>"),
    ],
)
def test_marks_that_carry_meaning_are_drawn(latex, drawn):
    assert drawn in typeset(latex)


@pytest.mark.parametrize(
    ("latex", "formulas", "rows"),
    [
        ("a = b\nc = d", 2, 0),
        (r"a = b \\ c = d", 2, 0),
        ("\\begin{pmatrix}\n a & b \\\\\n c & d\n\\end{pmatrix}", 1, 2),
        (r"\begin{aligned} a &= b \\ c &= d \end{aligned}", 1, 2),
    ],
)
def test_lines_stay_lines(latex, formulas, rows):
    assert (typeset(latex).count("<math"), typeset(latex).count("<mtr")) == (formulas, rows)


@pytest.mark.parametrize(
    "latex", [r"\unknown{x}", r"\frac{a}{b", r"\not b", r"\begin{odd} a & b \\ c \end{odd}"]
)
def test_what_cannot_be_drawn_is_shown_as_its_source(latex):
    assert typeset(latex).startswith("<pre>")


def test_links_and_styles_do_not_pass():
    drawn = typeset(r"\href{page.html}{x} \style{position:fixed}{y} \class{badge}{z}")
    assert "<mi>x</mi>" in drawn
    assert not any(word in drawn for word in ("page.html", "fixed", "badge"))
