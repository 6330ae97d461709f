"""What every stage gets from its caller: workers, a scratch folder, a log and a progress bar."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, islice
from pathlib import Path
from typing import Protocol, TypeVar

from .. import options
from ..errors import Cancelled, SeamweaveError
from .blas import one_blas_thread
from .cluster import connect
from .compiled import compilations, compile_failure
from .heap import return_freed_memory
from .processes import Processes
from .scratch import closing_on_failure, scratch_folder
from .workers import CallingThread, Threads, Ticket, Workers, available_cores, checkpoint

__all__ = ["Feedback", "Job", "Resources", "Silent", "checkpoint", "open_job"]

Item = TypeVar("Item")
Result = TypeVar("Result")

POLL_SECONDS = 0.1
#: What a run needs besides its units of work: numba's compiler, the partition, the writer.
OVERHEAD_MEGABYTES, LEAST_MEGABYTES = 300, 450
#: The bytes that a unit of work is taken to need, unless its item has an attribute `memory`.
UNIT_MEMORY = 32 << 20
#: Memory that a thread has freed tends to stay with it, so idle threads count this much.
THREAD_MEMORY = 150 << 20
#: A further process takes a second or two to start, which so many scenes repay.
SCENES_PER_PROCESS = 48


@dataclass(frozen=True)
class Resources:
    """What a run may use, in the order of `open_job`'s arguments. None changes the result."""

    threads: int = options.number(
        "Threads", "The number of worker threads; 0 is one per core.", 0, (0, 256), advanced=True
    )
    temp_folder: str = options.folder(
        "Temporary folder",
        "Holds working copies during the run. If not set, the usual one is used.",
        advanced=True,
    )
    memory: int = options.number(
        "Memory budget (MB)",
        f"The most that the run adds to QGIS's own memory, at least {LEAST_MEGABYTES}. Fewer "
        "threads work at once if need be. 0 sets no limit.",
        0,
        (0, 10_000_000),
        advanced=True,
    )
    scheduler: str = options.text(
        "Dask scheduler",
        "The address of a Dask scheduler, such as tcp://head:8786. Its workers must see the "
        "scenes, the output and the temporary folder at the same paths.",
        parse=str.strip,
        advanced=True,
    )


class Feedback(Protocol):
    """The part of QgsProcessingFeedback that the core uses."""

    def setProgress(self, progress: float, /) -> None: ...
    def isCanceled(self) -> bool: ...
    def pushInfo(self, info: str, /) -> None: ...
    def pushWarning(self, warning: str, /) -> None: ...


class Silent:
    """Feedback that shows nothing and never cancels."""

    def setProgress(self, progress: float, /) -> None: ...
    def pushInfo(self, info: str, /) -> None: ...
    def pushWarning(self, warning: str, /) -> None: ...

    def isCanceled(self) -> bool:
        return False


class _Announcing:
    """Feedback that also says, once, when kernels are being compiled."""

    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback
        self._compiled: int | None = compilations()
        self._failure = compile_failure()

    def setProgress(self, progress: float, /) -> None:
        if compile_failure() != self._failure:
            self._failure = compile_failure()
            self.pushWarning(f"The rest runs uncompiled, so more slowly: {self._failure}.")
        if self._compiled is not None and compilations() > self._compiled:
            self._compiled = None
            self.pushInfo("Compiling kernels. This is done once, and later runs are quicker.")
        self._feedback.setProgress(progress)

    def isCanceled(self) -> bool:
        return self._feedback.isCanceled()

    def pushInfo(self, info: str, /) -> None:
        self._feedback.pushInfo(info)

    def pushWarning(self, warning: str, /) -> None:
        self._feedback.pushWarning(warning)


