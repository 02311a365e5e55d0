"""Correlation functions and the momentum distribution, from density matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyscf_sos.integrals.wave_densities import WaveDensities
from pyscf_sos.typing import Array


def pair_densities(rdm2s: Sequence[Array], exchanged: bool) -> Array:
    """``dm2[p, p, q, q]``, or else ``dm2[p, q, q, p]``, summed over the spins."""
    if isinstance(rdm2s, WaveDensities):
        alpha, mixed, beta = rdm2s.correlations(exchanged)
    else:
        alpha, mixed, beta = (np.einsum("pqqp->pq" if exchanged else "ppqq->pq", v) for v in rdm2s)
    return (alpha + beta + mixed + mixed.T).real


def momentum_distribution(rdm1: Array, shape: Any, antiperiodic: Any) -> Array:
    """See ``Result.momentum_distribution``."""
    lengths = np.atleast_1d(shape)
    whole = lengths.ndim == 1 and lengths.dtype.kind in "iu" and lengths.size and lengths.min() > 0
    if not whole or len(rdm1) % (count := math.prod(lengths.tolist())):
        raise ValueError(f"shape={shape!r} does not divide the {len(rdm1)} orbitals into cells")
    if np.shape(antiperiodic) not in ((), lengths.shape):
        raise ValueError(f"antiperiodic must be one flag or {len(lengths)}, not {antiperiodic!r}")
    cells = np.indices(lengths.tolist()).reshape(len(lengths), -1).T
    momenta = 2 * np.pi * (cells + 0.5 * np.asarray(antiperiodic, dtype=bool)) / lengths
    waves, bands = np.exp(1j * cells @ momenta.T), len(rdm1) // count
    between_cells = np.einsum("rasa->rs", rdm1.reshape(count, bands, count, bands))
    return (waves.conj() * (between_cells @ waves)).real.sum(axis=0).reshape(lengths) / count
