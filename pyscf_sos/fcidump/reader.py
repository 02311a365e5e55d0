"""From a file to the arguments of a Hamiltonian."""

from __future__ import annotations

import os
import warnings
from typing import Any

import numpy as np

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.fcidump import integrals
from pyscf_sos.fcidump.body import Entries, read_body
from pyscf_sos.fcidump.header import Header, read_header
from pyscf_sos.fcidump.layouts import Blocks, sort_by_spin
from pyscf_sos.fcidump.source import FcidumpError, FcidumpWarning, fault, open_text
from pyscf_sos.pipeline.memory import physical_megabytes
from pyscf_sos.typing import Array

_UNSUPPORTED = {
    "TREL": "relativistic spinors with complex integrals",
    "ICMPLX": "complex integrals",
    "ST": "a similarity-transformed Hamiltonian, which is not Hermitian",
}


def read(
    path: str | os.PathLike[str],
    nelec: Any = None,
    spin: int | None = None,
    symmetry: int | None = None,
    max_memory: float | None = None,
) -> tuple[Array, Any, float, Any]:
    """``h1``, ``eri``, ``ecore`` and ``nelec``. See ``Hamiltonian.from_fcidump``."""
    if symmetry not in (None, 4, 8):
        raise ValueError(f"symmetry must be 4, 8 or None, not {symmetry!r}")
    limit = physical_megabytes() if max_memory is None else max_memory
    doubts: list[str] = []
    try:
        with open_text(path) as text:
            header = read_header(text)
            norb = _check_header(header, symmetry, limit)
            entries = read_body(text, header.length)
        if not (entries.rank > 1).any():
            raise fault(header.length, "no integrals follow the header; the file may be cut short")
        blocks = sort_by_spin(entries, header, norb)
        doubts += _signs_of_loss(entries, blocks)
        del entries
        nelec = _electrons(header, blocks.norb, nelec, spin, doubts)
        h1 = np.array([integrals.one_body(block, blocks.norb) for block in blocks.one_body])
        eri = _two_body(blocks, symmetry or (4 if header.flag("IGENERAL") else None), limit, doubts)
        ecore = integrals.constant(blocks.constants)
    except (FcidumpError, MemoryLimitError) as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None
    for doubt in doubts:
        warnings.warn(f"{os.fspath(path)}: {doubt}", FcidumpWarning, stacklevel=3)
    return (h1[0], eri[0], ecore, nelec) if len(eri) == 1 else (h1, eri, ecore, nelec)


def _check_header(header: Header, symmetry: int | None, limit: float) -> int:
    norb = header.integer("NORB")
    if norb is None:
        raise fault(header.length, "the header has no NORB")
    if norb < 1:
        raise header.fault("NORB", "must be at least 1")
    for key, kind in _UNSUPPORTED.items():
        if header.flag(key):
            raise header.fault(key, f"marks {kind}; that is not supported")
    if header.flag("SYMLZ") and symmetry != 4:
        raise header.fault(
            "SYMLZ",
            "marks L_z orbitals, which are complex and have only four-fold symmetry; if the file "
            "lists both (ij|kl) and (ji|kl) wherever they are not zero, pass symmetry=4 "
            "(--symmetry)",
        )
    _check_memory(norb // 2 if header.flag("UHF") else norb, 1, False, limit)
    return norb


def _check_memory(norb: int, blocks: int, unpacked: bool, limit: float) -> None:
    """The Hamiltonian copies and symmetrises what it is given, hence the factors."""
    doubles = (2 * blocks + 2) * norb**4 if unpacked else 2 * blocks * (norb * (norb + 1) // 2) ** 2
    if 8e-6 * doubles > limit:
        raise MemoryLimitError(
            f"NORB is too large: the integrals of {norb} orbitals need about "
            f"{8e-6 * doubles:.3g} MB of memory, but max_memory is {limit:g} MB"
        )


def _two_body(blocks: Blocks, symmetry: int | None, limit: float, doubts: list[str]) -> list[Array]:
    jobs = [(block, blocks.norb, k == 1) for k, block in enumerate(blocks.two_body)]
    if symmetry is None and any(integrals.needs_four_fold(*job) for job in jobs):
        symmetry = 4
        doubts.append(
            "the file writes out every permutation and has only four-fold symmetry, so an "
            "integral that it does not list is zero; symmetry=4 (--symmetry) confirms that"
        )
    _check_memory(blocks.norb, len(jobs), symmetry == 4, limit)
    build = integrals.four_fold if symmetry == 4 else integrals.eight_fold
    return [build(*job) for job in jobs]


def _electrons(header: Header, norb: int, nelec: Any, spin: int | None, doubts: list[str]) -> Any:
    if nelec is not None and spin is None:
        return nelec
    if np.ndim(nelec):
        raise ValueError("give either nelec as a pair or spin, not both")
    total = header.integer("NELEC") if nelec is None else nelec
    if total is None:
        if spin is not None:
            raise fault(header.length, "the header has no NELEC, so spin needs nelec as well")
        return None
    excess = spin
    if excess is None:
        excess = header.integer("MS2") or total % 2
        if total % 2 and header.integer("MS2") == 0:
            doubts.append(f"MS2=0 is impossible with NELEC={total}; MS2=1 is used")
    alpha, beta = (total + excess) // 2, (total - excess) // 2
    if alpha + beta == total and 0 <= alpha <= norb and 0 <= beta <= norb:
        return alpha, beta
    if spin is None:
        raise header.fault("NELEC", f"with MS2={excess} is impossible in {norb} orbitals")
    raise ValueError(f"{total} electrons with spin={spin} are impossible in {norb} orbitals")


def _signs_of_loss(entries: Entries, blocks: Blocks) -> list[str]:
    """The format has no end mark, but writers finish with one-body lines and the constant."""
    missing = []
    if not len(blocks.constants) or blocks.constants.lines[-1] < entries.lines[-1]:
        diagonals = [b.indices[0, b.indices[0] == b.indices[1]] for b in blocks.one_body]
        if not all(map(len, blocks.one_body)):
            missing.append("no one-body integrals" + " for one spin" * any(map(len, diagonals)))
        elif any(0 < diagonal.max(initial=0) < blocks.norb for diagonal in diagonals):
            missing.append("no one-body integral for its last orbital")
    if not len(blocks.constants):
        missing.append("no core energy (0 is used)")
    if missing:
        last = entries.lines[-1]
        return [f"the file may be cut short: it ends at line {last} with {' and '.join(missing)}"]
    highest = max(block.indices.max(initial=0) for block in blocks.one_body + blocks.two_body)
    if highest < blocks.norb:
        return [f"no integral names an orbital above {highest}; NORB may be too large"]
    return []
