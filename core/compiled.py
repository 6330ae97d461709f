"""Hot loops, compiled by numba on first use so that loading the plugin never imports it."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.Lock()
_unregistered: list[Callable[..., Any]] = []


def subroutine(function: Function) -> Function:
    """Mark a function that kernels in the same module call."""
    _unregistered.append(function)
    return function


def kernel(function: Function) -> Function:
    """Compile a function of arrays and numbers. It runs serially and releases the GIL.

    numba's own parallel loops abort the process when two threads enter them, so parallelism
    comes from the job's thread pool instead.
    """
    compiled: Callable[..., Any] | None = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            with _lock:
                compiled = compiled or _compile(function)
        return compiled(*arguments)

    return cast(Function, call)


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba.extending

    while _unregistered:
        numba.extending.register_jitable(forceinline=True)(_unregistered.pop())
    # A cache entry only loads under the package name that wrote it, so keep one for each name.
    function.__qualname__ = f"{function.__module__.partition('.')[0]}.{function.__name__}"
    return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
