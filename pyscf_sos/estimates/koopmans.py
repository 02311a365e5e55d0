"""The extended Koopmans theorem: ions in the span of the states ``a_p |ψ>``.

Their energies above ``ψ`` solve ``K c = ε γ c``, with ``K[p,q] = <p† [H, q]>`` and the 1-RDM ``γ``,
both over the core and active orbitals of one spin.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from pyscf_sos.typing import Array

#: The range of the occupation below which a natural orbital is left out. At its top the first
#: energy moves by under 0.1 eV, while a cut at 4e-3 moves inner ones by up to 1.4 eV.
_CUTOFF_RANGE = 1e-6, 1e-3
#: Weaker roots are mostly several eV from those of FCI, or have no counterpart there.
_LEAST_STRENGTH = 0.1


def koopmans_matrices(
    core_fock: Array, fock: Array, eri: Array, dm1: Array, dm2: Array
) -> tuple[Array, Array]:
    """``K`` and ``γ`` for one spin.

    Args:
        core_fock, fock: the Fock matrices of the core alone, and of all electrons.
        eri: ``(pu|vw)``, where ``p`` is a core or active orbital and the others are active.
        dm1, dm2: over the active orbitals. The first electron has this spin, and the second any.
    """
    ncore = len(fock) - len(dm1)
    active_rows = dm1 @ core_fock[ncore:] + np.tensordot(dm2, eri, ((1, 2, 3), (1, 2, 3)))
    removal = -np.vstack([fock[:ncore], active_rows])
    # <p† [H, q]> is <p† (H − E) q> if <p† q (H − E)> = 0. With p active and q in the full core that
    # holds for any orbitals, but the other way round it needs optimised ones, and a closed shell.
    removal[:ncore, ncore:] = removal[ncore:, :ncore].T
    return (removal + removal.T) / 2, block_diag(np.eye(ncore), dm1)


def ionizations(removal: Array, density: Array, rdm_error: float) -> tuple[Array, Array]:
    """The energies in ascending order, and their pole strengths ``‖γ c‖²``.

    An error in ``K`` is divided by an occupation. So orbitals that hold less than ``rdm_error``
    are left out: they give spurious roots, which mix with the true ones and shift them.
    """
    occupations, orbitals = np.linalg.eigh(density)
    kept = occupations > np.clip(rdm_error, *_CUTOFF_RANGE)
    basis = orbitals[:, kept] / np.sqrt(occupations[kept])
    energies, roots = np.linalg.eigh(basis.T @ removal @ basis)
    strengths = occupations[kept] @ roots**2
    strong = strengths >= _LEAST_STRENGTH
    return energies[strong], strengths[strong]
