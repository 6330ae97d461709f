"""Memory or disk can run out anywhere, so that is explained once, around a whole run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from .errors import SeamweaveError


@contextmanager
def explaining_failures() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise SeamweaveError(
            "The machine ran out of memory. Set a memory budget, or use fewer threads."
        ) from error
    except OSError as error:
        raise SeamweaveError(
            f"Cannot use {error.filename or 'a file'}: {error.strerror or error}. Check that the "
            "output's disk and the temporary folder have room and can be written."
        ) from error
