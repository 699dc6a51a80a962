"""Atomic writes to files."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from qbdlab.symbolic.errors import ParameterError


def write_whole(path: Path, content: str | bytes) -> None:
    """An earlier file stays as it was until the new one is complete."""
    data = content.encode() if isinstance(content, str) else content
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        if _is_stream(path):
            with path.open("ab") as stream:
                stream.write(data)
            return
        with partial.open("wb") as file:
            if target.exists():
                _copy_rights(target, partial)
            file.write(data)
        partial.replace(target)
    except OSError as error:
        raise ParameterError(f"cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _is_stream(path: Path) -> bool:
    """A device or a pipe cannot be replaced, nor may the file that /dev/stdout leads to."""
    is_open_file = path.is_symlink() and str(path.parent) in ("/dev", "/dev/fd")
    return is_open_file or (path.exists() and not path.is_file())


def _copy_rights(old: Path, new: Path) -> None:
    """Copy the mode, group and owner, as far as this user may set them."""
    status = old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    new.chmod(stat.S_IMODE(status.st_mode))


def make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ParameterError(f"cannot make the directory {path}: {error.strerror}.") from None
