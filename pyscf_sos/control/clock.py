"""The only place where the time is read."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Pauses:
    #: The seconds of those that are over, and the reading at the start of one that is not.
    total = 0.0
    reading: float | None = None


def now() -> float:
    reading = _Pauses.reading
    return time.perf_counter() - _Pauses.total if reading is None else reading


@contextmanager
def paused() -> Iterator[None]:
    """For compiling. That happens once, and would spoil every estimate of a step's time."""
    if _Pauses.reading is not None:
        yield
        return
    _Pauses.reading = reading = now()
    try:
        yield
    finally:
        _Pauses.total, _Pauses.reading = time.perf_counter() - reading, None
