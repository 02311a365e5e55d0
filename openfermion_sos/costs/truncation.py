"""Dropping small generators, with a bound on what that does to the energies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from openfermion_sos.checks import certificate_of, positive, with_certificate
from openfermion_sos.costs.encoding import block_lambdas
from openfermion_sos.decomposition import Decomposition
from pyscf_sos.backend import Array
from pyscf_sos.certificate import DensitySquares

#: Far more than the relative rounding error of a sum of singular values.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Truncation:
    """The Hamiltonian ``H' = H − Σ O†O`` over the dropped generators: ``H − error ≤ H' ≤ H``.

    Attributes:
        decomposition: that of ``H'``. Its shift and lower bound are those of ``H``.
        error: ``Σ λ_α²`` over the dropped generators. No eigenvalue rises, or falls by more.
        dropped: how many generators were dropped.
    """

    decomposition: Decomposition
    error: float
    dropped: int


def truncate(
    decomposition: Decomposition, threshold: float | None = None, *, max_error: float | None = None
) -> Truncation:
    """Drop the smallest generators. A spin multiplet stays or goes as a whole.

    For plane waves and other complex orbitals, the result is in those of ``to_real_orbitals``.

    Args:
        threshold: drop the generators with ``λ_α`` below this.
        max_error: in place of a threshold, drop as many as keep the error within this.
    """
    certificate = certificate_of(decomposition)
    if (threshold is None) == (max_error is None):
        raise ValueError("give either a threshold or max_error")
    name, limit = ("max_error", max_error) if threshold is None else ("threshold", threshold)
    limit = positive(name, limit, or_zero=True)

    blocks = block_lambdas(certificate)
    sizes = np.array([size for block in blocks for size in block.max(axis=1)])
    errors = np.array([error for block in blocks for error in np.square(block).sum(axis=1)])
    order = np.argsort(sizes if max_error is None else errors)
    totals = np.append(0.0, np.cumsum(errors[order])) * (1 + _ROUNDING)
    count = np.count_nonzero(sizes < limit if max_error is None else totals[1:] <= limit)
    keep = np.ones(len(sizes), dtype=bool)
    keep[order[:count]] = False

    kept = np.split(keep, np.cumsum([len(block) for block in blocks], dtype=int)[:-1])
    dropped = sum(int(np.count_nonzero(block[~rows])) for block, rows in zip(blocks, kept))
    if (density := certificate.density) is not None:
        density = _kept_densities(density, kept.pop(0))
    squares = tuple(
        replace(block, factor=block.factor[rows])
        for block, rows in zip(certificate.squares, kept)
        if rows.any()
    )
    smaller = replace(
        certificate, squares=squares, density=density, fingerprint=(), hamiltonian=None
    )
    return Truncation(with_certificate(decomposition, smaller), float(totals[count]), dropped)


def _kept_densities(density: DensitySquares, rows: Array) -> DensitySquares:
    if (bases := density.bases) is None:
        return replace(density, vectors=density.vectors[rows], centres=density.centres[rows])
    # The circuit keeps the slot of a generator that shares its bases.
    weights = bases.weights * rows.reshape(len(bases.weights), -1, 1)
    return replace(
        density,
        vectors=density.vectors * rows[:, None],
        centres=density.centres * rows,
        bases=replace(bases, weights=weights),
    )
