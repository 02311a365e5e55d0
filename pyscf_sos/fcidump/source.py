"""Opens a file as text, whatever its compression and encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO

#: Far above any real line. It keeps a binary file from being read whole.
LONGEST_LINE = 1 << 20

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


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Go by the first bytes and not by the name, and never seek, so that pipes work too."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(open(os.fspath(path), "rb"))
        try:
            start = stream.peek(8)
            for magic, module in _COMPRESSIONS.items():
                if start.startswith(magic):
                    stream = stack.enter_context(module.open(stream))
            start = stream.peek(8)
            marked = (name for mark, name in _ENCODINGS.items() if start.startswith(mark))
            # A byte that is no UTF-8 is harmless in a comment, and an error in a number.
            yield io.TextIOWrapper(stream, next(marked, "utf-8-sig"), errors="replace")
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise FcidumpError(f"the file is damaged or cut short ({error})") from None
