"""The memory that an upper bound may take: ``max_memory``, or less under a limit of the system."""

from __future__ import annotations

import math
import re
import resource
from pathlib import Path

from pyscf import lib

from pyscf_sos.errors import MemoryLimitError

#: The limits of ``ulimit -v`` and ``ulimit -d``, by the names of what they count.
_LIMITS = {"VmSize": resource.RLIMIT_AS, "VmData": resource.RLIMIT_DATA}
#: What each thread may yet reserve for its stack, heap and BLAS buffers. The libraries end the
#: process if they cannot.
_THREAD_MB = 110.0
#: The threads may have theirs already, so arrays always get this share of what a limit leaves.
_LEAST_SHARE = 1 / 16
#: Small arrays, and the pages of libraries that are first used.
_BASE_MB = 8.0


def system_limits() -> dict[str, float]:
    """In MB, for this process and for each that it starts."""
    soft = {name: resource.getrlimit(kind)[0] for name, kind in _LIMITS.items()}
    return {k: math.inf if v == resource.RLIM_INFINITY else 1e-6 * v for k, v in soft.items()}


def available(max_memory: float) -> float:
    """The megabytes that the arrays of this process may still take."""
    status = Path("/proc/self/status")
    used = dict(re.findall(r"(\w+):\s+(\d+) kB", status.read_text() if status.exists() else ""))
    room = min(limit - 1.024e-3 * int(used.get(name, 0)) for name, limit in system_limits().items())
    beside_threads = room - _THREAD_MB * lib.num_threads() - _BASE_MB
    return min(max_memory - _BASE_MB, max(beside_threads, _LEAST_SHARE * room))


def check(what: str, needed: float, max_memory: float, remedy: str) -> None:
    """Refuse arrays of ``needed`` megabytes that do not fit."""
    if needed > (room := available(max_memory)):
        limit = f"max_memory is {max_memory:g} MB"
        if needed + _BASE_MB <= max_memory:
            limit = f"the limit on this process (ulimit) leaves {max(room + _BASE_MB, 0):.0f} MB"
        raise MemoryLimitError(
            f"{what} needs about {needed + _BASE_MB:.4g} MB of memory, but {limit}; {remedy}"
        )
