"""The orbitals in which a program is set up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.relaxation.permutations import adapted_orbitals
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.relaxation.symmetry import orbital_labels
from pyscf_sos.typing import Array


@dataclass(frozen=True)
class Frame:
    """Integrals with their symmetry labels.

    Attributes:
        orbitals: the columns of the rotation from the user's orbitals, if there is one.
        neglected: a bound on the norm of the terms that break the symmetry.
    """

    orbitals: Array | None
    h1s: Array
    eris: tuple[Array, ...]
    labels: Array
    neglected: float

    @property
    def irreps(self) -> float:
        """The factor by which the symmetry shrinks the program."""
        counts = np.unique(self.labels[:, None] ^ self.labels, return_counts=True)[1]
        return len(self.labels) ** 4 / float(counts @ counts)


def best_frame(ham: Hamiltonian, allowance: float) -> Frame:
    """The user's orbitals, unless those adapted to a lattice give clearly smaller blocks."""

    def framed(orbitals: Array | None, h1s: Array, distinct: list[Array]) -> Frame:
        return Frame(
            orbitals, h1s, tuple(distinct * 3)[:3], *orbital_labels(h1s, distinct, allowance)
        )

    distinct = list(ham.eris[: 3 if ham.spin_dependent else 1])
    given = framed(None, ham.h1s, distinct)
    if (orbitals := adapted_orbitals(ham.h1s, distinct)) is None:
        return given
    rotated = [transform(eri, orbitals, 4) for eri in distinct]
    adapted = framed(orbitals, transform(ham.h1s, orbitals, 2), rotated)
    return adapted if adapted.irreps > 1.5 * given.irreps else given
