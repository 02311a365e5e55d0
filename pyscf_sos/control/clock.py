"""The only place where the time is read."""

import time


def now() -> float:
    """Seconds since an arbitrary moment."""
    return time.perf_counter()
