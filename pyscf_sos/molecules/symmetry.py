"""Checks that the name of an irrep is true of a molecule and its orbitals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import gto
from pyscf.symm import param

from pyscf_sos.certificate import Target
from pyscf_sos.errors import VerificationError
from pyscf_sos.integrals.irreps import IRREP_NAMES, SUBGROUPS
from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.molecules.mole import as_mole
from pyscf_sos.typing import Array

#: In Bohr. PySCF finds a point group in coordinates that miss it by a few times 1e-5.
_MISPLACED = 1e-3
#: An orbital has an irrep if no more than this share of its weight has other characters.
_IMPURITY = 1e-5
#: The coordinates that vanish for every nucleus, where the group is more than its subgroup.
_VANISHING = {"SO3": [0, 1, 2], "Dooh": [0, 1], "Coov": [0, 1]}


def named_subgroup(target: Target | None) -> str | None:
    """D2h or its subgroup, if the target's irrep takes a name from it."""
    if target is None or target.irrep is None or target.group is None:
        return None
    subgroup = SUBGROUPS.get(target.group, target.group)
    return subgroup if subgroup in IRREP_NAMES else None


def check_irreps(molecule: Molecule, mol: Any, orbitals: Array, target: Target) -> None:
    """``orbitals`` are the orthonormal core and active ones. The core must be totally symmetric."""
    subgroup, frame, ncore = named_subgroup(target), molecule.point_group, molecule.core.shape[1]
    assert subgroup is not None
    if frame is None or frame.name != target.group:
        own = "no point group" if frame is None else f"the point group {frame.name}"
        raise _refusal(target, f"the molecule has {own}")
    names, ids = IRREP_NAMES[subgroup], np.array(target.orbsym, dtype=int)
    if ids.shape != molecule.active.shape[1:] or not 0 <= ids.min() <= ids.max() < len(names):
        raise _refusal(target, "orbsym does not give each active orbital an irrep of that group")
    nuclei = (molecule.coordinates[molecule.nuclear_charges > 0] - frame.origin) @ frame.axes.T
    if (np.abs(nuclei[:, _VANISHING.get(frame.name, [])]) > _MISPLACED).any():
        raise _refusal(target, f"the nuclei do not have the symmetry {frame.name}")
    rows = {name: characters for name, *characters in param.CHARACTER_TABLE[subgroup]}
    table = np.array([rows[name] for name in names])
    for operation, characters in list(zip(param.OPERATOR_TABLE[subgroup], table.T))[1:]:
        matrix = frame.axes.T @ param.D2H_OPS[operation] @ frame.axes
        moved = frame.origin + (molecule.coordinates - frame.origin) @ matrix
        if not _same_nuclei(molecule, moved):
            raise _refusal(target, f"its operation {operation} does not map the nuclei onto nuclei")
        image = as_mole(replace(molecule, coordinates=moved))
        cross = gto.intor_cross("int1e_ovlp", mol, image)
        overlaps = orbitals.T @ cross @ _turned(molecule, orbitals, matrix)
        if not ncore - np.square(overlaps[:ncore, :ncore]).sum() <= 4 * _IMPURITY * max(ncore, 1):
            raise _refusal(target, f"its operation {operation} changes the core")
        impurities = 0.5 * (1 - characters[ids] * overlaps.diagonal()[ncore:])
        if not impurities[worst := int(impurities.argmax())] <= _IMPURITY:
            raise _refusal(
                target, f"active orbital {worst} is not of the irrep {names[ids[worst]]}"
            )


def _refusal(target: Target, reason: str) -> VerificationError:
    message = f"the claim is about {target.describe_irrep()}, but {reason}"
    return VerificationError(message, cause="orbitals")


def _same_nuclei(molecule: Molecule, moved: Array) -> bool:
    charges, elements = molecule.nuclear_charges, molecule.elements
    for atom in np.flatnonzero(charges):
        alike = molecule.coordinates[(charges == charges[atom]) & (elements == elements[atom])]
        if np.linalg.norm(alike - moved[atom], axis=1).min() > _MISPLACED:
            return False
    return True


def _turned(molecule: Molecule, orbitals: Array, matrix: Array) -> Array:
    """The coefficients of the orbitals' images, over the basis on the images of the atoms."""
    basis = molecule.basis
    assert basis is not None
    momenta = np.repeat(basis.momenta, basis.contractions).tolist()
    turns = {own: _angular_turn(own, molecule.cartesian, matrix) for own in set(momenta)}
    blocks = np.split(orbitals, np.cumsum([len(turns[momentum]) for momentum in momenta])[:-1])
    return np.vstack([turns[momentum] @ block for momentum, block in zip(momenta, blocks)])


def _angular_turn(momentum: int, cartesian: bool, matrix: Array) -> Array:
    """``D`` with ``Y(matrix r) = Y(r) D``. The ``Y`` are polynomials, so enough points fix it."""
    falling = range(momentum, -1, -1)
    powers = [(x, y, momentum - x - y) for x in falling for y in falling if x + y <= momentum]
    points = np.random.default_rng(0).normal(size=(4 * len(powers), 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    combinations = np.eye(len(powers)) if cartesian else gto.cart2sph(momentum)
    before, after = (
        np.prod(r[:, None] ** np.array(powers), axis=2) @ combinations
        for r in (points, points @ matrix)
    )
    return scipy.linalg.lstsq(before, after)[0]
