"""The entanglement of one spatial orbital with all others."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from pyscf_sos.typing import Array


def orbital_entropies(dm1s: tuple[Array, Array], opposite: Array, orbitals: Array) -> Array:
    """``−Σ w ln w`` over the four occupations of each normalised column of ``orbitals``.

    ``opposite`` is the αβ 2-RDM. With ``N`` and ``S_z`` conserved, the weights ``w`` are the
    eigenvalues of the orbital's reduced density matrix.
    """
    projectors = np.einsum("pk,qk->kpq", orbitals, orbitals)
    alpha, beta = (np.tensordot(projectors, dm1) for dm1 in dm1s)
    both = np.einsum("kpq,kpq->k", np.tensordot(projectors, opposite), projectors)
    weights = np.array([1 - alpha - beta + both, alpha - both, beta - both, both])
    # D, Q and G keep the weights positive, but only up to the tolerance of the solve.
    weights = weights.clip(min=0)
    return entr(weights / weights.sum(axis=0)).sum(axis=0)
