"""Writing a file whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path

from qbdlab.symbolic.errors import ParameterError


def write_whole(path: Path, content: str | bytes) -> None:
    """An earlier file stays as it was until the new one is complete."""
    data = content.encode() if isinstance(content, str) else content
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
            path.write_bytes(data)
            return
        partial.write_bytes(data)
        partial.replace(target)
    except OSError as error:
        raise ParameterError(f"cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ParameterError(f"cannot make the directory {path}: {error.strerror}.") from None
