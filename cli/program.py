"""The user's own Python program, named as FILE.py[:NAME]. No other file is ever run."""

import inspect
import linecache
import os
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from types import FrameType, ModuleType
from typing import TYPE_CHECKING, NamedTuple

from qbdlab.symbolic import QBD, Declaration, ParameterError, QbdlabError
from qbdlab.symbolic.errors import quoted, unknown
from qbdlab.symbolic.reading import exact

if TYPE_CHECKING:
    from qbdlab.checks import Claim

_WORD = re.compile(r"(.+\.py)(?::([^:/\\]*))?", re.IGNORECASE | re.DOTALL)
_MODULE = "qbdlab_program"  # not "__main__", so that the program's own main part stays idle
_MOST_LINES = 4  # of the user's, shown with an error


class Program(NamedTuple):
    path: str
    name: str = ""

    @classmethod
    def named_by(cls, word: str) -> "Program | None":
        match = _WORD.fullmatch(word)
        return None if match is None else cls(match[1], match[2] or "")

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else self.path

    def model(self, settings: Mapping[str, object]) -> tuple[QBD, dict[str, object]]:
        """The model, and the settings that were no arguments of a function that makes it."""
        names = _run(self.path)
        found, left = _made(self._member(names, self.name or self._only_model(names)), settings)
        if isinstance(found, Declaration):
            found = QBD(found)
        if not isinstance(found, QBD):
            raise ParameterError(f"{self} gives {_described(found)}, not a QBD or a Declaration.")
        return found, left

    def claims(self, settings: Mapping[str, object]) -> tuple[list["Claim"], dict[str, object]]:
        """The claims, and the settings that were no arguments of a function that makes them."""
        from qbdlab.checks import Claim  # the other commands start sooner without the checks

        names = _run(self.path)
        if not self.name and "claims" not in names:
            raise ParameterError(
                f"{self.path} has no list `claims`. Add one, or name yours as {self.path}:NAME."
            )
        found, left = _made(self._member(names, self.name or "claims"), settings)
        listed = list(found) if isinstance(found, list | tuple | Iterator) else [found]
        claims = [each for each in listed if isinstance(each, Claim)]
        if not listed or len(claims) < len(listed):
            raise ParameterError(f"{self} gives {_described(found)}, not a list of claims.")
        return claims, left

    def _member(self, names: Mapping[str, object], name: str) -> object:
        if name not in names:
            fitting = [k for k, each in names.items() if isinstance(each, QBD | Declaration | list)]
            raise ParameterError(f"{self.path}: {unknown('name', name, fitting)}")
        return names[name]

    def _only_model(self, names: Mapping[str, object]) -> str:
        for kind in (QBD, Declaration):
            found = {id(each): name for name, each in names.items() if isinstance(each, kind)}
            public = [name for name in found.values() if not name.startswith("_")]
            candidates = public or list(found.values())
            if len(candidates) == 1:
                return candidates[0]
            if candidates:
                raise ParameterError(
                    f"{self.path} has several models: {', '.join(candidates)}. "
                    f"Name one, as in {self.path}:{candidates[0]}."
                )
        raise ParameterError(
            f"{self.path} has no model. Write model = QBD(...) outside any function or `if`, "
            f"or name a function that returns one, as in {self.path}:NAME."
        )


def _described(found: object) -> str:
    return "a model" if isinstance(found, QBD | Declaration) else quoted(found)


def _made(member: object, settings: Mapping[str, object]) -> tuple[object, dict[str, object]]:
    """A function is called, with those of the settings that it names."""
    if not inspect.isfunction(member):
        return member, dict(settings)
    signature = inspect.signature(member)
    given = {k: _argument(k, value) for k, value in settings.items() if k in signature.parameters}
    try:
        signature.bind(**given)
    except TypeError as error:
        raise ParameterError(f"{member.__name__} is {error}. Give it as NAME=VALUE.") from None
    with _running():
        return member(**given), {k: value for k, value in settings.items() if k not in given}


def _argument(name: str, value: object) -> object:
    """An int, an exact Fraction, or lists of these."""
    if isinstance(value, list):
        return [_argument(name, each) for each in value]
    if isinstance(value, str) and (".." in value or "," in value):
        raise ParameterError(
            f"{name} is an argument of your function, so it takes one number, such as 2 or 0.5. "
            "To vary it, make it a symbol of the declaration."
        )
    number = exact.number(value, name)
    return number.numerator if number.denominator == 1 else number


def _run(path: str) -> dict[str, object]:
    """The program's names."""
    try:
        source = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise ParameterError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    try:
        code = compile(source, path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        raise ParameterError(_syntax_fault(path, source, error)) from None
    module = ModuleType(_MODULE)
    module.__file__ = path
    with _as_a_script(module, Path(path).resolve().parent), _running():
        exec(code, vars(module))
    return vars(module)


@contextmanager
def _running() -> Iterator[None]:
    """What the user's code prints goes to standard error, and it cannot end the command."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except SystemExit as stop:
        fault = ParameterError('it exits. Put that under `if __name__ == "__main__":`.')
        raise fault.with_traceback(stop.__traceback__) from None


@contextmanager
def _as_a_script(module: ModuleType, folder: Path) -> Iterator[None]:
    """The program may import the files beside it, but none of them can shadow a library.

    Afterwards their modules cannot be imported by name. So whatever they define is sent to workers
    whole, and a cluster needs no copy of the files.
    """
    arguments, before = sys.argv, set(sys.modules)
    sys.argv, sys.modules[_MODULE] = [str(module.__file__)], module
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.argv = arguments
        with suppress(ValueError):
            del sys.path[-1 - sys.path[::-1].index(str(folder))]
        del sys.modules[_MODULE]
        for name in set(sys.modules) - before:
            if Path(getattr(sys.modules[name], "__file__", None) or "").parent == folder:
                del sys.modules[name]


def _syntax_fault(path: str, source: bytes, error: SyntaxError | ValueError) -> str:
    if not isinstance(error, SyntaxError) or b"\0" in source or "codec can't" in str(error):
        return f"{path} is not Python in UTF-8. Save it as UTF-8."
    return _located([(error.filename or path, error.lineno or 1)], f"SyntaxError: {error.msg}")


def _located(places: list[tuple[str, int]], message: str) -> str:
    """The message, under the last place, and then the lines that led there."""
    lines: list[str] = []
    for path, number in reversed(places[-_MOST_LINES:]):
        linecache.checkcache(path)
        place = f"{path}, line {number}"
        lines.append(f"called from {place}" if lines else f"{place}: {message}")
        lines.append(f"    {linecache.getline(path, number).strip()[:200]}")
    return "\n".join(filter(str.strip, lines))


def in_users_words(error: Exception) -> str | None:
    """The error with the user's own lines, or None if it did not pass through their program."""
    frames: list[tuple[FrameType, int]] = list(traceback.walk_tb(error.__traceback__))
    own = [k.f_code.co_filename for k, _ in frames if k.f_globals.get("__name__") == _MODULE]
    if not own:
        return None
    folder = Path(own[0]).resolve().parent
    places = [(frame.f_code.co_filename, number) for frame, number in frames]
    places = [k for k in places if os.path.isfile(k[0]) and Path(k[0]).resolve().parent == folder]
    message = str(error) if isinstance(error, QbdlabError) else f"{type(error).__name__}: {error}"
    return _located(list(dict.fromkeys(places)), message) or message
