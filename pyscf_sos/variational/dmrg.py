"""The energy of a DMRG state, from block2 in a process of its own.

block2 keeps its memory, scratch folder and threads in globals, so a second driver in this process
would corrupt one that the caller holds.
"""

from __future__ import annotations

import importlib.util
import math
import numbers
import pickle
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from pyscf import lib

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.typing import Array
from pyscf_sos.variational import memory
from pyscf_sos.variational.attempts import attempt, finite
from pyscf_sos.variational.fci import fci_energy
from pyscf_sos.variational.integrals import (
    Electrons,
    ScaledIntegrals,
    block_count,
    block_megabytes,
    determinant_count,
    is_sparse,
    rotation_megabytes,
)
from pyscf_sos.variational.levels import Level
from pyscf_sos.variational.ritz import highest_ritz_value
from pyscf_sos.variational.sites import Sites, candidate_sites
from pyscf_sos.variational.supervisor import OUTGREW, supervised

_PROGRAM = Path(__file__).with_name("sweeps.py")
#: The bond dimension at which choices of orbitals are compared, and at which every run starts.
_TRIAL_BOND_DIM = 50
#: The sweeps at the start, at each doubling, and at most at the end.
_FIRST_SWEEPS, _GROWING_SWEEPS, _LAST_SWEEPS = 6, 2, 8
#: A rotation makes sparse integrals dense, so none is tried if there are more than these.
_MOST_FILL = 1_000_000
#: The MB that block2 takes before any work: resident, and against each ulimit (fixed, per thread).
_RESIDENT_MB, _RESERVED_MB = 175.0, {"VmSize": (550.0, 140.0), "VmData": (100.0, 10.0)}
#: The bytes for each term of the MPO, with and without spin adaptation.
_TERM_BYTES = {True: 400, False: 1100}
#: The bytes for each element of a bond's matrix: Davidson's vectors, and each operator's share.
_VECTOR_BYTES, _OPERATOR_BYTES = 1200, 35
_REMEDY = "lower bond_dim, or take the upper bound from 'ci' or 'auto'"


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
    memory.check(what, rotation_megabytes(ham), max_memory, _REMEDY)
    needed = _megabytes(ham.norb, block_count(ham), term_count(ham), nelec, pure, bond_dim)
    held = _RESIDENT_MB + 2 * block_count(ham) * block_megabytes(ham.norb)
    if needed + held > max_memory:
        limit = f"max_memory is {max_memory:g} MB"
    elif needed > _reservable():
        limit = "the limit on this process (ulimit) leaves too little beside block2's libraries"
    else:
        return
    raise MemoryLimitError(
        f"{what} needs about {needed + held:.0f} MB of memory, but {limit}; {_REMEDY}"
    )


