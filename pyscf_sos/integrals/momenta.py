"""Integrals that are stored by momentum, as PySCF stores those of k-points."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_sos.integrals.arrays import number_array, real_array
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.typing import Array


def integrals_by_momentum(h1: Any, eri: Any, momenta: Any, mesh: Any) -> tuple[Array, SparseTensor]:
    """``h1`` over all orbitals, and ``(pq|rs)``. See ``Hamiltonian.from_momenta``."""
    fourth = _fourth_momenta(*_checked(momenta, mesh))
    count, levels, two_body = len(fourth), number_array(h1, "h1"), number_array(eri, "eri")
    bands = levels.shape[-1] if levels.ndim == 3 else 1
    if levels.shape not in ((count,), (count, bands, bands)) or not bands:
        raise ValueError(
            f"h1 has shape {levels.shape}; {count} momenta need ({count},), or "
            f"({count}, bands, bands)"
        )
    shapes = [(count,) * 3] * (bands == 1) + [(count,) * 3 + (bands,) * 4]
    if two_body.shape not in shapes:
        raise ValueError(
            f"eri has shape {two_body.shape}; {count} momenta with {bands} bands need {shapes[0]}"
        )
    one_body = np.zeros((count, bands, count, bands), levels.dtype)
    one_body[np.arange(count), :, np.arange(count)] = levels.reshape(count, bands, bands)
    two_body = two_body.reshape(shapes[-1])
    two_body[fourth < 0] = 0.0
    first, second, third, *within = np.nonzero(two_body)
    own = first, second, third, fourth[first, second, third]
    indices = [bands * momentum + band for momentum, band in zip(own, within)]
    norb = count * bands
    return one_body.reshape(norb, norb), SparseTensor.of(norb, indices, two_body[two_body != 0])


def _checked(momenta: Any, mesh: Any) -> tuple[Array, Array]:
    points = real_array(momenta, "momenta")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not points.size or (points % 1).any() or np.abs(points).max() > 2**30:
        raise ValueError("momenta must be whole numbers, with a row for each momentum")
    periods = real_array(np.zeros(points.shape[1]) if mesh is None else mesh, "mesh").ravel()
    if periods.shape != points.shape[1:] or (periods % 1).any() or periods.min() < 0:
        raise ValueError(
            f"mesh must have a period for each of the {points.shape[1]} axes, or 0 for an axis "
            f"without one, not {mesh!r}"
        )
    return points.astype(np.int64), periods.astype(np.int64)


def _fourth_momenta(points: Array, periods: Array) -> Array:
    """The place of ``k1 − k2 + k3`` in the list, or −1."""

    def numbers(vectors: Array) -> Array:
        folded = np.where(periods > 0, vectors % np.maximum(periods, 1), vectors)
        return np.unique(folded, axis=0, return_inverse=True)[1].ravel()

    count = len(points)
    if numbers(points).max() + 1 < count:
        raise ValueError("momenta lists one momentum twice; give its orbitals as bands")
    transfers = numbers((points[:, None] - points).reshape(count**2, -1)).reshape(count, count)
    reached = np.full((transfers.max() + 1, count), -1, dtype=np.int32)
    reached[transfers, np.arange(count)] = np.arange(count)[:, None]
    return reached[transfers]
