"""Threads that share out blocks, each with its own share of BLAS."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")

_SHORTEST_SPAN = 40_000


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
    """Maps functions that release the GIL over items, taken up in the order given."""

    def __init__(self, count: int = 1, pool: ThreadPoolExecutor | None = None) -> None:
        self.count = count
        self._pool = pool

    def map(self, function: Callable[[T], U], items: Sequence[T]) -> list[U]:
        if self._pool is None or len(items) < 2:
            return [function(item) for item in items]
        results: list[Any] = [None] * len(items)
        queue, lock = list(range(len(items)))[::-1], threading.Lock()

        def drain() -> None:
            while True:
                with lock:
                    if not queue:
                        return
                    index = queue.pop()
                results[index] = function(items[index])

        helpers = [self._pool.submit(drain) for _ in range(min(self.count, len(items)) - 1)]
        try:
            drain()
        finally:
            with lock:
                queue.clear()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        return results

    def spans(self, length: int) -> list[slice]:
        """``range(length)`` cut into a piece for each thread that it is worth waking."""
        count = max(1, min(self.count, length // _SHORTEST_SPAN))
        cuts = [length * k // count for k in range(count + 1)]
        return [slice(start, stop) for start, stop in pairwise(cuts)]


@contextmanager
def start_workers(threads: int, useful: int) -> Iterator[Workers]:
    """Up to ``useful`` workers. Threads beyond those go to BLAS, unless one worker is enough."""
    count = max(1, min(threads, useful))
    if count == 1:
        with blas_threads(1):
            yield Workers()
        return
    with blas_threads(threads // count), ThreadPoolExecutor(count - 1) as pool:
        yield Workers(count, pool)
