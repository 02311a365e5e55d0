"""Exact changes to the spin-free generators ``(L_r·E − c_r)/√2`` of a certificate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from openfermion_sos.costs.circuit.tables import chunks, unpacked
from pyscf_sos.backend import Array
from pyscf_sos.certificate import DensitySquares


def shifted(density: DensitySquares, amounts: Array, norb: int, electrons: int) -> DensitySquares:
    """Add ``amounts[r] (N − η)`` to each ``L_r·E − c_r``, and take the change out of the shift."""
    unit, half_square = packed_unit(norb), 0.5 * float(amounts @ amounts)
    return DensitySquares(
        density.vectors + np.outer(amounts, unit),
        density.centres + electrons * amounts,
        density.shift - amounts @ density.vectors - half_square * unit,
        density.shift_constant + float(amounts @ density.centres) + electrons * half_square,
    )


def best_shifted(density: DensitySquares, norb: int, electrons: int) -> DensitySquares:
    """Give each generator the multiple of ``N − η`` that makes its ``λ`` least."""
    # √2 λ = Σ_b |w_b + m| + |tr L − c + m (n − η)| is least at a weighted median of its kinks.
    kinks, excess = np.zeros((len(density.vectors), norb + 1)), norb - electrons
    for rows in chunks(len(kinks), norb**2):
        kinks[rows, :norb] = -np.linalg.eigvalsh(unpacked(density.vectors[rows]))
    kinks[:, norb] = (density.centres + kinks.sum(axis=1)) / (excess or 1)
    copies = np.append(np.ones(norb, dtype=int), abs(excess))
    return shifted(density, np.median(kinks.repeat(copies, axis=1), axis=1), norb, electrons)


def principal_axes(density: DensitySquares, norb: int, electrons: int | None) -> DensitySquares:
    """The eigenvectors of ``Σ L Lᵀ``, largest first; in a sector, those of its traceless part."""
    unit = packed_unit(norb)
    if electrons is not None:
        density = shifted(density, -(density.vectors @ unit) / norb, norb, electrons)
    overlaps = (density.vectors * (2 - unit)) @ density.vectors.T
    axes = np.linalg.eigh(overlaps)[1][:, ::-1].T.copy()
    vectors, centres = axes @ density.vectors, axes @ density.centres
    return replace(density, vectors=vectors, centres=centres, bases=None)


def packed_unit(norb: int) -> Array:
    return np.equal(*np.tril_indices(norb)).astype(float)
