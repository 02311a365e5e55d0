"""Irreps for the orbitals of a Hamiltonian that names none, from the zeros of its integrals."""

from __future__ import annotations

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris
from pyscf_sos.relaxation.symmetry import sign_charges
from pyscf_sos.variational.hartree_fock import MeanField

IRREP_COUNT = 8
#: The norm that the terms against a symmetry may have, in the unit of the couplings.
_MOST_BREAKING = 1e-5


def found_orbsym(ham: Hamiltonian) -> tuple[int, ...]:
    """Ids as in D2h, which the integrals obey up to noise."""
    allowance = _MOST_BREAKING * MeanField(ham).unit
    charges = sign_charges(ham.h1s, distinct_eris(ham), allowance)[0]
    orbsym, group = np.zeros(ham.norb, dtype=int), [np.zeros(ham.norb, dtype=bool)]
    # To turn all signs tells no two states of an electron count apart, so the first stays.
    for odd in charges.signs != charges.signs[:, :1]:
        if len(group) < IRREP_COUNT and not any(np.array_equal(odd, known) for known in group):
            orbsym += len(group) * odd
            group += [odd ^ known for known in group]
    return tuple(orbsym.tolist())
