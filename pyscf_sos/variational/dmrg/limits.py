"""Whether block2 is there, and the memory that it needs."""

from __future__ import annotations

import importlib.util
import math
import numbers

import numpy as np
from pyscf import lib

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.variational import memory
from pyscf_sos.variational.integrals import (
    Electrons,
    block_count,
    block_megabytes,
    determinant_count,
    rotation_megabytes,
)

#: The MB that block2 takes before any work: resident, and against each ulimit (fixed, per thread).
RESIDENT_MB, _RESERVED_MB = 175.0, {"VmSize": (550.0, 140.0), "VmData": (100.0, 10.0)}
#: The bytes for each term of the MPO, with and without spin adaptation.
_TERM_BYTES = {True: 400, False: 1100}
#: The bytes for each element of a bond's matrix: Davidson's vectors, and each operator's share.
_VECTOR_BYTES, _OPERATOR_BYTES = 1200, 35
REMEDY = "lower bond_dim, or take the upper bound from 'ci' or 'auto'"


def installed() -> bool:
    return importlib.util.find_spec("pyblock2") is not None


def term_count(ham: Hamiltonian) -> int:
    """About how many of the ``n⁴`` two-body integrals are nonzero."""
    if ham.cderi is not None:
        return min(4 * int(np.count_nonzero(ham.cderi.any(axis=0))) ** 2, ham.norb**4)
    if ham.pair_matrix is not None:
        return min(4 * int(np.count_nonzero(ham.pair_matrix)), ham.norb**4)
    return max(int(np.count_nonzero(eri)) for eri in ham.eris)


def check(ham: Hamiltonian, nelec: Electrons, pure: bool, bond_dim: int, max_memory: float) -> None:
    if not installed():
        raise ImportError("an upper bound from 'dmrg' needs block2: install the extra 'dmrg'")
    if not (isinstance(bond_dim, numbers.Integral) and bond_dim > 0):
        raise ValueError(f"bond_dim must be a positive whole number, not {bond_dim!r}")
    what = f"DMRG with bond_dim={bond_dim} on {ham.norb} orbitals"
    memory.check(what, rotation_megabytes(ham), max_memory, REMEDY)
    needed = megabytes(ham.norb, block_count(ham), term_count(ham), nelec, pure, bond_dim)
    needed *= 1 + ham.is_complex
    held = RESIDENT_MB + 2 * block_count(ham) * block_megabytes(ham.norb)
    if needed + held > max_memory:
        limit = f"max_memory is {max_memory:g} MB"
    elif needed > reservable():
        limit = "the limit on this process (ulimit) leaves too little beside block2's libraries"
    else:
        return
    raise MemoryLimitError(
        f"{what} needs about {needed + held:.0f} MB of memory, but {limit}; {REMEDY}"
    )


def megabytes(
    norb: int, blocks: int, terms: int, nelec: Electrons, pure: bool, bond_dim: int
) -> float:
    """An estimate for block2's arrays. Its process is ended if it outgrows the limit."""
    bond = min(int(bond_dim), 4 ** (norb // 2), determinant_count(norb, nelec))
    sweeps = bond**2 * (_VECTOR_BYTES + _OPERATOR_BYTES * math.sqrt(terms))
    return (blocks + 2) * block_megabytes(norb) + 1e-6 * (terms * _TERM_BYTES[pure] + sweeps)


def reservable() -> float:
    """What the limits of the system leave for block2's arrays and stack."""
    limits, threads = memory.system_limits(), lib.num_threads()
    return min(limits[name] - base - each * threads for name, (base, each) in _RESERVED_MB.items())
