"""The irrep that a mean field suggests for the active space, or asks for by ``irrep_nelec``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto, scf, symm

from pyscf_sos.integrals.irreps import orbital_irreps
from pyscf_sos.methods.orbitals import OUTSIDE_WEIGHT, spatial_orbitals
from pyscf_sos.typing import Array

#: PySCF's test of an overlap, for whether an active orbital is one of the mean field's.
_SAME_ORBITAL = 1 - 1e-9


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The symmetry of a mean field's determinant.

    Attributes:
        irrep: PySCF's id in D2h or a subgroup.
        spin: ``2S``.
        imposed: whether ``irrep_nelec`` chose the determinant.
    """

    irrep: int
    spin: int
    imposed: bool

    @classmethod
    def of(cls, mf: Any) -> Reference | None:
        """``None`` if there is no point group, or no determinant that has an irrep."""
        if not has_irreps(mf.mol) or isinstance(mf, scf.ghf.GHF) or np.iscomplexobj(mf.mo_coeff):
            return None
        imposed = bool(getattr(mf, "irrep_nelec", None))
        if imposed and mf.mo_occ is None:
            mf = mf.copy().run()  # irrep_nelec may leave some irreps open
        if mf.mo_occ is None or mf.mo_coeff is None:
            return None
        occupations = np.array(mf.mo_occ, ndmin=2)
        if (occupations % 1).any():
            return None
        sets = mf.mo_coeff if len(occupations) == 2 else [mf.mo_coeff]
        unpaired = np.hstack([mo[:, filled == 1] for mo, filled in zip(sets, occupations)])
        ids = approximate_irreps(mf.mol, unpaired, mf.get_ovlp())
        if ids is None:
            return None
        alpha, beta = getattr(mf, "nelec", None) or mf.mol.nelec
        return cls(irrep=product(ids), spin=abs(int(alpha - beta)), imposed=imposed)


def imposed_irrep(reference: Reference | None, nelec: tuple[int, int]) -> int | None:
    """That of ``irrep_nelec``, which says nothing about the states of another spin."""
    if reference is None or not reference.imposed or reference.spin != abs(nelec[0] - nelec[1]):
        return None
    return reference.irrep


def pyscf_irrep(reference: Reference | None, orbsym: Any, nelec: tuple[int, int]) -> int:
    """The irrep that PySCF's own solver takes unasked.

    It knows the ``reference`` only in canonical orbitals. Else it fills the orbitals in order.
    """
    return product(orbsym[min(nelec) : max(nelec)]) if reference is None else reference.irrep


def are_canonical(mf: Any, active: Array) -> bool:
    """Whether each active orbital is one of the mean field's."""
    canonical = spatial_orbitals(mf.mo_coeff)
    if canonical is None or len(canonical) != len(active):
        return False
    return bool(
        (np.abs(active.conj().T @ mf.get_ovlp() @ canonical).max(axis=1) > _SAME_ORBITAL).all()
    )


def has_irreps(mol: Any) -> bool:
    return isinstance(mol, gto.Mole) and bool(mol.symmetry) and mol.groupname != "C1"


def approximate_irreps(mol: Any, orbitals: Array, overlap: Array) -> Array | None:
    """The ids of orbitals that have irreps up to the noise of an SCF without symmetry."""
    if not orbitals.shape[1]:
        return np.zeros(0, dtype=int)
    if np.iscomplexobj(orbitals):
        return None
    if (exact := orbital_irreps(mol, orbitals, overlap)) is not None:
        return exact.ids
    if not has_irreps(mol):
        return None
    try:  # PySCF raises at a hundred times its tolerance
        arguments = mol.copy(deep=False).set(verbose=0), mol.irrep_id, mol.symm_orb
        return symm.label_orb_symm(*arguments, orbitals, overlap, tol=OUTSIDE_WEIGHT / 100) % 10
    except (ValueError, np.linalg.LinAlgError):
        return None


def product(irreps: Any) -> int:
    return int(np.bitwise_xor.reduce(np.asarray(irreps, dtype=int) % 10))
