"""Reads what the flags name, and checks the paths that they would write to."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import TypeVar

from pyscf_sos.cli.report import Report
from pyscf_sos.files.atomic import check_writable
from pyscf_sos.hamiltonian import Hamiltonian

T = TypeVar("T")

STANDARD_INPUT = "-"
#: The flags that say how to read an FCIDUMP file.
_FILE_FLAGS = ("nelec", "spin", "symmetry", "spin_orbitals")
READING_FLAGS = (*_FILE_FLAGS, "frozen_core", "active")
#: An orbital is much deeper than another if it is lower by this share of that one's level.
_MUCH_DEEPER = 0.25


def input_name(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def read_hamiltonian(args: Namespace, report: Report | None = None) -> Hamiltonian:
    """The Hamiltonian of the active space. ``report`` gets a line on what was read."""
    flags = {name: getattr(args, name) for name in _FILE_FLAGS}
    ham = Hamiltonian.from_fcidump(args.fcidump, max_memory=args.max_memory, **flags)
    kind = "spin-dependent" if ham.spin_dependent or ham.spinors else "spin-free"
    kind = f"complex {kind}" if ham.is_complex else kind
    line = f"read {input_name(args.fcidump)}: {_counts(ham)}, {kind} integrals"
    if args.frozen_core is not None or args.active is not None:
        _check_choice(ham, args)
        ham = ham.active_space(args.frozen_core or 0, args.active)
        line += f"; active: {_counts(ham)}"
    if report is not None:
        report.say(line)
    return ham


def _counts(ham: Hamiltonian) -> str:
    electrons = "{} alpha and {} beta electrons".format(*ham.nelec) if ham.nelec else "no NELEC"
    if ham.spinors:
        electrons = f"{sum(ham.nelec)} electrons" if ham.nelec else electrons
        return f"{ham.norb} spinors, {electrons}, core energy {ham.ecore:.10g}"
    return f"{ham.norb} orbitals, {electrons}, core energy {ham.ecore:.10g}"


def _check_choice(ham: Hamiltonian, args: Namespace) -> None:
    for flag, choice in (("--frozen-core", args.frozen_core), ("--active", args.active)):
        listed = choice if isinstance(choice, list) else []
        if len(set(listed)) < len(listed) or max(listed, default=0) >= ham.norb:
            raise ValueError(f"{flag} must list distinct orbitals from 1 to {ham.norb}")
    count, levels = args.frozen_core, ham.h1s.mean(axis=0).diagonal().real
    if isinstance(count, int) and 0 < count < ham.norb:
        highest, deepest = levels[:count].max(), count + int(levels[count:].argmin())
        if levels[deepest] < highest - _MUCH_DEEPER * abs(highest):
            warnings.warn(
                f"orbital {deepest + 1} lies far below one that is frozen. If the file is ordered "
                "by symmetry, list the core orbitals, as in --frozen-core 1,5",
                stacklevel=2,
            )


def read_proof(args: Namespace, load: Callable[..., T]) -> T:
    if args.certificate != STANDARD_INPUT:
        return load(args.certificate, max_memory=args.max_memory)
    if sys.stdin is None:
        raise ValueError("standard input is closed")
    # HDF5 must be able to seek.
    with tempfile.NamedTemporaryFile() as copy:
        shutil.copyfileobj(sys.stdin.buffer, copy)
        copy.flush()
        try:
            return load(copy.name, max_memory=args.max_memory)
        except ValueError as error:
            raise ValueError(str(error).replace(copy.name, "standard input")) from None


def announce_resuming(args: Namespace, report: Report) -> None:
    if args.checkpoint is not None and os.path.exists(args.checkpoint):
        report.say(f"resuming from {args.checkpoint}")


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
