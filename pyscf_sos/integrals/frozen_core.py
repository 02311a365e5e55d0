"""Folds full orbitals into the integrals of the others."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyscf_sos.integrals.packing import pair
from pyscf_sos.typing import Array


def orbital_indices(orbitals: Any, norb: int, name: str) -> Array:
    """One index or several, checked to be distinct ones of ``norb`` orbitals."""
    indices = np.atleast_1d(orbitals)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be indices of orbitals, not {orbitals!r}")
    if len(set(indices.tolist()) & set(range(norb))) != len(indices):
        raise ValueError(f"{name} must be distinct indices from 0 to {norb - 1}, not {orbitals!r}")
    return indices.astype(int)


def core_and_active(norb: int, core: Any, active: Any) -> tuple[Array, Array]:
    """Each is given as indices, or as the number of the first orbitals that are still free."""

    def chosen(choice: Any, free: Array, name: str) -> Array:
        if not isinstance(choice, numbers.Integral):
            return orbital_indices(choice, norb, f"the {name} orbitals")
        if not 0 <= int(choice) <= len(free):
            raise ValueError(f"there cannot be {choice} {name} orbitals among {len(free)}")
        return free[: int(choice)]

    core = chosen(core, np.arange(norb), "core")
    others = np.setdiff1d(np.arange(norb), core)
    active = others if active is None else chosen(active, others, "active")
    if len(np.intersect1d(core, active)):
        raise ValueError("an orbital cannot be both in the core and active")
    if not len(active):
        raise ValueError("no orbital is left active")
    return core, active


def restricted(block: Array, orbitals: Array) -> Array:
    """The four-index integrals of some orbitals, from those of all or their matrix over pairs."""
    if block.ndim == 4:
        return block[np.ix_(orbitals, orbitals, orbitals, orbitals)]
    pairs = pair(orbitals[:, None], orbitals)
    return block[pairs[:, :, None, None], pairs]


def frozen(h1s: Array, blocks: Sequence[Array], ncore: int) -> tuple[float, Array, list[Array]]:
    """The energy of the first ``ncore`` orbitals, and the integrals that it leaves for the rest.

    ``blocks`` are the two-body integrals: one array, or those of αα, αβ and ββ.
    """
    core, rest = slice(ncore), slice(ncore, None)
    alpha, mixed, beta = (list(blocks) * 3)[:3]
    fields = np.array(
        [
            np.einsum("pqii->pq", same[:, :, core, core] + other[:, :, core, core])
            - np.einsum("piiq->pq", same[:, core, core, :])
            for same, other in ((alpha, mixed), (beta, mixed.transpose(2, 3, 0, 1)))
        ]
    )
    energy = float(np.einsum("sii->", (h1s + 0.5 * fields)[:, core, core]).real)
    return energy, (h1s + fields)[:, rest, rest], [v[rest, rest, rest, rest] for v in blocks]
