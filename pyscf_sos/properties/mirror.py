"""A symmetry of the Hamiltonian that reverses an operator turns one end into the other."""

from __future__ import annotations

from itertools import compress, product

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris
from pyscf_sos.relaxation.frame import Frame
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.typing import Array

#: The share of the operator that may survive the reversal. The verifier charges it.
_NOISE = 1e-9
_MOST_GENERATORS = 8


def reversing_symmetry(frame: Frame, operator: Hamiltonian) -> Array | None:
    """Such a sign symmetry of the frame, as a matrix over the user's orbitals, if there is one."""
    orbitals, bits = frame.turned(np.eye(operator.norb)), frame.charges.signs
    one_body = np.abs(transform(operator.h1s, orbitals, 2)).sum(axis=0)
    two_body = [np.abs(transform(v, orbitals, 4)) for v in distinct_eris(operator) if v.any()]
    size = one_body.sum() + sum(block.sum() for block in two_body)
    for powers in product((0, 1), repeat=min(len(bits), _MOST_GENERATORS)):
        signs = np.prod([np.ones(operator.norb), *compress(bits, powers)], axis=0)
        signed = signs @ one_body @ signs + sum(v @ signs @ signs @ signs @ signs for v in two_body)
        if size + signed < _NOISE * size:
            return orbitals * signs @ orbitals.T
    return None
