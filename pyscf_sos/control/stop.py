"""Turns a first Ctrl-C into a request to stop, so that a job can return what it has finished."""

from __future__ import annotations

import math
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from pyscf_sos.files.signals import handling_signals

T = TypeVar("T")

_CURRENT: ContextVar[Stop | None] = ContextVar("stop", default=None)


class Stop:
    """Ctrl-C raises as usual until ``defer`` is called, and a second one until ``finish`` is.

    Attributes:
        requested: the job is to take no more steps, and to conclude.
    """

    def __init__(self) -> None:
        self.requested = False
        self._signals = 0
        self._tolerated: float = 0  # how many signals may come before one raises

    def defer(self) -> None:
        """There is now something to lose, so a first Ctrl-C only sets ``requested``."""
        self._tolerated = max(self._tolerated, 1)

    def finish(self) -> None:
        """Only writing the result is left, so no Ctrl-C raises, except within ``attempt``."""
        self._tolerated = math.inf

    def attempt(self, stage: Callable[[], T]) -> T | None:
        """Run a stage that the job can do without. ``None`` if Ctrl-C skips or ends it.

        A stage that has something to lose itself calls ``defer``, and then returns that.
        """
        outcome, afterwards = None, max(self._tolerated, 1)
        with self.catching():
            try:
                self._tolerated = 0
                outcome = None if self.requested else stage()
            finally:
                self._tolerated = afterwards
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
            self.requested = True
            self.defer()

    def propagate(self) -> None:
        """Pass a request on to a caller that has no other way to learn of it."""
        if self.requested:
            raise KeyboardInterrupt

    def receive(self, handler: Callable[..., Any], number: int, frame: Any) -> None:
        """Whether a signal means Ctrl-C is left to the handler that was there before."""
        try:
            handler(number, frame)
        except KeyboardInterrupt:
            if self.requested and number == signal.SIGHUP:
                return  # one hang-up comes twice: from the kernel, and from the shell
            self.requested, self._signals = True, self._signals + 1
            if self._signals > self._tolerated:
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
    token = _CURRENT.set(stop := Stop())
    try:
        with handling_signals(lambda old: partial(stop.receive, old) if callable(old) else old):
            yield stop
    finally:
        _CURRENT.reset(token)


@contextmanager
def stoppable_command() -> Iterator[Stop]:
    """A job that takes a batch system's SIGTERM and a lost terminal's SIGHUP for Ctrl-C too."""
    with handling_signals(lambda _: signal.default_int_handler), stoppable() as stop:
        yield stop
