"""What the RDMs say of the occupations, and so of the irrep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product, starmap

import numpy as np

from pyscf_sos.relaxation.natural import natural_orbitals
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.typing import Array


class Occupations:
    """The moments of the number operators ``n_k`` of the modes. The last ``n`` is 1.

    Attributes:
        conditional: ``<a†_p a_q n_k>`` at ``[k, p, q]``.
        products: ``<n_k n_l>``.
        means: ``<n_k>``, for the modes alone.
        electrons: their number, or ``None`` if it is not ``fixed``.
    """

    def __init__(self, rdm1s: Array, rdm2s: Sequence[Array], fixed: bool = True) -> None:
        modes, (same, opposite, other) = 2 * len(rdm1s[0]), rdm2s
        self.conditional = found = np.zeros((modes + 1, modes, modes))
        blocks = same, opposite, opposite.transpose(2, 3, 0, 1), other
        for (spin, counted), block in zip(product((0, 1), repeat=2), blocks):
            found[counted:-1:2, spin::2, spin::2] = np.einsum("pqkk->kpq", block)
            found[-1, spin::2, spin::2] = rdm1s[spin]
        found[np.arange(modes), :, np.arange(modes)] += found[-1].T
        self.means = found[-1].diagonal()
        self.products = np.column_stack([np.einsum("kpp->kp", found), np.append(self.means, 1)])
        self.electrons = round(self.means.sum()) if fixed else None

    def probabilities(self) -> Array:
        """For each orbital, those of 0, 1 and 2 electrons."""
        double = self.products[:-1:2, 1:-1:2].diagonal()
        single = self.means[::2] + self.means[1::2] - 2 * double
        return np.column_stack([1 - single - double, single, double])

    def parities(self, irreps: Array, irrep: int, symmetry: int) -> Iterator[tuple[Array, int]]:
        """The orbitals that a symmetry flips, then the others, each with its count's parity."""
        odd = np.array([(symmetry & own).bit_count() % 2 for own in range(8)], dtype=bool)
        yield odd[irreps], int(odd[irrep])
        if self.electrons is not None:
            yield ~odd[irreps], (self.electrons + int(odd[irrep])) % 2

    def weight_of_other_parity(self, orbitals: Array, parity: int) -> float:
        """At most the mean of any polynomial that is 1 or more there, and nowhere negative."""
        counted = np.append(np.repeat(orbitals, 2), 0.0)
        mean, square = counted @ self.products[-1], counted @ self.products @ counted
        nearest = 2 * round((mean - parity) / 2) + parity
        single = self.probabilities()[orbitals, 1]
        # A weak algebra may leave negative values, which settle nothing.
        surprises = np.abs(np.minimum(single, 1 - single)).sum()
        if np.count_nonzero(single > 0.5) % 2 != parity:
            surprises += np.abs(1 - 2 * single).min(initial=1.0)
        return float(min(abs(square - 2 * nearest * mean + nearest**2), surprises, 1.0))


def in_natural_orbitals(
    rdm1s: Array | Sequence[Array], rdm2s: Sequence[Array], irreps: Array, fixed: bool = True
) -> Occupations:
    natural = natural_orbitals(rdm1s[0] + rdm1s[1], irreps)
    two_body = [transform(block, natural, 4) for block in rdm2s]
    return Occupations(transform(np.asarray(rdm1s), natural, 2), two_body, fixed)


def weight_of_other_irreps(occupations: Occupations, irreps: Array, irrep: int) -> float:
    """An estimate from above for the likeliest. Any symmetry that tells it apart limits it."""
    weights = {
        symmetry: min(starmap(occupations.weight_of_other_parity, sets))
        for symmetry in range(1, 8)
        for sets in [occupations.parities(irreps, irrep, symmetry)]
    }
    return max(
        min(weight for symmetry, weight in weights.items() if (symmetry & change).bit_count() % 2)
        for change in range(1, 8)
    )


def evident_mismatch(
    rdm1s: Sequence[Array], rdm2s: Sequence[Array], orbsym: Sequence[int] | Array, irrep: int
) -> bool:
    """Whether well under half of the RDMs' weight can belong to ``irrep``."""
    irreps = np.asarray(orbsym) % 10
    occupations = in_natural_orbitals(rdm1s, rdm2s, irreps)
    if occupations.products[:-1, :-1].sum() - occupations.means.sum() ** 2 > 0.1:
        occupations.electrons = None
    return any(
        occupations.weight_of_other_parity(orbitals, 1 - parity) < 0.4
        for symmetry in range(1, 8)
        for orbitals, parity in occupations.parities(irreps, int(irrep) % 10, symmetry)
    )
