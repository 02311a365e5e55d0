"""The energy of a DMRG state, from block2 in a process of its own.

block2 keeps its memory, scratch folder and threads in globals, so a second driver in this process
would wreck one that the caller holds.
"""

from __future__ import annotations

import importlib.util
import math
import numbers
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from pyscf import lib

from pyscf_sos.typing import Array
from pyscf_sos.variational.chains import Chain, candidate_chains
from pyscf_sos.variational.fci import fci_energy
from pyscf_sos.variational.integrals import Electrons, ScaledIntegrals, determinant_count

_PROGRAM = Path(__file__).with_name("sweeps.py")
#: The bond dimension at which the chains are compared, and at which every run starts.
_TRIAL_BOND_DIM = 50
#: The sweeps at the start, at each doubling, and at most at the end.
_FIRST_SWEEPS, _GROWING_SWEEPS, _LAST_SWEEPS = 6, 2, 8


def installed() -> bool:
    return importlib.util.find_spec("pyblock2") is not None


def check_settings(bond_dim: int) -> None:
    if not installed():
        raise ImportError("an upper bound from 'dmrg' needs block2: install the extra 'dmrg'")
    if not (isinstance(bond_dim, numbers.Integral) and bond_dim > 0):
        raise ValueError(f"bond_dim must be a positive whole number, not {bond_dim!r}")


def dmrg_energy(integrals: ScaledIntegrals, nelec: Electrons, pure: bool, bond_dim: int) -> float:
    """The expectation value in the final state. With ``pure``, that has ``S = |S_z|``."""
    if not integrals.largest:
        return 0.0  # block2 cannot build an empty operator
    if integrals.norb < 3 or determinant_count(integrals.norb, nelec) <= integrals.norb:
        return fci_energy(integrals, nelec, pure, math.inf)  # too little to sweep over
    return float(dmrg_expectations([integrals], nelec, pure, bond_dim)[0])


def dmrg_expectations(
    operators: Sequence[ScaledIntegrals], nelec: Electrons, pure: bool, bond_dim: int
) -> Array:
    """Their expectation values in the state that minimises the first."""
    integrals, bond_dims = operators[0], [min(_TRIAL_BOND_DIM, bond_dim)] * _FIRST_SWEEPS
    any_is_exact = 4 ** (integrals.norb // 2) <= bond_dim
    chains = list(islice(candidate_chains(integrals, nelec), 1 if any_is_exact else None))
    if len(chains) > 1:
        chains.sort(key=lambda chain: _swept([integrals], chain, nelec, pure, bond_dims)[0])
    while 2 * bond_dims[-1] < 0.8 * bond_dim:
        bond_dims += [2 * bond_dims[-1]] * _GROWING_SWEEPS
    return _swept(operators, chains[0], nelec, pure, bond_dims + [bond_dim] * _LAST_SWEEPS)


def _swept(
    operators: Sequence[ScaledIntegrals],
    chain: Chain,
    nelec: Electrons,
    pure: bool,
    bond_dims: list[int],
) -> Array:
    rotated = [operator.rotated(chain.orbitals) for operator in operators]
    with tempfile.TemporaryDirectory(dir=lib.param.TMPDIR) as scratch:
        np.savez(
            Path(scratch, "job.npz"),
            h1s=[operator.h1s for operator in rotated],
            eris=[operator.eris[: 1 if pure else 3] for operator in rotated],
            filling=[] if chain.filling is None else chain.filling,
            nelec=nelec,
            pure=pure,
            bond_dims=bond_dims,
            threads=lib.num_threads(),
        )
        del rotated
        child = subprocess.run(
            [sys.executable, "-P", _PROGRAM, scratch],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if child.returncode:
            raise RuntimeError(
                f"block2 failed with exit code {child.returncode}: {child.stderr[-1000:]}"
            )
        return np.load(Path(scratch, "values.npy"))
