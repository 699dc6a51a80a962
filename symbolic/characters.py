"""Any character, spelt for LaTeX or for a stream whose encoding lacks it."""

import locale
import sys
import unicodedata
from contextvars import ContextVar

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lam mu nu xi omicron pi rho sigma "
    "tau upsilon phi chi psi omega"
)
GREEK = dict(zip(_NAMES.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK_NAMES = {letter: name for name, letter in GREEK.items()} | {"ς": "varsigma"}
GREEK_NAMES |= {letter.upper(): name.title() for name, letter in GREEK.items()} | {"Λ": "Lambda"}

# Each sign in ASCII, and in LaTeX's math mode.
_SIGNS = {
    "≈": ("~", r"\approx"),
    "≥": (">=", r"\ge"),
    "≤": ("<=", r"\le"),
    "≠": ("!=", r"\ne"),
    "→": ("->", r"\to"),
    "←": ("<-", r"\leftarrow"),
    "↔": ("<->", r"\leftrightarrow"),
    "⇒": ("=>", r"\Rightarrow"),
    "⇔": ("<=>", r"\Leftrightarrow"),
    "·": ("*", r"\cdot"),
    "×": ("x", r"\times"),
    "−": ("-", "-"),
    "±": ("+-", r"\pm"),
    "∞": ("inf", r"\infty"),
    "∈": ("in", r"\in"),
    "∑": ("sum", r"\sum"),
    "∏": ("product", r"\prod"),
    "√": ("sqrt", r"\surd"),
    "′": ("'", r"{}^\prime"),
    "°": ("deg", r"{}^\circ"),
    "…": ("...", r"\ldots"),
    "⋮": (":", r"\vdots"),
    "⋱": (":", r"\ddots"),
}
_PUNCTUATION = {"‐": "-", "–": "--", "—": "---", "‘": "'", "’": "'", "“": '"', "”": '"', "⁄": "/"}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **_PUNCTUATION,
    **{sign: f"${command}$" for sign, (_, command) in _SIGNS.items()},
    **{letter: f"$\\{name}$" for letter, name in (GREEK_NAMES | {"λ": "lambda"}).items()},
    # TeX has no commands for the Greek letters that look like Latin ones.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{k: rf"\{name}{{}}" for k, name in zip("ßøØłŁı", ["ss", *"oOlLi"], strict=True)},
    **{k: rf"\{name}{{}}" for k, name in zip("æÆœŒ", ["ae", "AE", "oe", "OE"], strict=True)},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_SCRIPTS = {"<sub>": "_", "<super>": "^"}


def latex_escaped(text: str) -> str:
    """Text that LaTeX prints as it stands. A character that it lacks is shown by its number.

    >>> print(latex_escaped("ξ₁ é 中"))
    $\\xi$${}_{\\text{1}}$ \\'{e} {[}U+4E2D]
    """
    return "".join(map(_in_latex, unicodedata.normalize("NFC", " ".join(text.split()))))


def _in_latex(character: str) -> str:
    if character in _LATEX or " " <= character <= "~":
        return _LATEX.get(character, character)
    parts = unicodedata.normalize("NFKD", character)
    base, mark = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and mark in _ACCENTS:
        return f"\\{_ACCENTS[mark]}{{{base}}}"
    if parts == character:
        return f"{{[}}U+{ord(character):04X}]"
    plain = "".join(map(_in_latex, parts))
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    return rf"${{}}{script}{{\text{{{plain}}}}}$" if script else plain


_ASCII = GREEK_NAMES | _PUNCTUATION | {sign: spelt for sign, (spelt, _) in _SIGNS.items()}
_file_encoding = ContextVar("file_encoding", default="utf-8")


def printable(text: str) -> str:
    """The text, with each character spelt out that standard output cannot take."""
    if text.isascii():
        return text
    for encoding in (getattr(sys.stdout, "encoding", None) or "utf-8", _file_encoding.get()):
        lacking = [each for each in set(text) if not each.encode(encoding, "ignore")]
        text = text.translate({ord(k): _ASCII.get(k, ascii(k)[1:-1]) for k in lacking})
    return text


class Printable:
    """`print` can write it to standard output, and to a file in the system's own encoding."""

    def __str__(self) -> str:
        before = _file_encoding.set(locale.getpreferredencoding(False))
        try:
            return printable(repr(self))
        finally:
            _file_encoding.reset(before)
