"""Converts between plain data and the arrays of a PySCF ``Mole``.

``Mole.build`` evaluates text and opens it as a path, so it is never called, and no text passes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import gto

from pyscf_sos.integrals.molecule import SYMBOLS, Molecule
from pyscf_sos.integrals.shells import Shells
from pyscf_sos.typing import Array


def shells_of(rows: Array, env: Array, name: str, *, ecp: bool = False) -> Shells:
    """The shells in some rows of ``_bas``, or of ``_ecpbas``."""
    rows = np.array(rows, dtype=int)
    primitives = rows[:, gto.NPRIM_OF]
    contractions = np.ones_like(primitives) if ecp else rows[:, gto.NCTR_OF]

    def gathered(slot: int, counts: Array) -> Array:
        return np.concatenate([env[start : start + n] for start, n in zip(rows[:, slot], counts)])

    return Shells(
        name=name,
        atoms=rows[:, gto.ATOM_OF],
        momenta=rows[:, gto.ANG_OF],
        primitives=primitives,
        contractions=contractions,
        exponents=gathered(gto.PTR_EXP, primitives),
        coefficients=gathered(gto.PTR_COEFF, primitives * contractions),
        powers=rows[:, gto.RADI_POWER] if ecp else None,
    )


def as_mole(molecule: Molecule, shells: Shells | None = None) -> Any:
    """The nuclei and the ECP of a checked molecule, with ``shells`` or else its own basis."""
    shells, count = shells or molecule.basis, len(molecule.elements)
    assert shells is not None
    mol = gto.Mole()
    mol.verbose, mol.cart, mol._built = 0, bool(molecule.cartesian), True
    mol._atom = [(SYMBOLS[z], list(r)) for z, r in zip(molecule.elements, molecule.coordinates)]
    mol._atm = np.zeros((count, gto.ATM_SLOTS), np.int32)
    mol._atm[:, gto.CHARGE_OF] = molecule.nuclear_charges
    mol._atm[:, gto.NUC_MOD_OF] = np.where(molecule.nuclear_exponents, gto.NUC_GAUSS, gto.NUC_POINT)
    mol._atm[:, gto.PTR_COORD] = gto.PTR_ENV_START + 4 * np.arange(count)
    mol._atm[:, gto.PTR_ZETA] = mol._atm[:, gto.PTR_COORD] + 3
    nuclei = np.column_stack([molecule.coordinates, molecule.nuclear_exponents])
    mol._bas, mol._env = _appended(shells, np.append(np.zeros(gto.PTR_ENV_START), nuclei))
    if molecule.ecp is not None:
        mol._ecpbas, mol._env = _appended(molecule.ecp, mol._env)
    return mol


def _appended(shells: Shells, env: Array) -> tuple[Array, Array]:
    """libcint's rows for the shells, and ``env`` with their numbers at its end."""
    rows = np.zeros((len(shells.atoms), gto.BAS_SLOTS), np.int32)
    rows[:, gto.ATOM_OF], rows[:, gto.ANG_OF] = shells.atoms, shells.momenta
    rows[:, gto.NPRIM_OF] = shells.primitives
    if shells.powers is None:
        rows[:, gto.NCTR_OF] = shells.contractions
    else:
        rows[:, gto.RADI_POWER] = shells.powers
    sizes = shells.primitives * shells.contractions
    rows[:, gto.PTR_EXP] = len(env) + shells.primitives.cumsum() - shells.primitives
    rows[:, gto.PTR_COEFF] = len(env) + len(shells.exponents) + sizes.cumsum() - sizes
    return rows, np.concatenate([env, shells.exponents, shells.coefficients])
