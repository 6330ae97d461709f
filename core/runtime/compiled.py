"""Kernels: inner loops that numba compiles on first use, so loading the plugin never imports it.

numba is optional, so a kernel usually has a *twin*: a numpy function that gives the same result.
The twin also stands in while the kernel is being compiled, so a first run does not wait.
"""

from __future__ import annotations

import functools
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from . import compiler
from .dependencies import numbers_in

Function = TypeVar("Function", bound="Callable[..., Any]")

#: Set this environment variable to 0 to keep numba out of the process, or to "wait" to use no
#: twin in place of a kernel that is not compiled yet.
SWITCH = "SEAMWEAVE_NUMBA"
#: The first that has `forceinline`.
OLDEST_NUMBA = "0.55"

_lock = threading.RLock()
_unregistered: list[Callable[..., Any]] = []
_wanted = True
_may_compile = True
_compilations = 0
_failure = ""
#: Its attribute `only` is the kernel that this thread may load from the cache, but not compile.
_loading = threading.local()


def allow_numba(wanted: bool) -> None:
    """Switch numba on or off for this process. On some systems, importing it crashes."""
    global _wanted
    _wanted = wanted


def load_only(wanted: bool) -> None:
    """For a helping process: use numba as its caller does, and leave all compiling to that one."""
    global _may_compile
    allow_numba(wanted)
    _may_compile = False
    if wanted and (reason := why_uncompiled()):
        raise ImportError(reason)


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
    """How many kernels this process has had compiled, as they were not in the cache."""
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
    return kernel_or(function, stands_in=False)(function)


def kernel_or(twin: Callable[..., Any], stands_in: bool = True) -> Callable[[Function], Function]:
    """Like `kernel`, with a twin on numpy and scipy that gives the same result without numba.

    A twin that rounds differently must not stand in, or a result would depend on timing.
    """

    def decorate(function: Function) -> Function:
        return cast(Function, _Kernel(function, twin, stands_in))

    return decorate


class NotCached(Exception):
    """A kernel would have to be compiled. Only after `load_only` does this reach a caller."""


class _Kernel:
    def __init__(
        self, function: Callable[..., Any], twin: Callable[..., Any], stands_in: bool
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._twin, self._stands_in = function, twin, stands_in
        self._dispatcher: Any = None
        #: The kinds of arguments that there is code for, and those that the compiler was asked for.
        self._ready: set[tuple[Any, ...]] = set()
        self._asked: dict[tuple[Any, ...], threading.Event] = {}

    def __call__(self, *arguments: Any) -> Any:
        if (not self._ready or _failure or not _wanted) and why_uncompiled():
            return self._twin(*arguments)
        kinds = tuple(map(compiler.kind_of, arguments))
        if kinds in self._ready or self._prepare(kinds, arguments):
            return self._dispatcher(*arguments)
        return self._twin(*arguments)

    def dispatcher(self) -> Any:
        with _lock:
            self._dispatcher = self._dispatcher or _compile(self._function)
        return self._dispatcher

    def _prepare(self, kinds: tuple[Any, ...], arguments: tuple[Any, ...]) -> bool:
        """Load or compile the code for these arguments. False if the twin must run this time."""
        global _compilations
        from numba import typeof

        asked = self._asked.get(kinds)
        if asked and not asked.is_set():
            return False
        try:
            dispatcher = self.dispatcher()
            # If the other process was asked and has failed, this one compiles after all.
            elsewhere = self._stands_in and not asked and os.environ.get(SWITCH) != "wait"
            only_load = (elsewhere and dispatcher.stats.cache_path) or not _may_compile
            _loading.only = dispatcher if only_load else None
            dispatcher.compile(tuple(map(typeof, arguments)))
        except NotCached:
            if not _may_compile:
                raise
            with _lock:
                if kinds not in self._asked:
                    self._asked[kinds] = compiler.request(self._function, kinds)
                    _compilations += 1
            return False
        # numba can raise all sorts.
        except Exception as error:
            _give_up(self._function, error)
            return False
        finally:
            _loading.only = None
        self._ready.add(kinds)
        return True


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
        def on_start(self, started: Any) -> None:
            global _compilations
            if started.data["dispatcher"] is getattr(_loading, "only", None):
                raise NotCached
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
