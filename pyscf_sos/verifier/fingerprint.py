"""A few numbers that tell Hamiltonians apart, to explain a failed proof.

They are linear in the integrals, unlike a hash, so rounding and packing do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
from scipy import linalg

from pyscf_sos.certificate import Certificate
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW

#: Integrals that were computed twice, or packed in two ways, agree to this share of their size.
_SAME = 1e-11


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
    found = fingerprint_difference(stored, ham)
    return found is not None and not found.negligible


@dataclass(frozen=True, kw_only=True)
class Difference:
    """About how far two Hamiltonians are apart.

    Attributes:
        absolute: the largest 2-norm of the difference in the constant or a block of integrals.
        relative: the largest ratio of such a norm to that of the block.
    """

    absolute: float
    relative: float

    @property
    def negligible(self) -> bool:
        return self.relative <= _SAME


def difference(certificate: Certificate, ham: Hamiltonian | Polynomials) -> Difference | None:
    """How ``ham`` differs from the certificate's own Hamiltonian, if anything is known of that."""
    own = certificate.hamiltonian
    if own is None or own is ham or type(own) is not type(ham):
        return fingerprint_difference(certificate.fingerprint, ham)
    if not (_has_four_indices(own) and _has_four_indices(ham) and own.norb == ham.norb):
        return fingerprint_difference(fingerprint(own), ham)
    if own.pair_matrix is None or ham.pair_matrix is None:
        two_body = list(map(_distance, own.eris, ham.eris))
    else:
        two_body = [_distance(own.pair_matrix, ham.pair_matrix)] * 3
    return _measured([abs(own.ecore - ham.ecore), *map(_norm, own.h1s - ham.h1s), *two_body], ham)


def _has_four_indices(ham: Hamiltonian | Polynomials) -> TypeGuard[Hamiltonian]:
    return isinstance(ham, Hamiltonian) and ham.cderi is None


def fingerprint_difference(
    stored: tuple[float, ...], ham: Hamiltonian | Polynomials
) -> Difference | None:
    actual = fingerprint(ham)
    if len(stored) != len(actual):
        return None
    return _measured([abs(a - b) for a, b in zip(stored, actual)], ham)


def _measured(distances: list[float], ham: Hamiltonian | Polynomials) -> Difference:
    """Relate the distance in each of the fingerprint's parts to the size of that part."""
    if isinstance(ham, Polynomials):
        constant = (ham.ladders < 0).all(axis=1)
        offset, sizes = _norm(ham.coefficient[constant]), [_norm(ham.coefficient[~constant])]
    else:
        if ham.cderi is not None:
            two_body = [_norm(np.einsum("lp,lp->l", ham.cderi, ham.cderi))] * 3
        elif ham.pair_matrix is not None:
            two_body = [_norm(ham.pair_matrix)] * 3
        else:
            two_body = [_norm(eri) for eri in ham.eris]
        offset, sizes = abs(ham.ecore), [*map(_norm, ham.h1s), *two_body]
        sizes = [max(sizes), *sizes]
    # The constant sets no scale, but has a last digit. A part that is zero may have noise.
    visible = [max(distances[0] - 4 * EPSILON * offset, 0.0), *distances[1:]]
    floor = 1e-3 * max(sizes) + UNDERFLOW
    relative = max(distance / max(size, floor) for distance, size in zip(visible, sizes))
    return Difference(absolute=max(distances), relative=relative)


def _distance(first: Array, second: Array) -> float:
    """A slice at a time, which needs no third array of their size."""
    return _norm(np.array([_norm(a - b) for a, b in zip(first, second)]))


def _norm(array: Array) -> float:
    # Unlike NumPy's, BLAS's norm neither underflows nor overflows.
    return float(linalg.norm(array.ravel(), check_finite=False))
