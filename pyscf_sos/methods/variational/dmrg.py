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
from pathlib import Path

import numpy as np
from pyscf import lib

from pyscf_sos.methods.variational.fci import fci_energy
from pyscf_sos.methods.variational.integrals import Electrons, ScaledIntegrals

_PROGRAM = Path(__file__).with_name("sweeps.py")


def dmrg_energy(integrals: ScaledIntegrals, nelec: Electrons, pure: bool, bond_dim: int) -> float:
    """The expectation value in the final state. With ``pure``, that has ``S = |S_z|``."""
    if importlib.util.find_spec("pyblock2") is None:
        raise ImportError("bracket('dmrg') needs block2: install the extra 'dmrg'")
    if not (isinstance(bond_dim, numbers.Integral) and bond_dim > 0):
        raise ValueError(f"bond_dim must be a positive whole number, not {bond_dim!r}")
    if not integrals.largest:
        return 0.0  # block2 cannot build an empty operator
    if integrals.norb < 3 or integrals.dimension(nelec) <= integrals.norb:
        return fci_energy(integrals, nelec, pure, math.inf)  # too little to sweep over
    with tempfile.TemporaryDirectory(dir=lib.param.TMPDIR) as scratch:
        np.savez(
            Path(scratch, "job.npz"),
            h1s=integrals.h1s,
            eris=integrals.eris[: 1 if pure else 3],
            nelec=nelec,
            pure=pure,
            bond_dim=bond_dim,
            threads=lib.num_threads(),
        )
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
        return float(np.load(Path(scratch, "energy.npy")))
