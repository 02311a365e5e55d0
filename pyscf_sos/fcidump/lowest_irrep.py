"""Estimates the irrep of the ground state, to which ``ISYM`` confines other programs."""

from __future__ import annotations

import numpy as np
from pyscf.fci import cistring, direct_uhf, spin_op

from pyscf_sos.integrals.frozen_core import frozen, restricted
from pyscf_sos.integrals.packing import pair
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.typing import Array

#: The orbitals of the CI, which then has 400 determinants at most.
_FRONTIER = 6
#: Energies that differ by less than this share of the largest integral are equal.
_DEGENERATE = 1e-10


def possible_irreps(ids: Array, nelec: tuple[int, int]) -> set[int]:
    """Those of the states with spin ``|nα − nβ| / 2``."""
    total, unpaired = sum(nelec), abs(nelec[0] - nelec[1])
    most = min(total, 2 * len(ids) - total)
    open_shells = {(0, 0)}
    for irrep in ids.tolist():
        open_shells |= {(count + 1, product ^ irrep) for count, product in open_shells}
    return {product for count, product in open_shells if count in range(unpaired, most + 1, 2)}


def lowest_irrep(ids: Array, h1s: Array, eri: list[Array], nelec: tuple[int, int]) -> int:
    """That of the best high-spin determinant, unless a CI in its frontier orbitals disagrees."""
    if len(possible := possible_irreps(ids, nelec)) == 1:
        return possible.pop()
    h1s, scale = np.broadcast_to(h1s, (2, len(ids), len(ids))), largest(h1s, *eri) or 1.0
    order = _filling_order(*_diagonal(h1s, eri, scale), nelec)
    reference = int(np.bitwise_xor.reduce(ids[order[min(nelec) : max(nelec)]]))
    ncore = max(0, min((sum(nelec) - _FRONTIER) // 2, len(ids) - _FRONTIER))
    # PySCF's CI needs eight-fold symmetry.
    if ncore > min(nelec) or ncore + _FRONTIER < max(nelec) or any(v.ndim == 4 for v in eri):
        return reference
    used = order[: ncore + _FRONTIER]
    blocks = [restricted(block, used) / scale for block in eri]
    _, h1s, blocks = frozen(h1s[:, used][:, :, used] / scale, blocks, ncore)
    energies = _lowest_levels(ids[used[ncore:]], h1s, blocks, (nelec[0] - ncore, nelec[1] - ncore))
    lowest = int(energies.argmin())
    return lowest if energies[lowest] < energies[reference] - _DEGENERATE else reference


def _diagonal(h1s: Array, eri: list[Array], scale: float) -> tuple[Array, Array]:
    """``h`` and ``w`` such that the occupations ``x`` of α and β have the energy h·x + ½ x·w·x."""
    q = np.arange(h1s.shape[-1])
    p = q[:, None]

    def element(block: Array, *indices: Array) -> Array:
        at = indices if block.ndim == 4 else (pair(*indices[:2]), pair(*indices[2:]))
        return block[at] / scale

    alpha, beta = (element(v, p, p, q, q) - element(v, p, q, q, p) for v in (eri[0], eri[-1]))
    mixed = element(eri[len(eri) // 2], p, p, q, q)
    return np.einsum("spp->sp", h1s).ravel() / scale, np.block([[alpha, mixed], [mixed.T, beta]])


def _filling_order(h: Array, w: Array, nelec: tuple[int, int]) -> Array:
    """The orbitals of a low determinant: full, half-full, then empty ones, each by their level."""
    norb = len(h) // 2

    def occupations(orders: Array) -> Array:
        places = orders.argsort(axis=1)
        return np.hstack([places < nelec[0], places < nelec[1]]).astype(float)

    def energies(orders: Array) -> Array:
        x = occupations(orders)
        return ((h + 0.5 * x @ w) * x).sum(axis=1)

    shells = np.searchsorted(sorted(nelec), np.arange(norb), side="right")
    first, second = np.nonzero(shells[:, None] < shells)
    swaps, rows = np.tile(np.arange(norb), (len(first) + 1, 1)), np.arange(1, len(first) + 1)
    swaps[rows, first], swaps[rows, second] = second, first

    def descend(order: Array) -> Array:
        while (trial := energies(order[swaps])).min() < trial[0] - _DEGENERATE:
            order = order[swaps[trial.argmin()]]
        return order

    # Orbitals come in the order of their energies, or sorted by irrep.
    ends = np.array([descend(np.arange(norb)), descend(h[:norb].argsort(kind="stable"))])
    best = ends[int(np.diff(energies(ends))[0] < -_DEGENERATE)]
    levels = (h + w @ occupations(best[None])[0]).reshape(2, norb).sum(axis=0)
    return best[np.lexsort((levels[best], shells))]


def _lowest_levels(ids: Array, h1s: Array, blocks: list[Array], nelec: tuple[int, int]) -> Array:
    """For each irrep the lowest energy, with spin ``|nα − nβ| / 2`` where spin is conserved."""
    norb, spin = len(ids), abs(nelec[0] - nelec[1]) / 2
    alpha, beta = (
        np.bitwise_xor.reduce(ids[cistring.gen_occslst(range(norb), n)], 1) for n in nelec
    )
    irreps = (alpha[:, None] ^ beta).ravel()
    addresses, matrix = direct_uhf.pspace(h1s, (blocks * 3)[:3], norb, nelec, np=len(irreps))
    is_spin_free = len(blocks) == 1 and np.array_equal(*h1s)
    lowest = np.full(8, np.inf)
    for irrep in np.unique(irreps):
        inside = irreps[addresses] == irrep
        energies, vectors = np.linalg.eigh(matrix[inside][:, inside])
        for energy, vector in zip(energies, vectors.T):
            state = np.bincount(addresses[inside], vector, len(irreps))
            # Half-way to the next spin, since degenerate levels may mix.
            if not is_spin_free or spin_op.spin_square0(state, norb, nelec)[0] < (spin + 1) ** 2:
                lowest[irrep] = energy
                break
    return lowest
