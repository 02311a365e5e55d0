"""Integrals in units that suit an eigensolver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.relaxation.natural import model_densities
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.typing import Array

Electrons = tuple[int, int]

#: Couplings below this share of the largest integral do not set the unit.
_WEAKEST_COUPLING = 1e-8
#: Two-body integrals count as sparse if no more than this share is nonzero.
_SPARSE = 0.01


@dataclass(frozen=True, kw_only=True)
class ScaledIntegrals:
    """``(H − ecore) / unit``, so that a solver's thresholds mean the same for every problem.

    Attributes:
        unit: the power of two just above the largest integral that couples determinants.
        largest: the size of the largest integral, in that unit.
        distinct: the two-body integrals: one array, or those of αα, αβ and ββ.
        eightfold: whether the integrals are real, free of spin, and have ``(pq|rs) = (qp|rs)``.
        orbsym: the irrep of each orbital. The integrals that these forbid are set to zero, which
            changes no matrix element within an irrep.
    """

    ecore: float
    unit: float
    largest: float
    h1s: Array
    distinct: list[Array]
    eightfold: bool
    orbsym: Array

    @classmethod
    def of(cls, ham: Hamiltonian, orbsym: Sequence[int] = ()) -> ScaledIntegrals:
        distinct = ham.eris[: block_count(ham)]
        moves, size = ~np.eye(ham.norb, dtype=bool), largest(ham.h1s, *distinct)
        strongest, symmetric = (
            largest(ham.h1s[:, moves]),
            not (ham.spin_dependent or ham.is_complex),
        )
        for eri, p in product(distinct, range(ham.norb)):  # in slices, which copies little
            strongest = max(strongest, largest(eri[p, moves[p]], eri[p, p, moves]))
            symmetric = symmetric and np.array_equal(eri[p], eri[:, p])
        unit = math.ldexp(1.0, math.frexp(max(strongest, _WEAKEST_COUPLING * size))[1])
        h1s, scaled = ham.h1s / unit, [eri / unit for eri in distinct]
        ids = np.array(orbsym or (0,) * ham.norb)
        if (pairs := ids[:, None] ^ ids).any():
            h1s = h1s * (pairs == 0)
            for eri, p in product(scaled, range(ham.norb)):
                eri[p] *= pairs[p, :, None, None] == pairs
        size = largest(h1s, *scaled)
        scales = {"ecore": ham.ecore, "unit": unit, "largest": size}
        return cls(**scales, h1s=h1s, distinct=scaled, eightfold=symmetric, orbsym=ids)

    def energy(self, scaled: float) -> float:
        """In the Hamiltonian's own terms."""
        return self.ecore + self.unit * float(scaled)

    @property
    def norb(self) -> int:
        return self.h1s.shape[-1]

    @property
    def parts(self) -> int:
        """The real numbers in an integral."""
        return 1 + any(map(np.iscomplexobj, (self.h1s, *self.distinct)))

    @property
    def eris(self) -> list[Array]:
        """Those of αα, αβ and ββ."""
        return (self.distinct * 3)[:3]

    @property
    def megabytes(self) -> float:
        return self.parts * len(self.distinct) * block_megabytes(self.norb)

    def with_arrays(self, h1s: Array, distinct: list[Array], orbsym: Array) -> ScaledIntegrals:
        blocks = [np.ascontiguousarray(block) for block in distinct]
        return replace(self, h1s=np.ascontiguousarray(h1s), distinct=blocks, orbsym=orbsym)

    def rotated(self, orbitals: Array) -> ScaledIntegrals:
        orbsym = self.orbsym[np.abs(orbitals).argmax(axis=0)]
        if orbitals[self.orbsym[:, None] != orbsym].any():
            raise RuntimeError("the new orbitals mix irreps")
        distinct = [transform(block, orbitals, 4) for block in self.distinct]
        return self.with_arrays(transform(self.h1s, orbitals, 2), distinct, orbsym)

    def model_densities(self, nelec: Electrons) -> Array | None:
        """Estimates of the α and β 1-RDMs of the ground state, if there is repulsion."""
        return model_densities(self.h1s.mean(axis=0), self.eris[1], nelec)


def is_packed(ham: Hamiltonian) -> bool:
    """Whether the two-body integrals are stored as free of spin, with ``(pq|rs) = (qp|rs)``."""
    return ham.cderi is not None or ham.pair_matrix is not None


def is_sparse(eri: Array) -> bool:
    return bool(np.count_nonzero(eri) <= _SPARSE * eri.size)


def block_count(ham: Hamiltonian) -> int:
    return 3 if ham.spin_dependent and not is_packed(ham) else 1


def block_megabytes(norb: int) -> float:
    return 8e-6 * norb**4


def rotation_megabytes(ham: Hamiltonian) -> float:
    """The peak while new orbitals are found and the integrals are rotated to them."""
    return (1 + ham.is_complex) * (2 * block_count(ham) + 3) * block_megabytes(ham.norb)


def determinant_count(norb: int, nelec: Electrons) -> int:
    return math.comb(norb, nelec[0]) * math.comb(norb, nelec[1])
