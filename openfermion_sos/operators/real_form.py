"""Four-fold integrals as eight-fold ones, in the orbitals that pairing finds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from openfermion_sos.operators.index_order import converted_hamiltonian
from openfermion_sos.operators.pairing import candidate_orbitals
from openfermion_sos.operators.reading import noise_level
from pyscf_sos import Hamiltonian, RepresentationError
from pyscf_sos.backend import Array
from pyscf_sos.verifier import EPSILON

#: Integrals this far below the largest are zeros that the change of orbitals has rounded.
_ROUNDED_ZERO = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class RealForm:
    """A Hamiltonian in the orbitals ``b†_j = Σ_p orbitals[p, j] a†_p``.

    Attributes:
        orbitals: a unitary matrix, or ``None`` if the given orbitals were real.
        error: a bound on the norm of the noise and rounding by which ``ham`` differs.
    """

    ham: Hamiltonian
    orbitals: Array | None = None
    error: float = 0.0


def real_form(ham: Hamiltonian) -> RealForm:
    """For a Hamiltonian whose interaction does not depend on spin."""
    if ham.cderi is not None or ham.pair_matrix is not None:
        return RealForm(ham=ham)
    n, eri = ham.norb, ham.eris[1]
    orbitals = candidate_orbitals(ham.h1s, eri)
    one_body, two_body = orbitals.conj().T @ ham.h1s @ orbitals, eri
    for factor in (orbitals.conj(), orbitals) * 2:
        two_body = np.tensordot(two_body, factor, (0, 0))
    h1s = _cleaned(one_body.real + one_body.real.swapaxes(1, 2)) / 2
    real = two_body.real + two_body.real.swapaxes(0, 1)
    real = real + real.swapaxes(2, 3)
    real = _cleaned(real + real.transpose(2, 3, 0, 1)) / 8

    dropped = np.abs(one_body - h1s), np.abs(two_body - real)
    if max(part.max() for part in dropped) > noise_level(max(abs(h1s).max(), abs(real).max())):
        excess = np.abs(eri - eri.swapaxes(0, 1))
        integral = "({} {}|{} {})".format(*np.unravel_index(excess.argmax(), excess.shape))
        raise RepresentationError(
            f"algebra 'spin-free' cannot represent this Hamiltonian: the integral {integral} "
            "changes when its first two indices are swapped, and no pairing of the orbitals, such "
            "as that of k with −k, makes them real. Use 'g' or 'dqg'"
        )
    # Each index is turned with this relative error in the Frobenius norm. The sum of the sizes of
    # m numbers is at most √m times that norm.
    turn = np.linalg.norm(orbitals.conj().T @ orbitals - np.eye(n)) + 4 * n * (n + 2) * EPSILON
    one_body_error = dropped[0].sum() + 3 * turn * 2**0.5 * n * np.linalg.norm(ham.h1s)
    two_body_error = dropped[1].sum() + 5 * turn * n**2 * np.linalg.norm(eri)
    turned = converted_hamiltonian(h1s, real, ham.ecore)
    turned.nelec = ham.nelec
    # An integral belongs to four words, one for each pair of spins, with the factor ½.
    return RealForm(ham=turned, orbitals=orbitals, error=float(one_body_error + 2 * two_body_error))


def _cleaned(integrals: Array) -> Array:
    sizes = np.abs(integrals)
    return np.where(sizes > _ROUNDED_ZERO * sizes.max(), integrals, 0.0)
