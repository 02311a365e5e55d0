"""Counts the work and the memory of one proof, and lends it threads while memory is to spare."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from threading import Lock

from threadpoolctl import threadpool_info

from pyscf_sos.verifier.effort import STEPS_PER_CALL, Limits

#: Several times the bytes of a batch of four factors, so that no limit depends on the threads.
_BYTES_PER_THREAD = 2e8
#: A proof of a tenth of a second would lose more by starting threads than it gains.
_FEWEST_STEPS = 1e6


class Meter:
    def __init__(self, limits: Limits) -> None:
        self.limits, self.steps = limits, 0.0
        self._nbytes, self._lock = 0.0, Lock()

    def spend(self, steps: float, nbytes: float) -> None:
        """Hold the limits also for a certificate that was made to mislead the estimate."""
        with self._lock:
            self.steps += STEPS_PER_CALL + steps
            self._nbytes += nbytes
            self.limits.check(self.steps, self._nbytes)

    def release(self, nbytes: float) -> None:
        with self._lock:
            self._nbytes -= nbytes

    def spare_threads(self) -> int:
        """Those that may order words beside the caller."""
        if self.steps < _FEWEST_STEPS:
            return 0
        spare = 1e6 * self.limits.megabytes - self.limits.held - self._nbytes
        return int(min(self._threads, spare / _BYTES_PER_THREAD)) if self._threads > 1 else 0

    @cached_property
    def _threads(self) -> int:
        """As many as PySCF's OpenMP is allowed, or without that, BLAS."""
        pools = [(own["user_api"], own["num_threads"] or 1) for own in threadpool_info()]
        most = max((count for _, count in pools), default=1)
        return min((count for kind, count in pools if kind == "openmp"), default=most)

    @cached_property
    def pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self._threads)
