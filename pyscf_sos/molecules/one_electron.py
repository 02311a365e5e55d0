"""The one-electron integrals and the nuclear repulsion of plain data."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import lib, scf
from pyscf.data import nist
from pyscf.x2c.sfx2c1e import SpinFreeX2CHelper

from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.typing import Array


def core_hamiltonian(mol: Any, x2c: bool) -> Array:
    if not x2c:
        return scf.hf.get_hcore(mol)
    # A user's configuration must not change what the data mean.
    with lib.temporary_env(lib.param, LIGHT_SPEED=nist.LIGHT_SPEED):
        return _x2c_helper(mol).get_hcore(mol)


def smallest_x2c_overlap(mol: Any) -> float:
    """The least eigenvalue of the overlap of the primitives, among which X2C decouples."""
    primitives = _x2c_helper(mol).get_xmol(mol)[0]
    return float(np.linalg.eigvalsh(primitives.intor_symmetric("int1e_ovlp"))[0])


def nuclear_repulsion(molecule: Molecule) -> float:
    """That of point charges, whatever the nuclear model, as in PySCF."""
    real = molecule.nuclear_charges > 0
    charges, positions = molecule.nuclear_charges[real], molecule.coordinates[real]
    potentials = [
        np.sum(charges[:k] / np.linalg.norm(positions[:k] - position, axis=1))
        for k, position in enumerate(positions)
    ]
    return float(charges @ potentials)


def _x2c_helper(mol: Any) -> Any:
    return SpinFreeX2CHelper(mol).set(approx="1e", xuncontract=True, basis=None)
