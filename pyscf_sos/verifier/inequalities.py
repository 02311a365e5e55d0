"""Subtracts a certificate's inequalities, which are stated in orbitals of their own.

Those are orthonormal only to rounding. The nearest exact ones have the same irreps, the
inequalities hold in them, and the difference is charged.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from pyscf_sos.certificate import Certificate, Inequality
from pyscf_sos.errors import VerificationError
from pyscf_sos.typing import Array
from pyscf_sos.verifier.counts import shortfall
from pyscf_sos.verifier.expansion import HermitianSum
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, magnitudes
from pyscf_sos.verifier.wellformed import irreps_of_modes


def subtract_inequalities(total: HermitianSum, certificate: Certificate) -> float:
    """Returns the charge for rounding, and for the extent to which they fail to hold."""
    if (inequalities := certificate.inequalities) is None:
        return 0.0
    irreps, terms = irreps_of_modes(certificate), inequalities.terms
    modes = len(irreps)
    # The coefficient of a†_p a_q n_k at [k, p, q], where the last n is 1.
    weights, constant, size = np.zeros((modes + 1, modes, modes)), 0.0, 0.0
    for term in terms:
        own_constant, own_size = _accumulate(weights, term)
        constant, size = constant + own_constant, size + own_size
    rank = max((len(term.factor) for term in terms if term.factor is not None), default=0)
    charge = EPSILON * (2 * len(terms) + rank + modes + 8) * size
    charge += UNDERFLOW * (len(terms) + 1) * (modes + 2) ** 6
    charge += sum(shortfall(term, certificate, irreps) for term in terms)
    total.add((), np.empty((0, 1), dtype=np.int32), np.array([-constant]))
    charge += _subtract_rotated(total, weights, inequalities.orbitals)
    return charge * (1 + EPSILON * (len(terms) + 8))


def _accumulate(weights: Array, term: Inequality) -> tuple[float, float]:
    """Returns the constant, and a bound on the sum of the magnitudes of all that was added."""
    modes, unit = np.arange(len(term.groups)), len(term.polynomial) - 1
    places = np.append(term.groups, unit)
    products = term.polynomial[np.ix_(places, places)]
    size = float(magnitudes(products).sum())
    if term.factor is not None:
        linear = np.append(products[:-1, -1] + products[-1, :-1], products[-1, -1])
        support = np.flatnonzero(term.factor.any(axis=0))
        gram = term.factor[:, support].T @ term.factor[:, support]
        signed = -gram if term.holes else gram
        weights[:, support[:, None], support] += np.multiply.outer(linear, signed)
        # With creators, Σ O†O is the trace less the same operator.
        products = products * (np.trace(gram) if term.holes else 0.0)
        size *= 2 * float(np.square(magnitudes(term.factor).sum(axis=1)).sum())
    weights[:, modes, modes] += products[:, :-1]
    weights[-1, modes, modes] += products[:-1, -1]
    return float(products[-1, -1]), size


def _subtract_rotated(total: HermitianSum, weights: Array, orbitals: Array) -> float:
    n = len(orbitals)
    defect = float(np.linalg.norm(orbitals.T @ orbitals - np.eye(n)))
    defect += EPSILON * (n + 2) * float(np.square(orbitals).sum())
    if not defect < 0.25:
        raise VerificationError("invalid certificate: its orbitals are not orthonormal")
    projectors = np.einsum("rk,sk->krs", orbitals, orbitals).reshape(n, -1)
    for spin in (0, 1):
        rotated = orbitals @ weights[:, spin::2, spin::2] @ orbitals.T
        p, q = np.nonzero(rotated[-1])
        total.add(
            (True, False), np.array([2 * p + spin, 2 * q + spin], np.int32), -rotated[-1, p, q]
        )
        for other, row in product((0, 1), range(n)):
            slab = (rotated[other:-1:2, row].T @ projectors).reshape(n, n, n)
            q, r, s = np.nonzero(slab)
            words = [np.full_like(q, 2 * row + spin), 2 * q + spin, 2 * r + other, 2 * s + other]
            total.add((True, False, True, False), np.array(words, np.int32), -slab[q, r, s])
    # Each of four ladder operators is within the defect of an exact one, in norm.
    spread = max(1.0, float(np.abs(orbitals).sum(axis=0).max())) ** 4
    return (6 * defect + EPSILON * (3 * n + 4) * spread) * float(np.abs(weights).sum())
