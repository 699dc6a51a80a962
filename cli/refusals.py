"""How a command ends when it cannot do its work: with a message and a status, and no traceback."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

_BAD_INPUT, _UNSTABLE = 2, 3


@contextmanager
def refusals() -> Iterator[None]:
    from qbdlab.cli.program import in_users_words
    from qbdlab.symbolic import QbdlabError, UnstableError

    try:
        yield
    except typer.Exit:
        raise
    except Exception as error:
        message = in_users_words(error)
        if message is None:
            if not isinstance(error, QbdlabError | MemoryError):
                raise
            message = str(error) or "out of memory. Try a smaller model."
        print(f"error: {message}", file=sys.stderr)
        raise typer.Exit(_UNSTABLE if isinstance(error, UnstableError) else _BAD_INPUT) from None
