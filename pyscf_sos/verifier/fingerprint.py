"""A few numbers that tell Hamiltonians apart, to explain a failed proof.

They are linear in the integrals, unlike a hash, so rounding and packing do not matter.
"""

from __future__ import annotations

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.polynomials import Polynomials


def fingerprint(ham: Hamiltonian | Polynomials) -> tuple[float, ...]:
    """Six numbers for integrals, or one for a table of terms. See ``docs/files.md``."""
    if isinstance(ham, Polynomials):
        position = np.arange(ham.ladders.shape[1])
        weights = np.where(ham.ladders < 0, 1.0, np.cos((position + 1.0) * (ham.ladders + 1.0)))
        return (float(ham.coefficient @ weights.prod(axis=1)),)
    p, q = np.indices((ham.norb, ham.norb))
    weights = np.cos((p + 1.0) * (q + 1.0))
    packed = (np.where(p == q, 1, 2) * weights)[p >= q]
    if ham.cderi is not None:
        two_body = [np.square(ham.cderi @ packed).sum()] * 3
    elif ham.pair_matrix is not None:
        two_body = [packed @ ham.pair_matrix @ packed] * 3
    else:
        two_body = [np.vdot(np.tensordot(eri, weights), weights) for eri in ham.eris]
    return tuple(map(float, (ham.ecore, *np.tensordot(ham.h1s, weights), *two_body)))


def mismatch(stored: tuple[float, ...], ham: Hamiltonian | Polynomials) -> bool:
    """Whether ``stored`` can be compared with the fingerprint of ``ham``, and differs."""
    actual = fingerprint(ham)
    return len(stored) == len(actual) and not np.allclose(stored, actual, rtol=1e-9, atol=1e-9)