@dataclass(frozen=True)
class Job:
    """One stage's view of a run. It owns the stretch of the progress bar from `start` to `end`."""

    feedback: Feedback
    workers: Workers
    #: The threads that may be used on this machine.
    threads: int
    scratch: Path
    #: The bytes that the units in flight may take between them.
    memory: float = math.inf
    #: None on one thread, on a cluster, and under a memory budget.
    processes: Processes | None = None
    start: float = 0.0
    end: float = 100.0

    def split(self, *shares: float) -> list[Job]:
        """Divide this stage's stretch of the progress bar in the given proportions."""
        scale = (self.end - self.start) / (sum(shares) or 1)
        marks = [self.start + scale * mark for mark in accumulate(shares, initial=0)]
        return [replace(self, start=a, end=b) for a, b in zip(marks, marks[1:])]

    def stages(self, **shares: float) -> dict[str, Job]:
        """Like `split`, by name."""
        return dict(zip(shares, self.split(*shares.values())))

    def advance(self, done: float = 1.0) -> None:
        """Show that a share of this stage is done. Raises Cancelled if the user has asked."""
        if self.feedback.isCanceled():
            raise Cancelled
        self.feedback.setProgress(self.start + done * (self.end - self.start))

    def info(self, message: str) -> None:
        self.feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        self.feedback.pushWarning(message)

    def each(self, items: Sequence[Item]) -> Iterator[Item]:
        """Go through quick steps in this thread, showing progress and allowing cancel."""
        for done, item in enumerate(items):
            self.advance(done / len(items))
            yield item

    def expect(self, scenes: int) -> None:
        """Start further processes, if this many scenes make it worth while."""
        if self.processes is not None:
            before = len(self.processes)
            self.processes.grow(scenes // SCENES_PER_PROCESS)
            if len(self.processes) > before:
                self.info(
                    f"With so many scenes, the work is shared among {len(self.processes) + 1} "
                    "processes. THREADS limits them, and under a MEMORY budget there is only one."
                )

    def map(
        self,
        unit: Callable[[Item], Result],
        items: Iterable[Item],
        count: int | None = None,
        portable: bool = False,
    ) -> Iterator[Result]:
        """Run `unit` on each item in parallel, and yield the results in the items' order.

        Only a few items are in flight at once, so memory does not grow with their number. Give
        `count` with a generator of items; it is then consumed as the work proceeds. A `portable`
        unit may run in another process: see `processes.py`.
        """
        if count is None:
            items = list(items)
            count = len(items)
        workers = self.processes if portable and self.processes else self.workers
        if (size := min(count // workers.ahead, workers.batch)) < 2:
            yield from self._map(workers, unit, items, count)
            return
        remaining = iter(items)
        batches = iter(lambda: list(islice(remaining, size)), [])
        for results in self._map(workers, partial(_run_each, unit), batches, -(-count // size)):
            yield from results

    def _map(
        self, workers: Workers, unit: Callable[[Item], Result], items: Iterable[Item], count: int
    ) -> Iterator[Result]:
        flight: deque[tuple[Future[Result], Ticket, int]] = deque()
        finished = 0

        def show(*running: Ticket) -> None:
            tickets = (*running, *(ticket for _, ticket, _ in flight))
            self.advance((finished + sum(ticket.done for ticket in tickets)) / count)

        def oldest() -> Result:
            nonlocal finished
            while not wait([flight[0][0]], POLL_SECONDS).done:
                show()
            result = flight.popleft()[0].result()
            finished += 1
            show()
            return result

        try:
            for item in items:
                needs = self._memory_of(item)
                while flight and needs + sum(taken for *_, taken in flight) > self.memory:
                    yield oldest()
                ticket = Ticket()
                ticket.report = partial(show, ticket)
                flight.append((workers.submit(unit, item, ticket), ticket, needs))
                if len(flight) >= workers.ahead:
                    yield oldest()
            while flight:
                yield oldest()
        finally:
            for future, ticket, _ in flight:
                ticket.abandoned = True
                future.cancel()
        self.advance()

    def _memory_of(self, item: object) -> int:
        needs: int = getattr(item, "memory", UNIT_MEMORY)
        if needs > self.memory:
            raise SeamweaveError(
                "The memory budget is too small for scenes this wide, or with this many bands. "
                f"Raise it to at least {OVERHEAD_MEGABYTES + (needs >> 20) + 1} MB."
            )
        return needs


def _run_each(unit: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    results = []
    for item in items:
        checkpoint()
        results.append(unit(item))
    return results


@contextmanager
def open_job(
    feedback: Feedback | None = None,
    threads: int = 0,
    temp_folder: str | None = None,
    megabytes: int = 0,
    scheduler: str = "",
) -> Iterator[Job]:
    """Start workers and a scratch folder, and remove both afterwards.

    0 threads is one per core, and 0 megabytes is no limit. With a Dask scheduler's address, its
    workers do the work, and `temp_folder` must be shared with them.
    """
    if 0 < megabytes < LEAST_MEGABYTES:
        raise SeamweaveError(
            f"A memory budget of {megabytes} MB is too small. Give at least {LEAST_MEGABYTES}."
        )
    threads = threads or available_cores()
    memory = (megabytes - OVERHEAD_MEGABYTES) << 20 if megabytes and not scheduler else math.inf
    with ExitStack() as stack:
        stack.callback(return_freed_memory)
        scratch = stack.enter_context(scratch_folder(temp_folder or None, threads))
        stack.enter_context(one_blas_thread())
        workers: Workers = CallingThread()
        feedback, processes = _Announcing(feedback or Silent()), None
        if scheduler:
            workers = stack.enter_context(connect(scheduler, scratch))
        elif threads > 1:
            threads = int(min(threads, max(memory / THREAD_MEMORY, 1)))
            pool = stack.enter_context(ThreadPoolExecutor(threads, "seamweave"))
            workers = Threads(pool, 2 * threads + 1)
            if not megabytes:
                processes = stack.enter_context(closing(Processes(pool, threads, scratch)))
        # Before the workers are awaited: this abandons the units of an unfinished `Job.map`.
        with closing_on_failure():
            yield Job(feedback, workers, threads, scratch, memory, processes)
        if processes is not None and processes.failure:
            feedback.pushWarning(
                f"A further process failed ({processes.failure}), so threads did its work. "
                "The result is the same, but took longer."
            )