def _megabytes(
    norb: int, blocks: int, terms: int, nelec: Electrons, pure: bool, bond_dim: int
) -> float:
    """An estimate for block2's arrays. Its process is ended if it outgrows the limit."""
    bond = min(int(bond_dim), 4 ** (norb // 2), determinant_count(norb, nelec))
    sweeps = bond**2 * (_VECTOR_BYTES + _OPERATOR_BYTES * math.sqrt(terms))
    return (blocks + 2) * block_megabytes(norb) + 1e-6 * (terms * _TERM_BYTES[pure] + sweeps)


def _reservable() -> float:
    """What the limits of the system leave for block2's arrays and stack."""
    limits, threads = memory.system_limits(), lib.num_threads()
    return min(limits[name] - base - each * threads for name, (base, each) in _RESERVED_MB.items())


def dmrg_energy(
    integrals: ScaledIntegrals, level: Level, bond_dim: int, max_memory: float, rough: bool = False
) -> float:
    """The Ritz value of the final states, or with ``rough`` of those that compare the orbitals."""
    if not integrals.largest:
        return 0.0  # block2 cannot build an empty operator
    if integrals.norb < 3 or level.dimension(integrals.orbsym.tolist()) <= integrals.norb:
        return fci_energy(integrals, level, max_memory)  # too little to sweep over
    return float(_values([integrals], level, bond_dim, max_memory, rough)[0])


def dmrg_expectations(
    operators: Sequence[ScaledIntegrals],
    nelec: Electrons,
    pure: bool,
    bond_dim: int,
    max_memory: float = math.inf,
) -> Array:
    """Their expectation values in the state that minimises the first."""
    return _values(operators, Level(nelec=nelec, pure=pure), bond_dim, max_memory, rough=False)


def _values(
    operators: Sequence[ScaledIntegrals],
    level: Level,
    bond_dim: int,
    max_memory: float,
    rough: bool,
) -> Array:
    """The highest Ritz value of each, in the lowest states of the first up to the level."""
    integrals, bond_dim, nelec, pure = operators[0], int(bond_dim), level.nelec, level.pure
    left = max_memory - 2 * sum(operator.megabytes for operator in operators)
    dense = _megabytes(
        integrals.norb, len(integrals.distinct), integrals.norb**4, nelec, pure, bond_dim
    )
    fits = dense <= min(left - _RESIDENT_MB, _reservable())
    any_is_exact = 4 ** (integrals.norb // 2) <= bond_dim
    fills_in = integrals.eris[1].size > _MOST_FILL and is_sparse(integrals.eris[1])
    compare = fits and not (any_is_exact or fills_in)
    choices = list(islice(candidate_sites(integrals, level), None if compare else 1))
    bond_dims = [min(_TRIAL_BOND_DIM, bond_dim)] * _FIRST_SWEEPS

    def sweep(measured: Sequence[ScaledIntegrals], sites: Sites, bond_dims: list[int]) -> Array:
        orbitals, filling = sites
        rotated = [operator.rotated(orbitals) for operator in measured]
        job = {
            "h1s": np.array([operator.h1s for operator in rotated]),
            "eris": [operator.distinct for operator in rotated],
            "filling": filling,
            "nelec": nelec,
            "pure": pure,
            "orbsym": rotated[0].orbsym.tolist(),
            "irrep": level.irrep,
            "root": level.root,
            # On the overlap with the first state. It has to exceed the gap.
            "penalty": 4 * integrals.norb * integrals.largest,
            # A narrower random state may miss the sector. The sweeps then truncate it.
            "first_bond_dim": _TRIAL_BOND_DIM,
            "bond_dims": bond_dims,
            "threads": lib.num_threads(),
            # Most of block2's arrays lie outside its stack.
            "stack_bytes": 1e6 * min(left, _reservable() / 3),
        }
        pickled = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
        del rotated, job
        # NumPy's BLAS has no work there, and would reserve memory for each thread.
        env = {"OPENBLAS_NUM_THREADS": "1"}
        done, printed = supervised(_PROGRAM, pickled, lib.param.TMPDIR, left, env)
        if done and (found := re.search("^values: (.*)", printed, re.MULTILINE)):
            values = [finite(float(value)) for value in found[1].split()]
            overlap, *matrices = np.reshape(values, (-1, level.root + 1, level.root + 1))
            return np.array([finite(highest_ritz_value(matrix, overlap)) for matrix in matrices])
        raise _failure(printed, bond_dims[-1])

    def trial(sites: Sites) -> float:
        return attempt("one choice of orbitals", lambda: sweep([integrals], sites, bond_dims)[0])

    best = choices[0]
    if rough or len(choices) > 1:
        energy, best = min(((trial(sites), sites) for sites in choices), key=lambda pair: pair[0])
        if rough and energy < math.inf:
            return np.array([energy])
    while 2 * bond_dims[-1] < 0.8 * bond_dim:
        bond_dims += [2 * bond_dims[-1]] * _GROWING_SWEEPS
    return sweep(operators, best, bond_dims + [bond_dim] * _LAST_SWEEPS)


def _failure(printed: str, bond_dim: int) -> Exception:
    """The cause comes before a C backtrace or after one of Python, so both are left out."""
    frame = re.compile(r"\s|$|Traceback|.*\[0x[0-9a-f]+\]|.*\+0x[0-9a-f]+")
    lines = [line for line in printed.splitlines() if not frame.match(line)]
    cause = "; ".join(lines if len(lines) < 7 else lines[:3] + lines[-3:])
    if OUTGREW in cause:
        return MemoryLimitError(f"block2 with bond_dim={bond_dim} was stopped: {cause}; {_REMEDY}")
    if _reservable() < math.inf:
        cause += "; it ran under a limit on memory (ulimit)"
    return RuntimeError(f"block2 failed with bond_dim={bond_dim}: {cause}")
