"""Temporary folders whose removal never fails a job, and closing what a failed job had open."""

from __future__ import annotations

import gc
import os
import shutil
import tempfile
import traceback
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import SeamweaveError


@contextmanager
def scratch_folder(parent: str | None, threads: int = 1) -> Iterator[Path]:
    """A new folder in `parent`, or in the system's temporary folder. `threads` empty it."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="seamweave-", dir=parent)).resolve()
    except OSError as error:
        raise SeamweaveError(
            f"Cannot use the temporary folder {parent or tempfile.gettempdir()}: {error.strerror}. "
            "Choose another."
        ) from error
    try:
        with closing_on_failure():
            yield folder
    finally:
        if threads > 1:
            files = [os.path.join(at, name) for at, _, names in os.walk(folder) for name in names]
            with ThreadPoolExecutor(threads) as pool:
                pool.map(_delete, (files[k::threads] for k in range(threads)))
        shutil.rmtree(folder, ignore_errors=True)
        if os.path.exists(folder):
            # Windows cannot delete a file that an array in a reference cycle still maps.
            gc.collect()
            shutil.rmtree(folder, ignore_errors=True)


def _delete(files: list[str]) -> None:
    for file in files:
        with suppress(OSError):
            os.unlink(file)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Explain a failure to write temporary data."""
    try:
        yield
    except OSError as error:
        raise SeamweaveError(
            f"Cannot write temporary data to {folder}: {error.strerror}. "
            "Free some space there, or choose another temporary folder."
        ) from error


@contextmanager
def closing_on_failure() -> Iterator[None]:
    """Drop the variables of the functions that failed.

    An error's traceback keeps them alive, and with them open files, mapped arrays and unfinished
    generators, for as long as anyone keeps the error.
    """
    try:
        yield
    except BaseException as failure:
        error: BaseException | None = failure
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        raise
