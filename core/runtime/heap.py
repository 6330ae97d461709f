"""Handing freed memory back to the system, where the C library would keep it."""

from __future__ import annotations

import ctypes
import sys


def return_freed_memory() -> None:
    """glibc keeps a heap for each thread, and what one has freed is of no use to the others."""
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    if trim := getattr(library, "malloc_trim", None):
        trim(ctypes.c_size_t(0))
