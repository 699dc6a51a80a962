"""LaTeX as MathML, which browsers typeset without scripts or fonts from the network.

A claim may be a user's, so only tags and attributes of layout pass, and all text is escaped. What
browsers would ignore (alphabets, boxes, strokes, rules in tables) is redone in Unicode or through
the classes of style.css. A formula that cannot be drawn faithfully is shown as its source.
"""

import html
import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

_TAGS = re.compile(
    "m(ath|row|[ino]|text|space|su[bp]|subsup|over|under|underover|frac|sqrt|root|table|t[rd]"
    "|style|padded|phantom|enclose)"
)
_ATTRIBUTES = re.compile(
    "display(style)?|scriptlevel|math(variant|size|color|background)|linethickness|accent(under)?"
    "|stretchy|fence|form|separator|largeop|movablelimits|m(in|ax)size|[lr]space"
    "|width|height|depth|voffset"
)
_CLASSES = re.compile("box|(updiagonal|downdiagonal|horizontal)strike|left|right")
# Unicode keeps a few letters apart from their alphabet, under these older names.
_OLDER_ALPHABETS = {"FRAKTUR": "BLACK-LETTER"}
_TEXT_OR_PRIME = re.compile(r"\\(?:text[a-z]*|[mh]box|operatorname)\s*\{[^{}]*\}|'")
_OPENS, _CLOSES = ("{", r"\begin", r"\left"), ("}", r"\end", r"\right")
_SLASH, _BAR = "\N{BIG SOLIDUS}", "\N{HORIZONTAL BAR}"  # the converter's \not and \overline
_ALIGNED = re.compile(r"(\\(?:begin|end))\{(?:aligned|gathered|gather\*?|eqnarray\*?)\}")


class _UndrawableError(ValueError):
    pass


def typeset(latex: str) -> str:
    """Each line of `latex` as a formula of its own."""
    # The converter knows the rows of `split`, and would run those of `aligned` together.
    known = _ALIGNED.sub(r"\1{split}", latex)
    # As a superscript, a prime is too small to be seen.
    known = _TEXT_OR_PRIME.sub(lambda found: r"\text{′}" if found[0] == "'" else found[0], known)
    try:
        return "".join(_written(convert_to_element(k, display="block")) for k in _lines(known))
    except Exception:  # the converter's errors share no base class
        return f"<pre>{html.escape(latex)}</pre>"


def _lines(latex: str) -> Iterator[str]:
    """The parts between the line breaks that stand outside all groups and environments."""
    depth, line = 0, ""
    for token in re.findall(r"(?s)\\[a-zA-Z]+|\\.|.", latex + "\n"):
        if token in _OPENS:
            depth += 1
        elif token in _CLOSES:
            depth -= 1
        elif token in ("\n", "\\\\") and depth == 0:
            if line.strip():
                yield line
            line = ""
            continue
        line += token
    if line:
        raise _UndrawableError("a group is left open")


def _written(element: Element) -> str:
    _join_negations(element)
    text = _text(element)
    # The converter passes on a command that it does not know, and an & outside a table, as letters.
    unread = element.tag == "mi" and (re.match(r"\\.", text) or element.text == "&")
    if unread or not _TAGS.fullmatch(element.tag) or "linebreak" in element.attrib:
        raise _UndrawableError(text or element.tag)
    if element.tag == "mtable":
        _mark_rules(element)
    if element.tag in ("mover", "munder") and _text(element[-1]) == _BAR:
        # Few fonts can stretch the bar over more than one letter.
        element.remove(element[-1])
        element.set("rules", "above" if element.tag == "mover" else "below")
        element.tag = "mrow"
    tag = "mrow" if element.tag == "menclose" else element.tag
    kept = {name: value for name, value in element.attrib.items() if _ATTRIBUTES.fullmatch(name)}
    if kept.get("mathvariant", "normal") != "normal":
        alphabet = kept.pop("mathvariant")
        text = "".join(_in_alphabet(letter, alphabet) for letter in text)
    marks = " ".join(element.get(name, "") for name in ("notation", "columnalign")).split()
    classes = [*filter(_CLASSES.fullmatch, marks), *element.get("rules", "").split()]
    if classes:
        kept["class"] = " ".join(f"math-{name}" for name in classes)
    attributes = "".join(f' {name}="{html.escape(value)}"' for name, value in kept.items())
    return f"<{tag}{attributes}>{html.escape(text)}{''.join(map(_written, element))}</{tag}>"


def _text(element: Element) -> str:
    return html.unescape(element.text or "")


def _join_negations(parent: Element) -> None:
    """Browsers do not draw a slash of no width, so a negated sign becomes one character."""
    for slash, sign in pairwise(list(parent)):
        if slash.tag == "mpadded" and list(map(_text, slash)) == [_SLASH]:
            sign.text = unicodedata.normalize("NFC", _text(sign) + "\u0338")
            if len(sign.text) != 1 or len(sign):
                raise _UndrawableError("there is no such negated sign")
            parent.remove(slash)


def _mark_rules(table: Element) -> None:
    """Move the rules of a partitioned matrix onto its cells."""
    below, beside = (table.get(name, "").split() for name in ("rowlines", "columnlines"))
    for r, row in enumerate(table):
        for c, cell in enumerate(row):
            sides = {"below": below[r : r + 1], "beside": beside[c : c + 1]}
            ruled = (side for side, line in sides.items() if line in (["solid"], ["dashed"]))
            cell.set("rules", " ".join(ruled))


def _in_alphabet(letter: str, alphabet: str) -> str:
    """A letter as Unicode's bold, script, double-struck or other form of it, if there is one."""
    name = re.sub("^(LATIN|GREEK) | LETTER", "", unicodedata.name(letter, ""))
    style = alphabet.upper().replace("-ITALIC", " ITALIC")
    for styled in (f"MATHEMATICAL {style} {name}", f"{_OLDER_ALPHABETS.get(style, style)} {name}"):
        try:
            return unicodedata.lookup(styled)
        except KeyError:
            continue
    return letter
