"""Lets a signal end the iterations of a command, and not the writing of its result."""

from __future__ import annotations

import signal


class StopRequests:
    """Turns a batch system's SIGTERM and a lost terminal's SIGHUP into Ctrl-C.

    Attributes:
        requested: there has been a request, so no further stage is to begin.
        finishing: there is a result, and only writing it is left, so requests are ignored.
    """

    def __init__(self) -> None:
        self.finishing = self.requested = False

    def receive(self, number: int) -> None:
        # A second request aborts. But one hang-up comes twice: from the kernel, and the shell.
        if not self.finishing and not (self.requested and number == signal.SIGHUP):
            self.requested = True
            raise KeyboardInterrupt
