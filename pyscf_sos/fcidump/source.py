"""Opens a file as text, whatever its compression and encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO

#: Far above any real line. It keeps a binary file from being read whole.
LONGEST_LINE = 1 << 17

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class FcidumpError(ValueError):
    """A file is damaged, ambiguous, or of a kind that is not supported."""


class FcidumpWarning(UserWarning):
    """A file was read, but may not hold what its writer meant."""


def fault(line: int, complaint: str) -> FcidumpError:
    return FcidumpError(f"line {line}: {complaint}")


def display_name(path: str | os.PathLike[str]) -> str:
    return "standard input" if os.fspath(path) == "-" else os.fsdecode(path)


class _Lookahead(io.RawIOBase):
    """Shows the first bytes of a stream, even if they arrive one by one, and never closes it."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.start = self._unread = stream.read(8)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = len(buffer)
        data, self._unread = self._unread[:size] or self._stream.read(size), self._unread[size:]
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Go by the first bytes and not by the name, and never seek, so that pipes work too."""
    from_input = os.fspath(path) == "-"
    if from_input and (sys.stdin is None or sys.stdin.closed):
        raise FcidumpError("it is closed")
    if from_input and not hasattr(sys.stdin, "buffer"):
        yield sys.stdin  # a notebook or a test has put text in its place
        return
    with ExitStack() as stack:
        file = sys.stdin.buffer if from_input else stack.enter_context(open(os.fspath(path), "rb"))
        try:
            stream = _Lookahead(file)
            for magic, module in _COMPRESSIONS.items():
                if stream.start.startswith(magic):
                    stream = _Lookahead(stack.enter_context(module.open(io.BufferedReader(stream))))
                    break
            marked = (name for mark, name in _ENCODINGS.items() if stream.start.startswith(mark))
            buffered = io.BufferedReader(stream, 1 << 16)
            # A byte that is no UTF-8 is harmless in a comment, and an error in a number.
            yield io.TextIOWrapper(buffered, next(marked, "utf-8-sig"), errors="replace")
        except (EOFError, OSError, UnicodeError, zlib.error, lzma.LZMAError) as error:
            raise FcidumpError(f"the file is damaged or cut short ({error})") from None
