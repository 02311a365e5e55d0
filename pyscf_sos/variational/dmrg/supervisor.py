"""Runs a Python program in a scratch folder, and removes both if the calling process ends.

The program cannot do that itself: block2 holds the GIL, and may crash. So this file is also
the script of a process between the two. It has a process group of its own, which a ``kill -9`` to
the caller's does not reach, and it makes the folder, so that one never exists without an owner.
"""

from __future__ import annotations

import ctypes
import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Pipe, wait
from pathlib import Path
from typing import Any

#: How the last line of the output starts if the program was ended for its memory.
OUTGREW = "it outgrew"
_POLL_SECONDS = 0.005
_PR_SET_PDEATHSIG = 1
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Ended(Exception):
    """The program ended without an answer. The message is all that it printed, and how it ended."""


class Supervised:
    """A program that answers pickled messages, and is ended if it outgrows ``max_memory``.

    Its arguments are the folder, and the descriptor of its connection.
    """

    def __init__(
        self, program: Path, parent_folder: str, max_memory: float, env: dict[str, str]
    ) -> None:
        self._folder = Path(parent_folder, "pyscf-sos-" + os.urandom(12).hex())
        self._connection, theirs = Pipe()
        own = os.getpid(), os.getpgrp(), float(max_memory), theirs.fileno()
        with theirs:
            self._child = subprocess.Popen(
                [sys.executable, "-P", __file__, *map(str, (program, self._folder, *own))],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))} | env,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno()],
                process_group=0,
            )
        self._printed = b""

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # receive then tells why it has ended
            self._connection.send(message)

    def receive(self, seconds: float) -> Any:
        """The next answer, or ``None`` if none has come after at most so many seconds."""
        output = self._child.stdout
        assert output is not None
        ready = wait([self._connection, output.fileno()], max(seconds, 0.0))
        if self._connection in ready:
            with suppress(EOFError, OSError):
                return self._connection.recv()
        elif not ready:
            return None
        elif printed := os.read(output.fileno(), 1 << 16):
            self._printed += printed
            return None
        text = (self._printed + output.read()).decode(errors="replace")
        code = self._child.wait()
        raise Ended(text + (f"\n{_ending(code)}" if code <= 0 else ""))

    def close(self) -> None:
        with self._child, self._connection:
            self._child.terminate()
        shutil.rmtree(self._folder, ignore_errors=True)  # in case the supervisor was killed


def _supervise(
    program: str, folder: str, caller: int, group: int, max_memory: float, connection: str
) -> str | None:
    """In the supervisor, why the program failed. In its fork, this runs the program."""
    stops: list[int] = []
    inherited = {
        number: signal.signal(number, lambda received, _: stops.append(received))
        for number in _STOP_SIGNALS
    }
    supervisor, worker = os.getpid(), None
    os.mkdir(folder, 0o700)
    try:
        if worker := os.fork():
            while not (ended := os.waitpid(worker, os.WNOHANG))[0]:
                if stops or os.getppid() != caller:
                    return "it was told to stop"
                if _resident_megabytes(worker) > max_memory:
                    return f"{OUTGREW} the {max_memory:.0f} MB of memory that max_memory leaves it"
                time.sleep(_POLL_SECONDS)
            worker, code = None, os.waitstatus_to_exitcode(ended[1])
            return _ending(code) if code else None
    finally:
        if worker:
            os.kill(worker, signal.SIGKILL)
            os.waitpid(worker, 0)
        if os.getpid() == supervisor:
            shutil.rmtree(folder, ignore_errors=True)
    # In the caller's group Ctrl-Z reaches the program. What Ctrl-C means is the caller's choice.
    for number, handler in (inherited | {signal.SIGINT: signal.SIG_IGN}).items():
        signal.signal(number, handler)
    os.setpgid(0, group)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() == supervisor:
        sys.argv = [program, folder, connection]
        runpy.run_path(program, run_name="__main__")
    return None


def _resident_megabytes(pid: int) -> float:
    with suppress(OSError):  # only Linux tells
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        return 1e-6 * pages * os.sysconf("SC_PAGE_SIZE")
    return 0.0


def _ending(code: int) -> str:
    if code >= 0:
        return f"it ended with exit code {code}"
    hint = ", as when the system runs out of memory" * (code == -signal.SIGKILL)
    return f"it was ended by signal {-code} ({signal.strsignal(-code)}){hint}"


if __name__ == "__main__":
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, the fork's status is lost
    program, folder, caller, group, limit, connection = sys.argv[1:]
    sys.exit(_supervise(program, folder, int(caller), int(group), float(limit), connection))
