"""Replaces the handlers of the signals that ask a job to stop, for the length of a block."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def handling_signals(replacement: Callable[[Any], Any]) -> Iterator[None]:
    """Install ``replacement(previous handler)`` for each, unless it is ignored, as under nohup."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                previous = signal.getsignal(number)
                # None is a handler from outside Python, which could not be put back.
                if previous not in (signal.SIG_IGN, None):
                    restore.callback(signal.signal, number, previous)
                    signal.signal(number, replacement(previous))
        yield


@contextmanager
def postponing_signals() -> Iterator[None]:
    """Deliver those signals only once the block has ended."""
    received: list[int] = []
    try:
        with handling_signals(lambda _: lambda number, _frame: received.append(number)):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
