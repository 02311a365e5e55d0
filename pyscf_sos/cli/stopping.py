"""Lets a signal end the iterations of a command, and not the writing of its result."""

from __future__ import annotations

import signal


class StopRequests:
    """Turns a batch system's SIGTERM and a lost terminal's SIGHUP into Ctrl-C.

    Attributes:
        finishing: there is a result, and only writing it is left, so requests are ignored.
    """

    def __init__(self) -> None:
        self.finishing = self._requested = False

    def receive(self, number: int) -> None:
        # A second request aborts. But one hang-up comes twice: from the kernel, and the shell.
        if not self.finishing and not (self._requested and number == signal.SIGHUP):
            self._requested = True
            raise KeyboardInterrupt
