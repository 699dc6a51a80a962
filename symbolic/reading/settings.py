"""Names and values from a TOML or JSON file, or from NAME=VALUE, as people really write them.

Every bare word is put in quotes before the standard parser sees it. So numbers stay text, exact as
typed, and `1/3` or `λ` need no quotes of their own. Nothing is evaluated.
"""

import codecs
import json
import re
import tomllib
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from qbdlab.symbolic import limits
from qbdlab.symbolic.errors import ParameterError, quoted
from qbdlab.symbolic.reading import exact

FORMAT = 1
Setting = tuple[str, Any]

_KEY_PART = re.compile(r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|[\w-]++""")
_DOTTED = rf"(?:{_KEY_PART.pattern})(?:[ \t]*+\.[ \t]*+(?:{_KEY_PART.pattern})){{1,20}}[ \t]*+"
_TOKEN = re.compile(
    rf"(?P<dotted>{_DOTTED}(?==)|(?![0-9-]){_DOTTED}(?=\]))"  # a key, or the name of a section
    r'''|"""(?s:.*?)"""|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#.*'''
    r"""|(?P<word>(?:[^\s"'#=:,\[\]{}/]|(?<=[0-9.]):(?=[0-9l.]))++"""
    r"""(?:[ \t]*+/[ \t]*+[^\s"'#=:,\[\]{}]++)?)"""
)
_DECIMAL_COMMA = re.compile(
    r'"([^"\n]{1,40})"[ \t]*[=:][ \t]*"([+-]?[0-9]+)","([0-9][0-9eE+-]*)"(?!\s*[=:])'
)
_PLAIN = str.maketrans({"“": '"', "”": '"', "\N{NO-BREAK SPACE}": " ", "\ufeff": "", "\u200b": ""})


def _unquoted(part: str) -> str:
    """A part of a key, as it would stand between double quotes."""
    return part[1:-1] if part.startswith('"') else json.dumps(part.strip("'"))[1:-1]


def _quoting(text: str) -> str:
    def replaced(match: re.Match[str]) -> str:
        if match["dotted"]:
            return f'"{".".join(map(_unquoted, _KEY_PART.findall(match[0])))}"'
        if match["word"] in (None, "true", "false", "null"):
            return match[0]
        return json.dumps(re.sub(r"(?<=[0-9])_(?=[0-9])", "", match["word"]), ensure_ascii=False)

    return _TOKEN.sub(replaced, text.translate(_PLAIN))


def nested_list(text: str, name: str) -> Any:
    """[[-4,1],[0,-3]] as lists of text."""
    try:
        return json.loads(_quoting(text))
    except (ValueError, RecursionError):
        raise ParameterError(
            f"{name} = {quoted(text)} is not a list. Write it like [0.5,0.5] or [[-4,1],[0,-3]]."
        ) from None


def _decoded(content: bytes) -> str:
    encoding = json.detect_encoding(content)  # by the byte-order mark, or by the zero bytes
    if content.startswith(codecs.BOM_UTF8) or encoding != "utf-8":
        return content.decode(encoding)
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")  # a legacy code page can spoil only comments


def read_settings(path: str | PathLike[str]) -> list[Setting]:
    """A file's settings in order. Sections such as [costs] only group them."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ParameterError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(content) > limits.FILE_BYTES:
        limits.require(
            f"the size of {path} in bytes",
            max(Path(path).stat().st_size, len(content)),
            limits.FILE_BYTES,
        )
    try:
        return parse_settings(_decoded(content), Path(path).suffix.lower() == ".json")
    except UnicodeDecodeError:
        raise ParameterError(f"{path} is not text. Save it as UTF-8.") from None
    except ParameterError as error:
        raise type(error)(f"{path}: {error}") from None


class _Section(list[Setting]):
    """An object's pairs, repeated keys included."""


def parse_settings(text: str, as_json: bool = False) -> list[Setting]:
    text = _quoting(re.sub(r"\r\n?", "\n", text).rstrip("\x00\x1a"))
    if comma := _DECIMAL_COMMA.search(text):
        raise exact.decimal_comma(comma[1], f"{comma[2]},{comma[3]}")
    try:
        if as_json or text.lstrip().startswith("{"):
            top = json.loads(text if text.strip() else "{}", object_pairs_hook=_Section)
            if not isinstance(top, _Section):
                raise ParameterError('the JSON must be one object, such as {"mu": 7}.')
        else:
            top = _Section(tomllib.loads(text).items())
        if {"parameters", "measures"} <= dict(top).keys():  # a result that `solve` wrote
            top = [pair for pair in top if pair[0] in ("parameters", "allow_improper_T")]
        settings = list(_flattened(top))
    except json.JSONDecodeError as error:
        raise ParameterError(f"not valid JSON: {error.msg} in line {error.lineno}.") from None
    except tomllib.TOMLDecodeError as error:
        raise _toml_fault(str(error), text) from None
    except RecursionError:
        raise ParameterError("the lists are nested too deeply.") from None
    for name, value in settings:
        if name == "format" and value != str(FORMAT):
            raise ParameterError(
                f"format = {quoted(value)} needs a newer qbdlab; this one reads format {FORMAT}."
            )
    if not (settings := [pair for pair in settings if pair[0] != "format"]):
        raise ParameterError("the file gives no parameter. Write lines such as mu = 7.")
    return settings


def _flattened(pairs: Iterable[Setting]) -> Iterator[Setting]:
    for name, value in pairs:
        if isinstance(value, _Section | dict):
            yield from _flattened(value.items() if isinstance(value, dict) else value)
        else:
            yield name.rpartition(".")[2], value


def _toml_fault(message: str, text: str) -> ParameterError:
    lines, at = text.rstrip("\n").split("\n"), re.search(r"at line (\d+)", message)
    number = min(int(at[1]), len(lines)) if at else len(lines)
    cause = message.split(" (at ")[0]
    if "overwrite" in cause:
        keys = re.findall(r"""(?m)^[ \t]*["']([^"'\n]*)["'][ \t]*=""", "\n".join(lines[:number]))
        if keys:
            return ParameterError(f"{quoted(keys[-1])} is given twice (line {number}); keep one.")
    return ParameterError(f"not valid TOML: {cause} in line {number}. Write lines such as mu = 7.")
