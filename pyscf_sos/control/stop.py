"""Turns a first Ctrl-C into a request to stop, so that a job can return what it has finished."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from pyscf_sos.files.signals import STOP_SIGNALS

T = TypeVar("T")

_CURRENT: ContextVar[Stop | None] = ContextVar("stop", default=None)


class Stop:
    """Ctrl-C raises as usual until ``defer`` is called, and a second one always does.

    Attributes:
        requested: the job is to take no more steps, and to conclude.
    """

    def __init__(self) -> None:
        self.requested = self._deferred = False
        self._signals = 0

    def defer(self) -> None:
        """There is now something to lose, so a first Ctrl-C only sets ``requested``."""
        self._deferred = True

    def attempt(self, stage: Callable[[], T]) -> T | None:
        """Run a stage that the job can do without. ``None`` if Ctrl-C skips or ends it.

        A stage that has something to lose itself calls ``defer``, and then returns that.
        """
        outcome = None
        with self.catching():
            try:
                self._deferred = False
                outcome = None if self.requested else stage()
            finally:
                self._deferred = True
        return outcome

    def require(self, stage: Callable[[], T]) -> T:
        """Run a stage without which the job has no result, so that Ctrl-C raises at once."""
        if (outcome := self.attempt(stage)) is None:
            raise KeyboardInterrupt
        return outcome

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Take a ``KeyboardInterrupt`` for a request, as when a callback raises one."""
        try:
            yield
        except KeyboardInterrupt:
            if self._signals > 1:
                raise
            self.requested = self._deferred = True

    def propagate(self) -> None:
        """Pass a request on to a caller that has no other way to learn of it."""
        if self.requested:
            raise KeyboardInterrupt

    def receive(self, handler: Callable[..., Any], *arguments: Any) -> None:
        """Whether a signal means Ctrl-C is left to the handler that was there before."""
        try:
            handler(*arguments)
        except KeyboardInterrupt:
            self.requested, self._signals = True, self._signals + 1
            if self._signals > 1 or not self._deferred:
                raise


def current_stop() -> Stop:
    """That of the job in this thread. Outside one, no signal reaches it."""
    return _CURRENT.get() or Stop()


@contextmanager
def stoppable() -> Iterator[Stop]:
    """Make a block, or a function, a job. One within another shares its ``Stop``."""
    if (stop := _CURRENT.get()) is not None:
        yield stop
        return
    with ExitStack() as restore:
        restore.callback(_CURRENT.reset, _CURRENT.set(stop := Stop()))
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if callable(previous := signal.getsignal(number)):
                    restore.callback(signal.signal, number, previous)
                    signal.signal(number, partial(stop.receive, previous))
        yield stop
