"""Threads that share out pieces of work."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

from pyscf_sos.typing import Array

T = TypeVar("T")
U = TypeVar("U")

#: Fewer numbers than this are not worth handing to another thread.
_SHORTEST_PIECE = 4_000
#: With several pieces each, the threads finish together although their speeds differ.
PIECES_PER_THREAD = 4
#: The counters of kernels begun and of tasks done, and a claim for each task, a cache line apart.
BEGUN, DONE, CLAIMS, STRIDE = 0, 8, 16, 8


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_limits_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS. NumPy and SciPy each bring a pool, and two pools that spin slow each other."""
    with _limits_lock:
        _limits.append(_controller().limit(limits=count, user_api="blas"))
    try:
        yield
    finally:
        # Undoing the newest limit, whoever set it, restores the original when solves overlap.
        with _limits_lock:
            _limits.pop().restore_original_limits()


class Workers:
    """The calling thread and ``count − 1`` helpers. Work that they begin themselves is not shared.

    Attributes:
        compiled: the job is long enough to pay for loading the compiled kernels.
    """

    def __init__(self, count: int = 1, compiled: bool = False) -> None:
        self.count, self.compiled = 1, compiled
        self._counters, self._busy = _counters(0), False
        self._queues: list[SimpleQueue[Any]] = []
        self._helpers: list[threading.Thread] = []
        self.grow(count)

    def grow(self, count: int) -> None:
        while self.count < count:
            queue: SimpleQueue[Any] = SimpleQueue()
            (helper := threading.Thread(target=_serve, args=[queue], daemon=True)).start()
            self._queues.append(queue)
            self._helpers.append(helper)
            self.count += 1

    def close(self) -> None:
        self._counters[BEGUN] += 1
        while self._queues:
            self._queues.pop().put(None)
            self._helpers.pop().join()

    def map(self, function: Callable[[T], U], items: Sequence[T]) -> list[U]:
        """For a function that releases the GIL. The items are taken up in their order."""
        if self._busy or not self._queues or len(items) < 2:
            return [function(item) for item in items]
        mapping, self._busy = _Mapping(function, items), True
        try:
            self._counters[BEGUN] += 1  # ends the helpers' wait for a kernel
            for queue in self._queues[: len(items) - 1]:
                queue.put((mapping.drain, ()))
            mapping.drain()
        finally:
            mapping.finish()
            self._busy = False
        return mapping.outcome()

    def as_blas(self, items: int = 1) -> AbstractContextManager[None]:
        """Give BLAS the threads that so many items would leave idle."""
        if self._busy or not items or (share := self.count // items) < 2:
            return nullcontext()
        self._counters[BEGUN] += 1
        return blas_threads(share)

    def map_blocks(self, function: Callable[[T], U], items: Sequence[T]) -> list[U]:
        """For dense linear algebra, where the items may be too few for the threads."""
        with self.as_blas(len(items)):
            return self.map(function, items)

    def run(
        self, kernel: Callable[..., None], tasks: int, *arguments: Any, homes: Sequence[int] = ()
    ) -> None:
        """Share out the tasks of a kernel of :mod:`pyscf_sos.sdp.compiled`.

        Each thread begins at its task in ``homes``, by default evenly spaced. So it meets the data
        that it had in the last kernel, which another core's cache would be slow to give up.
        """
        if self._busy or not self._queues or tasks < 2:
            return kernel((_ALONE, 0, 0, tasks, 0, 0), *arguments)
        if len(self._counters) < CLAIMS + STRIDE * tasks:
            self._counters[BEGUN] += 1
            self._counters = _counters(2 * tasks)
        counters, count = self._counters, min(self.count, tasks)
        call = counters, counters.item(BEGUN) + 1, counters.item(DONE) + tasks, tasks
        try:
            for thread in range(1, count):
                home = homes[thread] if homes else tasks * thread // count
                self._queues[thread - 1].put((kernel, ((*call, thread, home), *arguments)))
            kernel((*call, 0, 0), *arguments)
        except BaseException:
            self._counters = _counters(0)  # some of these tasks may never be done
            raise

    def spans(self, length: int) -> list[slice]:
        """``range(length)`` cut into a piece for each thread that it is worth waking."""
        count = max(1, min(self.count, length // _SHORTEST_PIECE))
        cuts = [length * k // count for k in range(count + 1)]
        return [slice(start, stop) for start, stop in pairwise(cuts)]

    def pieces(self, work: float) -> int:
        """The tasks for a compiled loop over so many numbers."""
        pieces = int(max(1, work // _SHORTEST_PIECE)) if self.count > 1 else 1
        return min(pieces // self.count, PIECES_PER_THREAD) * self.count or pieces

    def cuts(self, cumulative: Array) -> Array:
        """The ends of tasks of equal work, given the work before each item and after the last."""
        total = cumulative[-1]
        cuts = np.searchsorted(cumulative, np.linspace(0, total, self.pieces(total) + 1))
        cuts[-1] = len(cumulative) - 1
        return cuts.astype(np.uintp)


def _counters(tasks: int) -> Array:
    return np.zeros(CLAIMS + STRIDE * tasks, np.int64)


_ALONE = np.zeros(0, np.int64)


def _serve(queue: SimpleQueue[Any]) -> None:
    while (job := queue.get()) is not None:
        with suppress(Exception):  # a kernel that cannot start fails in the caller too
            job[0](*job[1])
        del job


class _Mapping:
    """One call of ``map``. A helper that wakes after its end finds nothing to do."""

    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> None:
        self._calls = [(index, function, item) for index, item in enumerate(items)][::-1]
        self._results: list[Any] = [None] * len(items)
        self._errors: list[BaseException] = []
        self._running: list[Any] = []

    def drain(self) -> None:
        with (lock := threading.Lock()):
            self._running.append(lock)
            while not self._errors:
                try:
                    index, function, item = self._calls.pop()
                except IndexError:
                    return
                try:
                    self._results[index] = function(item)
                except BaseException as error:
                    self._errors.append(error)

    def finish(self) -> None:
        self._calls.clear()
        for lock in self._running:
            with lock:
                pass

    def outcome(self) -> list[Any]:
        results, self._results = self._results, []
        if self._errors:
            raise self._errors[0]
        return results


@contextmanager
def start_workers(threads: int, useful: float, compiled: bool = False) -> Iterator[Workers]:
    """Up to ``useful`` workers. BLAS gets threads only from them."""
    with blas_threads(1):
        workers = Workers(int(min(threads, useful)), compiled)
        try:
            yield workers
        finally:
            workers.close()
