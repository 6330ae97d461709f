"""Keeping OpenBLAS to one thread while a job runs.

Matching and balancing make thousands of small matrix calls. Each wakes OpenBLAS's own threads,
which then spin and take the cores from the job's. Any other BLAS, or one that cannot be reached, is
left as it is: that only costs time.
"""

from __future__ import annotations

import ctypes
import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import product

#: Extension modules that are linked to BLAS. The wheels of numpy and scipy each bring their own.
LINKED = ("numpy.linalg._umath_linalg", "scipy.linalg._flapack")

Control = tuple[Callable[[], int], Callable[[int], None]]

_lock = threading.Lock()
_users = 0
_before: list[int] = []


@lru_cache(maxsize=1)
def controls() -> list[Control]:
    """The functions that get and set the thread count of each OpenBLAS that is in use."""
    found: list[Control] = []
    for name, prefix, suffix in product(LINKED, ("", "scipy_"), ("", "64_")):
        with suppress(ImportError, OSError, AttributeError):
            library = ctypes.CDLL(importlib.import_module(name).__file__)
            spelled = f"{prefix}openblas_%s_num_threads{suffix}"
            found.append((library[spelled % "get"], library[spelled % "set"]))
    return found


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The count belongs to the whole process, so the last of several jobs puts it back."""
    global _users
    with _lock:
        if not _users:
            _before[:] = [count() for count, _ in controls()]
            for _, limit in controls():
                limit(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                for (_, limit), count in zip(controls(), _before):
                    limit(count)
