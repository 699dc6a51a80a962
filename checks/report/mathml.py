"""LaTeX as MathML, which browsers typeset without scripts or fonts from the network."""

import html
import re
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

_TAGS = re.compile(
    "m(ath|row|[ino]|text|space|su[bp]|subsup|(under)?over|under|frac|sqrt|root|table|t[rd])"
)
_ATTRIBUTES = re.compile("display(style)?|mathvariant|stretchy|fence|form|accent|width|columnalign")


def _written(element: Element) -> str:
    """Only known tags and attributes are kept, and all text is escaped: a claim may be a user's."""
    tag = element.tag if _TAGS.fullmatch(element.tag) else "mrow"
    kept = ((name, value) for name, value in element.attrib.items() if _ATTRIBUTES.fullmatch(name))
    attributes = "".join(f' {name}="{html.escape(value)}"' for name, value in kept)
    text = html.escape(html.unescape(element.text or ""))
    return f"<{tag}{attributes}>{text}{''.join(map(_written, element))}</{tag}>"


def typeset(latex: str) -> str:
    """Each line of `latex` as a formula of its own."""
    try:
        # As a superscript, a prime is too small to be seen.
        lines = latex.replace("'", r"\text{′}").splitlines()
        return "".join(_written(convert_to_element(line, display="block")) for line in lines)
    except Exception:  # the converter's errors share no base class
        return f"<pre>{html.escape(latex)}</pre>"
