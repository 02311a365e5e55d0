"""Ready operators for groups of orbitals."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, as_operator
from pyscf_sos.integrals.frozen_core import orbital_indices
from pyscf_sos.typing import Array


def occupation(norb: int, orbitals: Any) -> Hamiltonian:
    """The number of electrons in one orbital or several, which count from 0."""
    return as_operator(_projector(norb, orbitals), norb)


def spin_correlation(norb: int, first: Any, second: Any) -> Hamiltonian:
    """``S_A · S_B`` for the total spins of two groups of orbitals, which may overlap."""
    a, b = _projector(norb, first), _projector(norb, second)
    return spin_product(a, b, a @ b, ncore=0)


def spin_product(a: Array, b: Array, product: Array, ncore: int) -> Hamiltonian:
    """``S_A · S_B`` beyond the first ``ncore`` orbitals, which are full.

    ``a`` and ``b`` are the groups' projectors. ``product`` is ``a b`` with the sum over all
    orbitals, since a spin flip passes through empty ones too.
    """
    core, active = slice(ncore), slice(ncore, None)
    blocked = a[:, core] @ b[core]
    constant = 1.5 * np.trace((product - blocked)[core, core])
    h1 = (0.75 * product - 1.5 * blocked)[active, active]
    direct = np.multiply.outer(a[active, active], b[active, active])
    direct = direct + direct.transpose(2, 3, 0, 1)
    eri = -0.25 * direct - 0.5 * direct.transpose(0, 3, 2, 1)
    return Hamiltonian(0.5 * (h1 + h1.T), eri, constant)


def _projector(norb: int, orbitals: Any) -> Array:
    columns = np.eye(norb)[:, orbital_indices(orbitals, norb, "a group")]
    return columns @ columns.T
