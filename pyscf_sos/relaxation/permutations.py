"""Orbitals in which the permutation symmetries of sites become sign symmetries."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pyscf_sos.integrals.rounding import unit_of
from pyscf_sos.typing import Array

#: In the integrals' own unit. It only picks the orbitals; no term is dropped because of it.
_EQUAL = 1e-10
_MOST_NODES, _MOST_CANDIDATES, _ATTEMPTS = 20_000, 200, 20


def adapted_orbitals(h1s: Array, eris: list[Array]) -> Array | None:
    """The common eigenvectors of commuting swaps of orbitals that keep the integrals, if any."""
    pairwise = [*h1s, *(np.einsum(rule, v) for v in eris for rule in ("ppqq->pq", "pqqp->pq"))]
    if any(map(np.iscomplexobj, pairwise)):
        pairwise = [part(matrix) for matrix in pairwise for part in (np.real, np.imag)]
    equal = _EQUAL * unit_of(*h1s, *eris)
    identity = np.arange(len(h1s[0]))
    candidates = islice(_involutions(np.stack(pairwise, axis=-1), equal), _MOST_CANDIDATES)
    swaps = [swap for swap in candidates if (swap != identity).any()]
    for eri in eris:
        swaps = _keeping(eri, swaps, equal)
    if not swaps:
        return None
    rng = np.random.default_rng(0)
    generators, _ = min((_commuting(swaps, rng) for _ in range(_ATTEMPTS)), key=lambda g: g[1])
    signature = sum(2.0**k * np.eye(len(identity))[swap] for k, swap in enumerate(generators))
    values, vectors = np.linalg.eigh(signature)
    for value in np.unique(np.rint(values)):
        irrep = vectors[:, np.rint(values) == value]
        vectors[:, np.rint(values) == value] = (
            irrep @ np.linalg.eigh(irrep.T @ h1s[0].real @ irrep)[1]
        )
    return vectors


def _keeping(eri: Array, swaps: list[Array], equal: float) -> list[Array]:
    """The swaps that keep these integrals. A lattice's fill few rows, and only those are read."""
    if not swaps:
        return []
    size, kept = len(eri), []
    matrix = eri.reshape(size**2, -1)
    rows = np.flatnonzero(matrix.any(axis=1))
    filled = matrix[rows]
    for swap in swaps:
        pairs = np.add.outer(size * swap, swap).ravel()
        if np.abs(matrix[pairs[rows]].take(pairs, axis=1) - filled).max(initial=0.0) < equal:
            kept.append(swap)
    return kept


def _involutions(couplings: Array, equal: float) -> Iterator[Array]:
    """Backtrack over the self-inverse permutations that keep ``couplings[p, q, :]``."""
    size = len(couplings)
    profiles = np.sort(couplings, axis=1).reshape(size, -1)
    own = np.einsum("ppk->pk", couplings)
    marks = np.hstack([profiles, own])
    alike = np.array([np.abs(marks - mark).max(axis=1) < equal for mark in marks])
    alike &= np.abs(couplings - couplings.transpose(1, 0, 2)).max(axis=2) < equal
    stack = [np.full(size, -1)]
    for _ in range(_MOST_NODES):
        if not stack:
            return
        partial = stack.pop()
        free = np.flatnonzero(partial < 0)
        if not len(free):
            yield partial
            continue
        site, placed = free[0], np.flatnonzero(partial >= 0)
        images = free[alike[site, free]]
        mismatch = couplings[images[:, None], partial[placed]] - couplings[site, placed]
        # The fixed point goes on the stack first, so that free actions are found first.
        for image in images[np.abs(mismatch).max(axis=(1, 2), initial=0.0) < equal]:
            swap = partial.copy()
            swap[site], swap[image] = image, site
            stack.append(swap)


def _commuting(swaps: list[Array], rng: np.random.Generator) -> tuple[list[Array], float]:
    """Greedily chosen generators, and about how many two-body moments they leave."""
    identity = np.arange(len(swaps[0]))
    generators, group, remaining = [], identity[None], np.array(swaps)[rng.permutation(len(swaps))]

    def moments(elements: Array) -> Array:
        return np.mean(np.sum(elements == identity, axis=-1) ** 4.0, axis=-1)

    while len(remaining):
        best = remaining[np.argmin(moments(remaining[:, group]))]
        if moments(best[group]) > 0.6 * moments(group):
            break
        generators.append(best)
        group = np.concatenate([group, best[group]])
        remaining = remaining[(remaining[:, best] == best[remaining]).all(axis=1)]
    return generators or swaps[:1], float(moments(group))
