"""Writes down the molecule and the orbitals of a PySCF object as plain data."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import df, gto

from pyscf_sos.integrals.molecule import Molecule, PointGroup
from pyscf_sos.integrals.molecule_ranges import check_molecule
from pyscf_sos.integrals.shells import Shells
from pyscf_sos.molecules.mole import shells_of
from pyscf_sos.molecules.obstacles import obstacles_of
from pyscf_sos.typing import Array

#: The name of a basis, as opposed to its text or the path of its file.
_NAME = re.compile(r"[\w+*(),@ -]{1,40}", re.ASCII)
_LONGEST_LABEL = 200


def recorded_molecule(space: Any, hcore: Array) -> Molecule:
    """The molecule of a CASCI-like object whose ``get_hcore()`` is ``hcore``. It never raises."""
    mol = space.mol
    try:
        if not mol.natm:
            return _unspecified(space, "a model without atoms")
        if len(space.mo_coeff) != mol.nao_nr():
            return _unspecified(space, "a model whose orbitals are not in the molecule's basis")
        if (mol.atom_charges() % 1).any():
            return _unspecified(space, "fractional nuclear charges")
        molecule = _plain_data(space)
        # The obstacles are not known yet, and only without any must the data be complete.
        check_molecule(replace(molecule, obstacles=("unknown",)))
        molecule = replace(molecule, obstacles=obstacles_of(space, hcore, molecule))
        check_molecule(molecule)
    except Exception as error:  # whatever a user has patched into PySCF, the bound must go ahead
        reason = "".join(filter(str.isprintable, str(error)))[:_LONGEST_LABEL]
        return _unspecified(space, f"a molecule that could not be recorded ({reason})")
    return molecule


def _plain_data(space: Any) -> Molecule:
    mol, ncore = space.mol, space.ncore
    symbols = [mol.atom_pure_symbol(atom).split("-")[-1] for atom in range(mol.natm)]
    charges = mol.atom_charges().astype(int)
    gaussian = (mol._atm[:, gto.NUC_MOD_OF] == gto.NUC_GAUSS) & (charges > 0)
    return Molecule(
        elements=np.array([gto.charge(symbol) for symbol in symbols], dtype=int),
        nuclear_charges=charges,
        coordinates=np.array(mol.atom_coords()),
        nuclear_exponents=np.where(gaussian, mol._env[mol._atm[:, gto.PTR_ZETA]], 0.0),
        basis=shells_of(mol._bas, mol._env, _label(mol.basis)),
        cartesian=bool(mol.cart),
        ecp=_ecp(mol),
        fitting=_fitting(mol, space.with_df),
        x2c=bool(getattr(space._scf, "with_x2c", None)),
        charge=int(charges.sum() - 2 * ncore - sum(space.nelecas)),
        core=np.array(space.mo_coeff[:, :ncore], dtype=float),
        active=np.array(space.mo_coeff[:, ncore : ncore + space.ncas], dtype=float),
        point_group=_point_group(mol),
    )


def _unspecified(space: Any, obstacle: str) -> Molecule:
    return Molecule(
        elements=np.empty(0, dtype=int),
        nuclear_charges=np.empty(0, dtype=int),
        coordinates=np.empty((0, 3)),
        nuclear_exponents=np.empty(0),
        basis=None,
        charge=-int(2 * space.ncore + sum(space.nelecas)),
        core=np.empty((0, space.ncore)),
        active=np.empty((0, space.ncas)),
        obstacles=(obstacle,),
    )


def _ecp(mol: Any) -> Shells | None:
    """Its spin-orbit terms are no part of a spin-free Hamiltonian."""
    rows = np.reshape(mol._ecpbas, (-1, gto.BAS_SLOTS))
    scalar = rows[rows[:, gto.SO_TYPE_OF] == 0]
    return shells_of(scalar, mol._env, _label(mol.ecp), ecp=True) if len(scalar) else None


def _fitting(mol: Any, with_df: Any) -> Shells | None:
    if with_df is None:
        return None
    # Factors that were read from a file come without their basis. A probe tests this guess.
    auxmol = with_df.auxmol or df.addons.make_auxmol(mol, with_df.auxbasis)
    return shells_of(auxmol._bas, auxmol._env, _label(auxmol.basis))


def _point_group(mol: Any) -> PointGroup | None:
    if not mol.symmetry or getattr(mol, "_symm_axes", None) is None:
        return None
    origin, axes = (np.array(array, dtype=float) for array in (mol._symm_orig, mol._symm_axes))
    return PointGroup(name=str(mol.groupname), origin=origin, axes=axes)


def _label(given: Any) -> str:
    if not isinstance(given, dict):
        return given if isinstance(given, str) and _NAME.fullmatch(given) else "custom"
    names = {_label(str(atom)): _label(own) for atom, own in given.items()}
    if len(set(names.values())) == 1:
        return names.popitem()[1]
    return (
        ", ".join(f"{atom}: {names[atom]}" for atom in sorted(names))[:_LONGEST_LABEL] or "custom"
    )
