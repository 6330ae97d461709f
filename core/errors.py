"""The errors that Seamweave raises on purpose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class SeamweaveError(Exception):
    """A problem that the user can fix. The message names the file, the cause and the remedy."""


class Cancelled(Exception):
    """The user stopped the job."""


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
