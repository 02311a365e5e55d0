"""The Hartree-Fock state of the Hamiltonian that a certificate adds up to."""

from __future__ import annotations

import numpy as np

from openfermion_sos.costs.circuit.tables import (
    has_dfthc_form,
    ladders_of,
    unpacked,
    with_half_squares,
)
from openfermion_sos.operators.conversion import from_terms
from openfermion_sos.operators.expansion import right_hand_side
from pyscf_sos import Certificate, Hamiltonian, RepresentationError
from pyscf_sos.backend import Array, hartree_fock


def hartree_fock_energy(certificate: Certificate) -> float:
    """An upper bound on the lowest energy of the sector."""
    if certificate.target is not None:
        raise ValueError(
            "give an energy: this certificate is for a state that wfnsym or root selects, and "
            "Hartree-Fock's is no upper bound for that"
        )
    nelec = certificate.nelec
    if nelec is None or certificate.sector not in ("n", "sz", "spin"):
        raise ValueError(
            f"give an energy: sector {certificate.sector!r} has no electron count from which to "
            "take that of Hartree-Fock"
        )
    if has_dfthc_form(certificate):
        return hartree_fock(_sum_of_squares(certificate), nelec).energy
    try:
        ham = from_terms(right_hand_side(certificate, less={}), 2 * certificate.norb)
    except RepresentationError as error:
        raise ValueError(f"give an energy: there is none from Hartree-Fock, as {error}") from None
    return hartree_fock(ham, nelec).energy


def rough_densities(certificate: Certificate) -> Array:
    """The α and β densities of a low determinant, for generators in the DFTHC form."""
    holes = len(ladders_of(certificate, creates=True).weights)
    nelec = certificate.nelec or (holes, holes)
    return hartree_fock(_sum_of_squares(certificate), nelec, rough=True).rdm1s


def _sum_of_squares(certificate: Certificate) -> Hamiltonian:
    """``H − shift`` for generators in the DFTHC form."""
    density = certificate.density
    assert density is not None
    plus, minus = ladders_of(certificate, creates=False), ladders_of(certificate, creates=True)
    h1 = (plus.orbitals.T * plus.weights) @ plus.orbitals
    h1 -= (minus.orbitals.T * minus.weights) @ minus.orbitals
    h1 -= unpacked(density.centres @ density.vectors)
    h1 = with_half_squares(h1, density.vectors)
    ecore = certificate.energy + 2 * minus.weights.sum() + 0.5 * np.square(density.centres).sum()
    return Hamiltonian.from_cderi(0.5 * (h1 + h1.T), density.vectors, ecore)
