"""Sign symmetries of the orbitals, found from the integrals."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from pyscf_sos.integrals.rounding import unit_of
from pyscf_sos.typing import Array

#: In the integrals' own unit. One above the first is never taken for noise.
_THRESHOLDS = (2e-9, 1e-11, 1e-13, 0.0)
_BITS = 63


def orbital_labels(h1s: Array, eris: list[Array], allowance: float) -> tuple[Array, float]:
    """Bit masks whose XOR vanishes over the orbitals of every integral.

    Returns the labels and a bound on the norm of the terms that break them, which is at most
    ``allowance``. The verifier charges those terms to the bound.
    """
    one_body, two_body = np.abs(h1s).max(axis=0), np.abs(eris[0])
    for eri in eris[1:]:
        np.maximum(two_body, np.abs(eri), out=two_body)
    for threshold in np.multiply(_THRESHOLDS, unit_of(one_body, two_body)):
        labels = _labels(one_body > threshold, two_body > threshold)
        pairs = labels[:, None] ^ labels
        neglected = 2 * one_body[pairs != 0].sum()
        if pairs.any():
            neglected += 2 * two_body.sum(where=pairs[:, :, None, None] != pairs)
        if neglected <= allowance:
            break
    return labels, float(neglected)


def _labels(one_body: Array, two_body: Array) -> Array:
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
    return labels
