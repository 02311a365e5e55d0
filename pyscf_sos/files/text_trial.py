"""A script that reads all text of variable length in an HDF5 file, with little time and memory.

Such text has no checksum, and damage makes HDF5 loop for ever or take gigabytes. pyscf-sos writes
none, but h5py does by default. So a process that may fail tries it first.
"""

from __future__ import annotations

import os
import resource
import signal
import sys
from contextlib import suppress

import h5py

_SPARE_BYTES = 200_000_000
_SECONDS_PER_MEMBER = 1.0


def _read_text(_: str, member: h5py.HLObject) -> None:
    signal.setitimer(signal.ITIMER_PROF, _SECONDS_PER_MEMBER)
    for name in member.attrs:
        string = h5py.check_string_dtype(member.attrs.get_id(name).dtype)
        if string and string.length is None:
            member.attrs[name]


def _main(path: str) -> None:
    # Only Linux tells the size of a process here, and a lower hard limit stays in force.
    with suppress(OSError, ValueError), open("/proc/self/statm") as usage:
        cap = int(usage.read().split()[0]) * os.sysconf("SC_PAGE_SIZE") + _SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    with h5py.File(path, "r", locking=False) as file:
        _read_text("/", file)
        file.visititems(_read_text)
        signal.setitimer(signal.ITIMER_PROF, 0)


if __name__ == "__main__":
    _main(sys.argv[1])
