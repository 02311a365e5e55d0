"""Spin-free generators for complex orbitals: solved in real ones, and turned back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_sos import Certificate, Result
from pyscf_sos.backend import Array, pair
from pyscf_sos.certificate import Squares
from pyscf_sos.polynomials import Polynomials

#: The square of a generator this much smaller than the largest is lost in rounding.
_NEGLIGIBLE = 1e-8


def in_given_orbitals(result: Result, orbitals: Array) -> Result:
    """A result in ``orbitals``, on the modes of their rows. It has yet to be certified.

    There each generator is ``A + iB``, with real ``A`` and ``B``. The Hamiltonian is real, and so
    equals the real part of the identity, in which ``A†A + B†B`` takes the place of ``O†O``.
    """
    rdm1 = None if result._rdm1 is None else (orbitals @ result._rdm1 @ orbitals.conj().T).real
    return replace(result, certificate=_real_part(result.certificate, orbitals), _rdm1=rdm1)


def _real_part(certificate: Certificate, orbitals: Array) -> Certificate:
    density, n = certificate.density, certificate.norb
    assert density is not None
    lower, below = np.tril_indices(n), np.tril_indices(n, -1)

    def turned(packed: Array) -> Array:
        return orbitals @ packed[..., pair(*np.indices((n, n)))] @ orbitals.conj().T

    matrices = turned(density.vectors)
    cosines = _independent(np.column_stack([density.centres, matrices.real[:, *lower]]))
    sines = _independent(matrices.imag[:, *below]) * np.sqrt(0.5)
    squares = [Squares("sines", sines, (_antisymmetric_excitations(n),))] if len(sines) else []
    for block in certificate.squares:  # these are linear in the ladder operators
        rows = block.factor @ orbitals.T
        squares.append(replace(block, factor=_independent(np.vstack([rows.real, rows.imag]))))
    shift = turned(density.shift).real[lower]
    density = replace(density, centres=cosines[:, 0], vectors=cosines[:, 1:], shift=shift)
    return replace(certificate, squares=tuple(squares), density=density)


def _independent(rows: Array) -> Array:
    """The fewest rows that have the same sum of squares."""
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    return (sizes[:, None] * axes)[sizes > _NEGLIGIBLE * sizes.max(initial=0.0)]


def _antisymmetric_excitations(norb: int) -> Polynomials:
    """``E_pq − E_qp`` for ``p > q``."""
    return Polynomials.from_terms(
        [
            {
                ((2 * to + spin, 1), (2 * start + spin, 0)): sign
                for to, start, sign in ((p, q, 1.0), (q, p, -1.0))
                for spin in (0, 1)
            }
            for p in range(norb)
            for q in range(p)
        ]
    )
