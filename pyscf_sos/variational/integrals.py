"""Integrals in units that suit an eigensolver."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.typing import Array

Electrons = tuple[int, int]

#: Couplings below this share of the largest integral do not set the unit.
_WEAKEST_COUPLING = 1e-8


@dataclass(frozen=True, kw_only=True)
class ScaledIntegrals:
    """``(H − ecore) / unit``, so that a solver's thresholds mean the same for every problem.

    Attributes:
        unit: the power of two just above the largest integral that couples determinants.
        largest: the size of the largest integral, in that unit.
        eightfold: whether the integrals are free of spin and have ``(pq|rs) = (qp|rs)``.
    """

    unit: float
    largest: float
    h1s: Array
    eris: tuple[Array, ...]
    eightfold: bool

    @classmethod
    def of(cls, ham: Hamiltonian) -> ScaledIntegrals:
        distinct = distinct_eris(ham)
        moves = ~np.eye(ham.norb, dtype=bool)
        largest = max(np.abs(block).max() for block in (ham.h1s, *distinct))
        couplings = [ham.h1s[:, moves]]
        couplings += [part for eri in distinct for part in (eri[moves], eri[:, :, moves])]
        strongest = max(np.abs(part).max(initial=0.0) for part in couplings)
        unit = math.ldexp(1.0, math.frexp(max(strongest, _WEAKEST_COUPLING * largest))[1])
        symmetric = np.array_equal(distinct[0], distinct[0].transpose(1, 0, 2, 3))
        return cls(
            unit=unit,
            largest=float(largest / unit),
            h1s=ham.h1s / unit,
            eris=(tuple(eri / unit for eri in distinct) * 3)[:3],
            eightfold=symmetric and not ham.spin_dependent,
        )

    @property
    def norb(self) -> int:
        return self.h1s.shape[-1]

    @property
    def distinct(self) -> list[Array]:
        """The two-body integrals: one array, or those of αα, αβ and ββ."""
        return list(self.eris[: 1 if self.eris[0] is self.eris[1] else 3])

    def with_arrays(self, h1s: Array, distinct: list[Array]) -> ScaledIntegrals:
        blocks = [np.ascontiguousarray(block) for block in distinct]
        return replace(self, h1s=np.ascontiguousarray(h1s), eris=tuple(blocks * 3)[:3])

    def rotated(self, orbitals: Array) -> ScaledIntegrals:
        distinct = [transform(block, orbitals, 4) for block in self.distinct]
        return self.with_arrays(transform(self.h1s, orbitals, 2), distinct)


def determinant_count(norb: int, nelec: Electrons) -> int:
    return math.comb(norb, nelec[0]) * math.comb(norb, nelec[1])
