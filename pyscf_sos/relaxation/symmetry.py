"""Sign symmetries of the orbitals, found from the integrals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris, eris_as_stored, with_integrals
from pyscf_sos.integrals.rounding import unit_of
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.typing import Array

#: In the integrals' own unit. One above the first is never taken for noise.
THRESHOLDS = (2e-9, 1e-11, 1e-13, 0.0)
_BITS = 63


def sign_charges(h1s: Array, eris: Sequence[Array], allowance: float) -> tuple[Charges, float]:
    """The signs that every integral conserves, and a bound on the norm of the terms that do not.

    That is at most ``allowance``. The verifier charges those terms to the bound.
    """
    one_body, two_body = _sizes(h1s, eris)
    for threshold in np.multiply(THRESHOLDS, unit_of(one_body, two_body)):
        charges = Charges.of_signs(_odd(one_body > threshold, two_body > threshold))
        if (neglected := _breaking(one_body, two_body, charges)) <= allowance:
            break
    return charges, neglected


def breaking_norm(ham: Hamiltonian, charges: Charges) -> float:
    """A bound on the norm of the terms that break these charges."""
    return _breaking(*_sizes(ham.h1s, distinct_eris(ham)), charges)


def imaginary_norm(ham: Hamiltonian) -> float:
    """A bound on the norm of what the imaginary parts of the integrals add."""
    if not ham.is_complex:
        return 0.0
    eris = eris_as_stored(ham)
    sizes = {key: float(abs(eri.imag).sum()) for key, eri in {id(v): v for v in eris}.items()}
    weights = (0.5, 0.0, 0.0) if ham.spinors else (0.5, 1.0, 0.5)
    return float(np.abs(ham.h1s.imag).sum() + np.dot(weights, [sizes[id(eri)] for eri in eris]))


def real_within(ham: Hamiltonian, allowance: float) -> tuple[Hamiltonian, float]:
    """Its real part and the norm of the rest, if that is within ``allowance``. Else itself."""
    if not ham.is_complex or (norm := imaginary_norm(ham)) > allowance:
        return ham, 0.0
    eris = [eri.real.copy() for eri in eris_as_stored(ham)[: 3 if ham.spin_dependent else 1]]
    return with_integrals(ham, ham.h1.real.copy(), eris, ham.ecore), norm


def _sizes(h1s: Array, eris: Sequence[Array]) -> tuple[Array, Array]:
    two_body = np.abs(eris[0])
    for eri in eris[1:]:
        np.maximum(two_body, np.abs(eri), out=two_body)
    return np.abs(h1s).max(axis=0), two_body


def _breaking(one_body: Array, two_body: Array, charges: Charges) -> float:
    pairs = charges.of_pairs
    if not pairs.any():
        return 0.0
    broken = two_body.sum(where=pairs[:, :, None, None] != pairs.T)
    return float(2 * (one_body[pairs != pairs[0, 0]].sum() + broken))


def _odd(one_body: Array, two_body: Array) -> Array:
    """Start from a bit for each group of coupled orbitals, and eliminate bits over GF(2)."""
    coupled = one_body | np.einsum("pqrr->pqr", two_body).any(axis=2)
    _, group = connected_components(coupled, directed=False)
    labels = np.int64(1) << np.minimum(group, _BITS - 1).astype(np.int64)
    for p, present in enumerate(two_body):
        while True:
            products = (labels[p] ^ labels)[:, None, None] ^ labels[:, None] ^ labels
            broken = int(products.max(where=present, initial=0))
            if not broken:
                break
            labels = np.where(labels & (broken & -broken), labels ^ broken, labels)
    bits = labels[:, None] >> np.arange(_BITS)[::-1] & 1
    return bits[:, bits.any(axis=0)]
