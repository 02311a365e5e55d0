"""Reads what the flags name, and checks the paths that they would write to."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from argparse import Namespace

from pyscf_sos.certificate import Certificate
from pyscf_sos.files.atomic import check_writable
from pyscf_sos.hamiltonian import Hamiltonian

STANDARD_INPUT = "-"
#: The flags that say how to read an FCIDUMP file.
READING_FLAGS = ("nelec", "spin", "symmetry", "spin_orbitals")


def input_name(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def read_hamiltonian(args: Namespace) -> Hamiltonian:
    flags = {name: getattr(args, name) for name in READING_FLAGS}
    return Hamiltonian.from_fcidump(args.fcidump, max_memory=args.max_memory, **flags)


def read_certificate(args: Namespace) -> Certificate:
    if args.certificate != STANDARD_INPUT:
        return Certificate.load(args.certificate, max_memory=args.max_memory)
    if sys.stdin is None:
        raise ValueError("standard input is closed")
    # HDF5 must be able to seek.
    with tempfile.NamedTemporaryFile() as copy:
        shutil.copyfileobj(sys.stdin.buffer, copy)
        copy.flush()
        try:
            return Certificate.load(copy.name, max_memory=args.max_memory)
        except ValueError as error:
            raise ValueError(str(error).replace(copy.name, "standard input")) from None


def check_outputs(inputs: list[str | None], outputs: dict[str, str | None]) -> None:
    """Raise unless each flag's file can be written, and is neither an input nor another's."""
    taken = [("the input", "/dev/stdin" if p == STANDARD_INPUT else p) for p in inputs if p]
    for flag, path in outputs.items():
        if path is None:
            continue
        for role, other in taken:
            if _same_file(path, other):
                raise ValueError(f"{flag} {path} would overwrite {role}; choose another path")
        check_writable(path)
        check_writable(os.path.realpath(path))  # where a symbolic link leads
        taken.append((flag, path))


def _same_file(a: str, b: str) -> bool:
    if os.path.exists(a) and os.path.exists(b):
        return os.path.samefile(a, b)
    return os.path.realpath(a) == os.path.realpath(b)
