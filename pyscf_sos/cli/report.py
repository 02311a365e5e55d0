"""What a command prints: results on standard output, and all else on standard error."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from pyscf_sos.result import Progress

#: A result as JSON fields for programs, and as labelled lines for people.
Statement = tuple[dict[str, Any], dict[str, str]]


class Exit(IntEnum):
    SUCCESS = 0
    NOT_PROVEN = 1
    BAD_INPUT = 2
    UNCONVERGED = 3
    INTERNAL_ERROR = 4
    INTERRUPTED = 130


class Report:
    """A stream that is full or closed never ends the run.

    Attributes:
        failed: whether an output that was asked for could not be written.
    """

    def __init__(self, as_json: bool) -> None:
        self.failed = False
        self._as_json = as_json
        self._warnings: list[str] = []

    def say(self, message: str) -> None:
        _print(f"pyscf-sos: {message}", sys.stderr)

    def warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            self.say(f"warning: {message}")

    def fail(self, message: str) -> None:
        """Report an output that was lost. The result follows, and lists it among its warnings."""
        self.failed = True
        self._warnings.append(message)
        self.say(f"error: {message}")

    @contextmanager
    def writing(self, complaint: str) -> Iterator[None]:
        """Report a file that the block could not write, and go on."""
        try:
            yield
        except OSError as error:
            self.fail(f"{complaint}: {describe_error(error)}")

    def progress(self, progress: Progress) -> None:
        _print(str(progress), sys.stderr)

    def result(self, fields: dict[str, Any], lines: dict[str, str] | str) -> None:
        """Print ``fields`` for programs, or ``lines`` for people."""
        if self._as_json:
            text = json.dumps(_without_infinities(fields) | {"warnings": self._warnings})
        elif isinstance(lines, str):
            text = lines
        else:
            width = max(map(len, lines))
            text = "\n".join(f"{label:{width}}  {line}" for label, line in lines.items())
        if not _print(text, sys.stdout):
            self.fail(f"standard output is full or closed, so here is the result:\n{text}")


def _without_infinities(value: Any) -> Any:
    """JSON has none."""
    if isinstance(value, dict):
        return {key: _without_infinities(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [_without_infinities(own) for own in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def describe_error(error: OSError) -> str:
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def _print(text: str, stream: TextIO | None) -> bool:
    """Whether the line was written."""
    if stream is None or stream.closed:
        return False
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Python flushes the stream again as it exits, and a failure then replaces the exit code.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return False
    return True
