"""Kernels: inner loops that numba compiles on first use, so loading the plugin never imports it.

numba is optional, so a kernel usually has a *twin*: a numpy function that gives the same result.
"""

from __future__ import annotations

import functools
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .dependencies import numbers_in

Function = TypeVar("Function", bound="Callable[..., Any]")

#: Set this environment variable to 0 to keep numba out of the process.
SWITCH = "SEAMWEAVE_NUMBA"
#: The first that has `forceinline`.
OLDEST_NUMBA = "0.55"

_lock = threading.RLock()
_unregistered: list[Callable[..., Any]] = []
_wanted = True
_compilations = 0
_failure = ""


def allow_numba(wanted: bool) -> None:
    """Switch numba on or off for this process. On some systems, importing it crashes."""
    global _wanted
    _wanted = wanted


def why_uncompiled() -> str:
    """Why kernels cannot be compiled, or "" if they can. This imports numba."""
    if not _wanted or os.environ.get(SWITCH) == "0":
        return "numba is switched off"
    with _lock:
        return _import_failure() or _failure


def compile_failure() -> str:
    """Why this process gave up numba for the twins, or "" if it has not."""
    return _failure


def compilations() -> int:
    """How many kernels this process has had to compile, as they were not in the cache."""
    return _compilations


def subroutine(function: Function) -> Function:
    """Mark a function that kernels in the same module call."""
    _unregistered.append(function)
    return function


def kernel(function: Function) -> Function:
    """Compile a function of arrays and numbers. It runs serially and releases the GIL.

    numba's own parallel loops abort the process when two threads enter them, so parallelism
    comes from the job's thread pool instead. Without numba, the function runs as it is written.
    """
    return kernel_or(function)(function)


def kernel_or(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """Like `kernel`, with a twin on numpy and scipy that gives the same result without numba."""

    def decorate(function: Function) -> Function:
        compiled: Callable[..., Any] | None = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if (compiled is None or _failure or not _wanted) and why_uncompiled():
                return twin(*arguments)
            try:
                if compiled is None:
                    with _lock:
                        compiled = compiled or _compile(function)
                return compiled(*arguments)
            # numba compiles in the first call with each set of types, and can raise all sorts.
            except Exception as error:
                if _has_code(compiled, arguments):
                    raise
                _give_up(function, error)
            return twin(*arguments)

        return cast(Function, call)

    return decorate


def _has_code(compiled: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether a kernel was compiled for these arguments, and so has begun to run."""
    from numba import typeof

    return compiled is not None and tuple(map(typeof, arguments)) in compiled.signatures


def _give_up(function: Callable[..., Any], error: Exception) -> None:
    global _failure
    cause = str(error).strip().partition("\n")[0] or type(error).__name__
    _failure = f"numba cannot compile {function.__name__} ({cause})"
    # A cluster's worker has no other way to say so, and in the tests this is an error.
    warnings.warn(f"Seamweave runs uncompiled: {_failure}", RuntimeWarning, stacklevel=3)


@functools.lru_cache(maxsize=1)
def _import_failure() -> str:
    try:
        from numba import __version__ as version

        if numbers_in(version) < numbers_in(OLDEST_NUMBA):
            return f"numba {version} is too old, as {OLDEST_NUMBA} or later is needed"
        from numba.core import event
    # A numba that does not suit numpy or LLVM raises all sorts.
    except Exception as error:
        return f"numba cannot be imported ({error})"

    class Counter(event.Listener):
        def on_start(self, _: Any) -> None:
            global _compilations
            _compilations += 1

        def on_end(self, _: Any) -> None: ...

    event.register("numba:compile", Counter())
    return ""


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba.extending

    while _unregistered:
        numba.extending.register_jitable(forceinline=True)(_unregistered.pop())
    # A cache entry only loads under the package name that wrote it, so keep one for each name.
    function.__qualname__ = f"{function.__module__.partition('.')[0]}.{function.__name__}"
    compile_with = functools.partial(numba.njit, function, nogil=True, error_model="numpy")
    try:
        return compile_with(cache=True)
    except RuntimeError:
        # No folder is writable, so each process compiles for itself, and its log says so.
        return compile_with()
