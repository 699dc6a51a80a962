"""Expressions and users' text in the paper's notation, safe to embed."""

import re
from itertools import zip_longest
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from qbdlab.symbolic import limits

_LINE = 80  # characters
_PAGE_CHARACTERS, _PAGE_LINES = 2300, 600  # TeX's largest page is 16,383 points each way
GREEK = {"lam": "λ", "mu": "μ", "delta": "δ", "gamma": "γ", "eta": "η", "beta": "β", "pi": "π"}
GREEK |= {"alpha": "α", "theta": "θ", "nu": "ν", "rho": "ρ", "sigma": "σ", "tau": "τ"}
_SIGNS = {"≈": "approx", "≥": "ge", "≤": "le", "≠": "ne", "→": "to", "·": "cdot", "⋮": "vdots"}
_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **{sign: f"$\\{name}$" for sign, name in _SIGNS.items()},
    **{letter: f"$\\{name.replace('lam', 'lambda')}$" for name, letter in GREEK.items()},
}


def latex_escaped(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return "".join(_LATEX_ESCAPES.get(character, character) for character in " ".join(text.split()))


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Any) -> str:
        stem, rest = re.fullmatch(r"(?s)([a-z]*)(.*)", symbol.name).groups()  # type: ignore[union-attr]
        return str(GREEK.get(stem, stem) + rest)


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", symbol.name):
            return rf"\text{{{latex_escaped(symbol.name)}}}"
        name = re.sub(r"^lam(?![a-z])", "lambda", symbol.name)
        return str(super()._print_Symbol(sympy.Symbol(name), style))

    def _print_Add(self, expr: Any, order: Any = None) -> str:
        """A long sum is broken into lines, since TeX breaks nothing inside a fraction."""
        whole = str(super()._print_Add(expr, order))
        if (width := _width(whole)) <= 1.5 * _LINE:
            return whole
        room, lines = max(_LINE, 4 * width**0.5), [""]
        for index, term in enumerate(self._as_ordered_terms(expr, order=order)):
            negative = term.could_extract_minus_sign()
            body = self._print(-term if negative else term)
            body = rf"\left({body}\right)" if (-term if negative else term).is_Add else body
            if lines[-1] and _width(lines[-1] + body) > room:
                lines.append("{}")
            lines[-1] += f" {'-' if negative else '+' * (index > 0)} {body}"
        return r"\begin{gathered}" + r" \\ ".join(lines) + r"\end{gathered}"


def _width(formula: str) -> int:
    """Roughly how many characters wide a formula is set; an array, by its widest cells."""
    formula = re.sub(r"\\begin\{gathered\}(.*?)(\\\\.*?)?\\end\{gathered\}", r"\1", formula)
    rows = [re.split(r"(?<!\\)&", row) for row in formula.split("\\\\")]
    unseen = r"\\(?:left|right|frac|hline|begin\{array\}\{.*?\})|(?<=\\)[a-zA-Z]+|[\s{}^_]"
    columns = zip_longest(*rows, fillvalue="")
    return sum(1 + max(len(re.sub(unseen, "", cell)) for cell in column) for column in columns)


def _readable(expr: Any) -> tuple[Any, bool]:
    """A number whose exact form is too long to read is shown to six digits, and marked."""
    if expr.is_number and (
        sympy.count_ops(expr) > 8
        or any(max(abs(k.p), k.q) > 10**12 for k in expr.atoms(sympy.Rational))
    ):
        return sympy.Float(expr.evalf(30), 6), True
    return expr, False


def text(expr: Any) -> str:
    """An expression on one line, with Greek letters.

    >>> text(2 * sympy.Symbol("delta") * sympy.Symbol("lam") ** 2)
    '2·δ·λ^2'
    """
    shown, rounded = _readable(expr)
    return "≈" * rounded + str(_Text().doprint(shown)).replace("**", "^").replace("*", "·")


def latex(expr: Any, exactly: bool = False) -> str:
    """An expression for LaTeX's math mode."""
    shown, rounded = (expr, False) if exactly else _readable(expr)
    return r"\approx " * rounded + str(_Latex().doprint(shown))


def shortened(line: str, width: int) -> str:
    return line if len(line) <= width else f"{line[: width - 1]}…"


def state_label(state: tuple[int, ...]) -> str:
    return f"({','.join(map(str, state))})" if state else ""


def latex_document(*formulas: str) -> str:
    """A whole document with a page for each formula, as large as that. It needs amsmath alone."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        r"\ifdefined\pdfpagewidth\else\let\pdfpagewidth\pagewidth\let\pdfpageheight\pageheight\fi",
        r"\begin{document}",
    ]
    for formula in formulas:
        advice = "of a formula in LaTeX (select a part, or give more numbers)"
        limits.require(f"the width in characters {advice}", _width(formula), _PAGE_CHARACTERS)
        limits.require(f"the number of lines {advice}", formula.count("\\\\"), _PAGE_LINES)
        lines += [
            rf"\setbox0=\hbox{{$\displaystyle {formula}$}}",
            r"\pdfpagewidth=\dimexpr\wd0+2in\relax",
            r"\pdfpageheight=\dimexpr\ht0+\dp0+2in\relax",
            r"\shipout\box0",
        ]
    return "\n".join([*lines, r"\end{document}", ""])
