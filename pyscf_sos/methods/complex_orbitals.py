"""Two-electron integrals of complex orbitals and spinors, from PySCF's routines for real ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from pyscf import ao2mo

from pyscf_sos.typing import Array


def complex_integrals(real_integrals: Callable[[Array], Array], components: Array) -> Array:
    """``(pq|rs)`` for columns over atomic orbitals, with a matrix for each component of spin."""
    n = components.shape[-1]
    basis = np.linalg.qr(np.hstack([*components.real, *components.imag]))[0]
    within, (a, b) = basis.T @ components, np.tril_indices(basis.shape[1])
    densities = np.einsum("sap,sbq->abpq", within.conj(), within)
    pairs = (densities[a, b] + (a != b)[:, None, None] * densities[b, a]).reshape(len(a), -1)
    matrix = ao2mo.restore(4, real_integrals(basis), basis.shape[1])
    return (pairs.T @ (matrix @ pairs.real + 1j * (matrix @ pairs.imag))).reshape(n, n, n, n)
