"""Writing an HDF5 file atomically, where a full disk is an ordinary ``OSError``.

HDF5 cannot close a file after a failed write, and later crashes the process. So it writes through
a Python object that hides the failure until the file is closed.
"""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from pyscf_sos.files.atomic import replacing
from pyscf_sos.files.signals import postponing_signals

#: HDF5 reads its own structures back, but never the arrays, which may be gigabytes.
_LARGEST_STRUCTURE = 1 << 20


@contextmanager
def writing_hdf5(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """Yield a new file, which takes the place of ``path`` if all of it reaches the disk."""
    # A KeyboardInterrupt inside one of the stream's methods would be a failed write too.
    with postponing_signals(), replacing(path) as temporary, open(temporary, "wb+", 0) as raw:
        stream = _UnfailingStream(raw)
        # From format 1.8 on, HDF5 keeps checksums of its own structures.
        with h5py.File(stream, "w", libver=("v108", "v108")) as file:
            yield file
        if stream.error is not None:
            raise stream.error


class _UnfailingStream(io.RawIOBase):
    """Keeps the first error, and from then on holds in memory what HDF5 may read back."""

    def __init__(self, raw: io.FileIO) -> None:
        self.error: OSError | None = None
        self._raw = raw
        self._unwritten: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        self._position = origin + offset
        return self._position

    def write(self, buffer: Any) -> int:
        data, done = memoryview(buffer).cast("B"), 0
        try:
            while self.error is None and done < len(data):
                done += os.pwrite(self._raw.fileno(), data[done:], self._position + done)
        except OSError as error:
            # The traceback would keep a view of HDF5's buffer alive.
            self.error = error.with_traceback(None)
        if self.error is not None and len(data) <= _LARGEST_STRUCTURE:
            self._unwritten.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        data, start = memoryview(buffer).cast("B"), self._position
        data[:] = os.pread(self._raw.fileno(), len(data), start).ljust(len(data), b"\0")
        for offset, piece in self._unwritten:
            low, high = max(start, offset), min(start + len(data), offset + len(piece))
            if low < high:
                data[low - start : high - start] = piece[low - offset : high - offset]
        self._position += len(data)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._raw.truncate(self._size)
        except OSError as error:
            self.error = self.error or error
        return self._size


def write_text(group: h5py.Group, /, **texts: str) -> None:
    # Strings of variable length would live in a heap that has no checksum.
    for name, value in texts.items():
        group.attrs[name] = np.bytes_(value.encode())
