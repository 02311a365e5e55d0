"""The signals that ask a job to stop, and ways to keep them from costing its result."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def handling_signals(handler: Callable[[int], None]) -> Iterator[None]:
    """Pass Ctrl-C, a termination or a hang-up to ``handler``, unless ignored, as under nohup."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                previous = signal.getsignal(number)
                # None is a handler from outside Python, which could not be put back.
                if previous not in (signal.SIG_IGN, None):
                    restore.callback(signal.signal, number, previous)
                    signal.signal(number, lambda received, _: handler(received))
        yield


@contextmanager
def postponing_signals() -> Iterator[None]:
    """Deliver those signals only once the block has ended."""
    received: list[int] = []
    try:
        with handling_signals(received.append):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
