"""LaTeX as MathML, which browsers typeset without scripts or fonts from the network."""

import html
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

_TAGS = frozenset(
    [
        "math",
        "mrow",
        "mi",
        "mn",
        "mo",
        "mtext",
        "mspace",
        "msub",
        "msup",
        "msubsup",
        "munder",
        "mover",
        "munderover",
        "mfrac",
        "msqrt",
        "mroot",
        "mtable",
        "mtr",
        "mtd",
        "mstyle",
        "mpadded",
    ]
)
_ATTRIBUTES = frozenset(
    [
        "display",
        "displaystyle",
        "mathvariant",
        "stretchy",
        "fence",
        "form",
        "accent",
        "width",
        "linethickness",
        "columnalign",
        "minsize",
        "maxsize",
    ]
)


def _written(element: Element) -> str:
    """Only known tags and attributes are kept, and all text is escaped: a claim may be a user's."""
    tag = element.tag if element.tag in _TAGS else "mrow"
    kept = ((name, value) for name, value in element.attrib.items() if name in _ATTRIBUTES)
    attributes = "".join(f' {name}="{html.escape(value)}"' for name, value in kept)
    text = html.escape(html.unescape(element.text or ""))
    return f"<{tag}{attributes}>{text}{''.join(map(_written, element))}</{tag}>"


def typeset(latex: str) -> str:
    """Each line of `latex` as a formula of its own."""
    try:
        lines = (convert_to_element(line, display="block") for line in latex.splitlines())
        return "".join(map(_written, lines))
    except Exception:  # the converter's errors share no base class
        return f"<pre>{html.escape(latex)}</pre>"
